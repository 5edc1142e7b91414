# Three data centres in a ring, with a second guaranteed path that is there before anything fails.
#
# DSCP 46 takes the direct link and DSCP 47 goes round the other way. Each has an allocation of its own, so
# a sender may use both at once, and a cut cable takes nothing from the paths that do not cross it.
# With one path for each pair, the controller moves that path round the ring when its link is cut.
#
#   gmanet plan examples/ring.yaml --from h1
#   gmanet verify examples/ring.yaml --paths 1 --scenario failover
version: 1
switches:
  oslo: {}
  bergen: {}
  tromso: {}
links:
  - {between: [oslo, bergen], capacity: 100Gbps}
  - {between: [bergen, tromso], capacity: 40Gbps}
  - {between: [tromso, oslo], capacity: 40Gbps}
paths: {k: 2}
