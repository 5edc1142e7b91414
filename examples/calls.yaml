# Calls beside TCP: two offices and a telephone exchange on a ring.
#
# TCP needs long bursts, which make every delay bound long. Calls take express lanes instead, chosen by their
# UDP ports, and keep 20 ms through any one link's failure.
#
#   gmanet explain examples/calls.yaml head_office exchange
#   gmanet verify examples/calls.yaml --scenario express
version: 1
switches: [east, north, west]
hosts:
  head_office: {switch: east, capacity: 1Gbps}
  branch: {switch: west, capacity: 1Gbps}
  exchange: {switch: north, capacity: 1Gbps}
links:
  - {between: [east, north], capacity: 1Gbps, delay: 2ms}
  - {between: [north, west], capacity: 1Gbps, delay: 2ms}
  - {between: [west, east], capacity: 1Gbps, delay: 4ms}
paths:
  burst: 250ms
  traffic: [{tcp: 5432}]
  require:
    - &calls {from: head_office, to: exchange, rate: 20Mbps, dedicated: true, protect: true, delay: 20ms,
              traffic: [{udp: [5004, 5060]}]}
    - {<<: *calls, from: exchange, to: head_office}
    - {<<: *calls, from: branch}
    - {<<: *calls, from: exchange, to: branch}
