# Inter-bank clearing under a flood.
#
# Two banks settle payments through a clearing house in Geneva. The same links carry an internet uplink,
# which someone floods. Only the banks and the clearing house hold guarantees, so all that comes from the
# internet is best effort, whatever it is marked with. It takes what the payments leave, and nothing more.
#
#   gmanet plan examples/clearing.yaml
#   gmanet explain examples/clearing.yaml zurich_bank clearing
#   gmanet verify examples/clearing.yaml --scenario flood
version: 1
switches:
  zurich:
    policy:
      zurich_bank: {bern: 6Mbps}
      bern: {zurich_bank: 6Mbps}
  bern:
    policy:
      zurich: {geneva: 6Mbps}
      bern_bank: {geneva: 3Mbps}
      geneva: {zurich: 6Mbps, bern_bank: 3Mbps}
  geneva:
    policy:
      bern: {clearing: 9Mbps}
      clearing: {bern: 9Mbps}
hosts:
  zurich_bank: {switch: zurich, capacity: 10Mbps, address: 10.0.0.1}
  bern_bank: {switch: bern, capacity: 10Mbps, address: 10.0.0.2}
  clearing: {switch: geneva, capacity: 10Mbps, address: 10.0.0.3}
  internet: {switch: zurich, capacity: 100Mbps, address: 10.0.0.4}
links:
  - {between: [zurich, bern], capacity: 10Mbps}
  - {between: [bern, geneva], capacity: 10Mbps}
