"""How much the controller asks of its switches at once.

A read's reply and a batch of changes are each held in memory, and handled in one piece. With all switches of
a large network at once, that would take gigabytes, and a port's failure would wait behind it all. So requests
are weighed, in rules, and the next goes out only while those under way are light enough. A network of a
few dozen switches never reaches these limits.
"""

from collections.abc import Iterable

from ..openflow.session import Session

# Some 50 MB, and a second of work for one Open vSwitch.
MOST_RULES = 100_000
# Periodic reads leave room for changes, and what waits for them is handled within some 50 ms.
MOST_ROUTINE_RULES = MOST_RULES // 2
# A reply that differs from the last must be decoded, which is slow. Two such reads of the largest kind fit.
DECODING_WEIGHT = 5
# Each request wakes two threads. With hundreds awake at once, some wait half a minute for the interpreter.
# This allows 100 under way. With 50, one Open vSwitch of 128 bridges runs out of work during an install.
_LEAST_WEIGHT = 1000
# The weight of the changes in one turn, after which other events have theirs: up to 0.3 s of work.
TURN_RULES = 40_000
# A switch that takes longer than this holds up the others no more.
_PATIENCE_S = 5


def weight(rules: int) -> int:
    """What a request of this many rules counts for."""
    return max(rules, _LEAST_WEIGHT)


def rules_under_way(sessions: Iterable[Session], now: float) -> int:
    """The weight of the recent requests that have no answer yet."""
    since = now - _PATIENCE_S
    return sum(
        weight(session.rules)
        for session in sessions
        if session.asked_at is not None and session.asked_at > since
    )


def expected_rules(hosts: int) -> int:
    """About what a switch with one host holds: for each other host, four flows and a meter."""
    return 5 * hosts
