"""Every state of a rollout, by name: the network's `Stage`, and each switch's `Contact` and `Compliance`.

A change from the policy p to q takes the whole network through these stages, one after the other:

    admits   marks
    p        p        1. lower each meter to its allocation under q, where that is less
    p        p q      2. mark with both
    p q      p q      3. admit only the packets that have both marks,
    q        p q         and then all that have q
    q        q        4. mark with q alone
                      5. raise each meter to its allocation under q

No link is over-allocated whatever stages the switches are at: `marking` and `metering` see to that, for each
switch alone. The stages are there so that no packet is demoted. Two switches at neighbouring stages admit
each other's packets. So the network moves on only when every switch has reached its stage, and has had the
time to forget the one before.

The stage is not stored anywhere. A new controller takes the one that suits the most switches. If the file is
not q by then, or changes again, the way leads to the nearer end of the table and on from there.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

from ..pipeline.marks import UNMARKED, Stamps


class Contact(Enum):
    """How much is known of a switch's rules."""

    UNREAD = auto()
    """Nothing: this rollout has never read it."""
    LOST = auto()
    """What it held when it went out of reach, or answered with an error. It must be read again."""
    IDLE = auto()
    """All."""
    CHANGING = auto()
    """All, but for how far it has come with a batch."""


class Compliance(Enum):
    """Whether a switch has refused changes since its last new target or `Rollout.retry`."""

    WILLING = auto()
    """None."""
    WITHOUT_NEW_METERS = auto()
    """One batch. It is asked to write no meter, so a path that lacks its own becomes best effort."""
    REFUSING = auto()
    """That batch too. It is left alone, and counts as out of reach."""


class Stage(NamedTuple):
    """The policies that a packet must be marked with to be admitted, and those that packets are given."""

    admits: Stamps
    marks: Stamps

    @classmethod
    @lru_cache(maxsize=16)
    def settled(cls, stamp: int) -> Stage:
        """The stage before and after a change."""
        return cls(frozenset({stamp}), frozenset({stamp}))

    @classmethod
    def of(cls, admitting: Collection[Stamps]) -> Stage | None:
        """The stage of a switch whose admitting flows have these policies. None if they make up none."""
        if not admitting:
            return None
        stage = cls(frozenset.intersection(*admitting), frozenset.union(*admitting))
        return stage if stage.admits and len(stage.marks) <= 2 else None

    def towards(self, file: int) -> Stage:
        """The next stage on the way to the policy of the `file`."""
        admits, marks = self
        if len(marks) == 1:
            return Stage(admits, marks | {file})
        if len(admits) == 2:
            return Stage(frozenset({file if file in admits else min(admits)}), marks)
        return Stage(marks, marks) if file in marks - admits else Stage(admits, admits)

    def step(self, file: int) -> int:
        """The number of the step under way, as in the table. Leaving another change counts as the first."""
        return 1 if file not in self.marks else 4 if len(self.marks) == 1 else 3 if file in self.admits else 2

    def suits(self, other: Stage | None) -> bool:
        """Whether switches at the two stages admit each other's packets."""
        return other is not None and self.admits <= other.marks and other.admits <= self.marks

    def leaves_behind(self, absent: Stage | None, following: Stage, files: Collection[int]) -> bool:
        """Whether going on would harm the traffic of a switch that stays at a stage, or at an unknown one.

        An unknown one is taken to have missed the change, and to need every mark that is not one of this
        controller's own `files`. One that admits `UNMARKED` may be unable to forward any packet with marks.
        """
        if self.marks == {UNMARKED}:
            return True
        if absent is None:
            return len(following.admits) == 2 or not (self.marks - following.marks).issubset(files)
        return self.suits(absent) and not following.suits(absent)


def elected(current: Stage | None, switches: Iterable[tuple[Stage | None, bool]]) -> Stage | None:
    """The stage that suits the most switches, and among equals the `current` one. None if none suits any.

    Each switch is its stage, and whether it takes changes. One that does not is no reason to leave a stage.
    """
    return _elected(current, tuple(Counter(switches).items()))


@lru_cache(maxsize=16)  # Every step of a change asks, and mostly the same.
def _elected(
    current: Stage | None, counts: tuple[tuple[tuple[Stage | None, bool], int], ...]
) -> Stage | None:
    found = {stage: count for (stage, takes_changes), count in counts if stage and takes_changes}
    support = {stage: sum(count for other, count in found.items() if stage.suits(other)) for stage in found}
    if current:
        support[current] = sum(count for (other, _), count in counts if current.suits(other))
    best = max(
        support,
        key=lambda stage: (support[stage], stage == current, found.get(stage, 0), *map(sorted, stage)),
        default=None,
    )
    return best if best and support[best] else None
