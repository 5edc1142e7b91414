"""How large a network and its numbers may be. Every limit is far above real use."""

from fractions import Fraction

from .errors import InputError

MAX_SWITCHES = 100_000
MAX_HOSTS = 200_000
MAX_LINKS = 1_000_000
MAX_PATHS = 5_000_000
MAX_NAME_LENGTH = 200

# Within these, no term of a matrix overflows or vanishes in floats.
MIN_CAPACITY_BPS = Fraction(1, 10**6)
MIN_ENTRY_BPS = Fraction(1, 10**60)
MAX_RATE_BPS = 10**18
MIN_FACTOR = Fraction(1, 10**6)
MAX_WEIGHT = 10**6

# OpenFlow 1.3 keeps higher port numbers for itself.
MAX_PORT = 0xFFFFFF00
MAX_DPID = 2**64 - 1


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
