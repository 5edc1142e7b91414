"""What OpenFlow 1.3 does not report: an MTU that is too small, and a port that spanning tree blocks.

Now and then each link gets a probe of the network's full frame size. If one is lost, every round sends
another each way, with a small one beside it. Only the small ones arrive where the MTU is too small. None
arrives over a blocked port, and its device then counts the far end's large probes coming in, and none of its
own going out.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

from ..links import End, Ends
from ..openflow.counters import PortCounts

# With the retries, a link is named within 30 s.
_ROUNDS_APART = 8
_MISSES = 4
# BFD and spanning tree, which a blocked port still speaks, send less in a frame.
_SMALL_BYTES = 70


@dataclass
class _Misses:
    """For how many rounds in a row only the small probe of a port has arrived, or neither."""

    far: End
    large: int = 0
    both: int = 0


class LargeProbes:
    """Ports go by their `End`."""

    def __init__(self) -> None:
        self._round = 0
        self._asked: list[Ends] = []
        self._misses: dict[End, _Misses] = {}
        self._only_receives: dict[End, bool] = {}

    @property
    def is_searching(self) -> bool:
        """Whether a link has lost its probes, so that its ports' counters matter."""
        return any(0 < misses.both <= _MISSES for misses in self._misses.values())

    def too_small(self) -> list[End]:
        """The ports whose large probes are lost, while their small ones arrive."""
        return [end for end, misses in self._misses.items() if misses.large >= _MISSES]

    def blocked(self) -> list[End]:
        """The ports that neither send frames, nor hand on those that they get."""
        return [
            end
            for end, misses in self._misses.items()
            if min(misses.both, self._misses[misses.far].both) >= _MISSES and self._only_receives.get(end)
        ]

    def probes(self, links: Iterable[Ends]) -> Iterator[tuple[End, bool]]:
        """Those to send in this round on these links: each one's port, and whether it is large."""
        self._round += 1
        self._asked = [
            ends
            for n, ends in enumerate(links)
            if ends[0] in self._misses or not (n - self._round) % _ROUNDS_APART
        ]
        for end in (end for ends in self._asked for end in ends):
            yield from ((end, True), (end, False)) if end in self._misses else ((end, True),)

    def arrived(self, probes: Collection[tuple[End, bool]]) -> None:
        """These have arrived since the last call."""
        before, self._misses = self._misses, {}
        for a, b in (ends for ends in self._asked if not all((end, True) in probes for end in ends)):
            for end, far in ((a, b), (b, a)):
                last, misses = before.get(end, _Misses(far)), _Misses(far)
                if (end, True) not in probes:
                    is_mute = (end, False) not in probes
                    # One small probe that is lost does not mend an MTU.
                    keeps = last.large >= _MISSES and not last.both
                    misses.large = last.large + 1 if keeps or not is_mute else 0
                    misses.both = last.both + 1 if is_mute else 0
                self._misses[end] = misses
        self._asked = []

    def counted(self, end: End, before: PortCounts, after: PortCounts) -> None:
        """A port's last two readings."""
        rise = PortCounts(*(late - early for late, early in zip(after, before, strict=True)))
        self._only_receives[end] = (
            rise.received_bytes > _SMALL_BYTES * rise.received_frames
            and rise.sent_bytes <= _SMALL_BYTES * rise.sent_frames
        )
