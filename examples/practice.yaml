# The network that practice.sh builds: alice -- s1 -- s2 -- s3 -- bob.
#
#   gmanet plan examples/practice.yaml
version: 1
switches:
  s1: {dpid: 1}
  s2: {dpid: 2}
  s3: {dpid: 3}
hosts:
  alice: {switch: s1, port: 1, capacity: 10Mbps, address: 10.0.0.1}
  bob: {switch: s3, port: 1, capacity: 10Mbps, address: 10.0.0.2}
links:
  - {between: [s1, s2], ports: [2, 1], capacity: 10Mbps}
  - {between: [s2, s3], ports: [2, 2], capacity: 10Mbps}
