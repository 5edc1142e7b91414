"""How much the controller asks of its switches at once.

A read's reply and a batch of changes are each held in memory, and handled in one piece. With all switches of
a large network at once, that would take gigabytes, and a port's failure would wait behind it all. So requests
are weighed, in rules, and the next goes out only while those under way are light enough. A small network
never reaches these limits.
"""

from collections.abc import Iterable

from .openflow.session import Session

# Some 50 MB, and a second of work for one Open vSwitch.
MOST_RULES = 100_000
# Periodic reads leave room for changes, and what waits for them is handled within some 50 ms.
MOST_ROUTINE_RULES = MOST_RULES // 2
# A reply that differs from the last must be decoded, which measures about this much slower than comparing it.
DECODING_WEIGHT = 10
# Changes and switches in one turn, after which other events have theirs: about 50 ms of either.
TURN_RULES, TURN_SWITCHES = 10_000, 50
# A switch that takes longer than this holds up the others no more.
_PATIENCE_S = 5


def rules_under_way(sessions: Iterable[Session], now: float) -> int:
    """The weight of the recent requests that have no answer yet."""
    since = now - _PATIENCE_S
    return sum(
        session.weight for session in sessions if session.asked_at is not None and session.asked_at > since
    )


def expected_rules(hosts: int) -> int:
    """About what a switch with one host holds: for each other host, four flows and a meter."""
    return 5 * hosts
