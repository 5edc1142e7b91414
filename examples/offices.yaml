# Real hosts: subnets behind routers, a default route, IPv6, jumbo frames, and applications that mark nothing.
#
# Two offices reach a database and the internet. The database's subnet lies inside the head office's prefix,
# and the longest match tells them apart. Database connections and the set-up of calls get the guarantee by
# their ports. Both can wait. The calls' voice cannot, and needs express lanes: see calls.yaml.
#
#   gmanet plan examples/offices.yaml
#   gmanet verify examples/offices.yaml --scenario full
version: 1
mtu: 9000
switches: {east: {}, core: {}, west: {}}
hosts:
  head_office:
    switch: east
    capacity: 100Mbps
    address: 10.0.0.1
    address6: 2001:db8::1
    prefixes: [10.1.0.0/16, "2001:db8:1::/48"]
  database:
    switch: east
    capacity: 100Mbps
    address: 10.0.0.2
    address6: 2001:db8::2
    prefixes: [10.1.5.0/24, 10.0.0.102/32]
  branch:
    switch: west
    capacity: 50Mbps
    address: 10.0.0.3
    prefixes: [10.3.0.0/16]
  uplink:
    switch: west
    capacity: 100Mbps
    address: 10.0.0.254
    address6: 2001:db8::fe
    prefixes: [0.0.0.0/0, "::/0"]
links:
  - {between: [east, core], capacity: 50Mbps}
  - {between: [core, west], capacity: 50Mbps}
paths:
  burst: 250ms
  traffic: [{tcp: 5432}, {udp: 5060}]
