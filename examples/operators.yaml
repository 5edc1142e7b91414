# Three operators in a ring, each with a controller of its own. A switch's `domain` says whose it is.
#
#   zurich --- bern ---- lyon
#     \                  /
#      +----- milan ----+
#
#   gmanet split examples/operators.yaml operators
version: 1
switches:
  zurich: {domain: alpine}
  bern: {domain: alpine}
  lyon: {domain: rhone}
  milan: {domain: padana}
hosts:
  bank: {switch: zurich, capacity: 4Mbps, address: 10.1.0.1, address6: "2001:db8:1::1", prefixes: [10.1.0.0/16]}
  mint: {switch: bern, capacity: 4Mbps, address: 10.1.9.1}
  clearing: {switch: lyon, capacity: 4Mbps, address: 10.2.0.1, address6: "2001:db8:2::1"}
  exchange: {switch: milan, capacity: 4Mbps, address: 10.3.0.1, prefixes: [0.0.0.0/0]}
links:
  - {between: [zurich, bern], capacity: 4Mbps}
  - {between: [bern, lyon], capacity: 3Mbps}
  - {between: [lyon, milan], capacity: 3Mbps}
  - {between: [milan, zurich], capacity: 2Mbps}
