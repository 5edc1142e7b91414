"""When a measurement says more about the machine than about the network."""

MIN_OFFERED_SHARE = 0.98
# A stalled emulator hands a port at once what its link carried meanwhile. The smallest buffer holds 40 ms of
# that, and the shaper sends another 20 ms at once.
HARMLESS_STALL_S = 0.05
