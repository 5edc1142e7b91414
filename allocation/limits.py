"""How large a network and its numbers may be. Those on the network are far above real use."""

from fractions import Fraction

from .errors import InputError

MAX_SWITCHES = 100_000
MAX_HOSTS = 200_000
MAX_LINKS = 1_000_000
MAX_PATHS = 5_000_000
# Sending hosts times links times k. Up to here, finding every failure's backup paths takes about a second.
MAX_FAILURE_SWEEPS = 20_000
# A plan of a few pairs plans the whole network for its delay bounds, up to this many paths.
MAX_PATHS_FOR_BOUNDS = 1_000_000
MAX_NAME_LENGTH = 200

# Within these, no term of a matrix overflows or vanishes in floats.
MIN_CAPACITY_BPS = Fraction(1, 10**6)
MIN_ENTRY_BPS = Fraction(1, 10**60)
MAX_RATE_BPS = 10**18
MIN_FACTOR = Fraction(1, 10**6)
MAX_WEIGHT = 10**6

# Linux multiplies a meter's idle time by its rate in 32 bits, so a bucket must stay below 2^32 bits. A bucket
# is refilled once a millisecond, so it must hold a millisecond of the rate.
MAX_BURST_KBIT = (2**32 - 1) // 1000
MAX_METER_KBPS = 1000 * MAX_BURST_KBIT
MAX_BURST_S = 60
MAX_DELAY_S = 3600
# What Linux's traffic control takes as the size of a queue, or as a shaper's credit.
MAX_QUEUE_BYTES = 2**31 - 1

# OpenFlow 1.3 keeps higher port numbers for itself.
MAX_PORT = 0xFFFFFF00
MAX_DPID = 2**64 - 1
# `check` plans a network for the sake of advice alone only while that is quick.
MAX_PATHS_FOR_ADVICE = 100_000

# Every IPv4 host must take 576 bytes, and every IPv6 link 1,280. Jumbo frames end at about 16,000.
MIN_MTU, MIN_IPV6_MTU, MAX_MTU = 576, 1280, 16_000
# For one host. Each prefix costs a flow at every other host's port.
MAX_PREFIXES = 256
# Each named TCP or UDP port costs two flows for every address and prefix of every host.
MAX_SERVICES = 64


def check_size(switches: int, links: int, hosts: int = 0) -> None:
    """Refuse a network above the limits, before any work is spent on it."""
    for count, limit, kind in (
        (switches, MAX_SWITCHES, "switches"),
        (links, MAX_LINKS, "links"),
        (hosts, MAX_HOSTS, "hosts"),
    ):
        if count > limit:
            raise InputError(f"{count:,} {kind} are more than the limit of {limit:,}")


def check_path_count(pairs: int, k: int) -> None:
    """Refuse a plan above the limit, before any path is searched."""
    if pairs * k > MAX_PATHS:
        raise InputError(
            f"a plan of {pairs * k:,} paths ({k} for each of {pairs:,} pairs of hosts) is above the limit "
            f"of {MAX_PATHS:,}: list the pairs that need a guarantee under 'paths: pairs:'"
        )
