# A customer with two providers, which carries nobody else's guarantees.
#
#   west --- campus --- east
#     \                 /
#      north ------ south
#
# The shortest way from west to east crosses the campus. Its policy has no entry from one provider to the
# other, so their guaranteed path goes the long way, and takes no share of the campus's links.
#
#   gmanet plan examples/no-transit.yaml --from alice
#   gmanet explain examples/no-transit.yaml alice bob
version: 1
switches:
  west: {}
  east: {}
  north: {}
  south: {}
  campus:
    policy:
      local: {west: 5Mbps, east: 5Mbps}
      west: {local: 5Mbps}
      east: {local: 5Mbps}
hosts:
  alice: {switch: west, capacity: 10Mbps}
  bob: {switch: east, capacity: 10Mbps}
  library: {switch: campus, capacity: 10Mbps}
links:
  - {between: [west, campus], capacity: 5Mbps}
  - {between: [campus, east], capacity: 5Mbps}
  - {between: [west, north], capacity: 10Mbps}
  - {between: [north, south], capacity: 10Mbps}
  - {between: [south, east], capacity: 10Mbps}
