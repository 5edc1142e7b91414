"""A pacer: it holds each class of a device's traffic to a meter further on, so that the meter drops nothing.

This module is plain data, and knows nothing of hosts or plans. `queues` and `rules` put it in Linux's words:

    nftables, on the device's egress     destination and DSCP -> class
    HTB, the link's two queues           each class goes before best effort, and all stay within the link
    TBF, one under each class            the meter's rate, and part of its burst
    HTB again, under each TBF            a short queue for TCP, which fills any, and a deep one for the rest

HTB alone would not do: it sends a TCP segment of 64 KB whenever it has any credit, and so outruns a smaller
bucket. TBF waits until it has credit for the whole packet, and cuts up a segment that is larger than that.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ...allocation import Service
from ...allocation.model.addresses import Prefix

# Two clocks differ by up to 200 parts in a million, and a pacer that ran fast would empty the meter's bucket.
_RATE_PER_MILLE = 999
_LEAST_QUEUE_FRAMES = 16
# CUBIC keeps this queue nearly full, so it is most of the round trip, which is to stay under 30 ms.
_TCP_QUEUE_S, _LEAST_TCP_FRAMES = 0.025, 8
# Traffic control numbers its classes with 16 bits, and Linux takes the upper half for itself.
MOST_CLASSES = 0x7F00


@dataclass(frozen=True, slots=True)
class PacedClass:
    """The packets with `dscp` to `prefixes`, by longest match against `holes`, and the meter that they meet.

    `number` is below `MOST_CLASSES`, and should stay the same from one version of a pacer to the next: the
    packets that wait in a class then keep their place. `queue_bytes` is how much of them it must hold,
    if that is known.

    A lane's class may also take `other_dscps`, and the packets of `ports`. An `express` one goes first.
    """

    number: int
    name: str
    prefixes: tuple[Prefix, ...]
    dscp: int
    rate_bps: int
    burst_bytes: int
    holes: tuple[Prefix, ...] = ()
    queue_bytes: int = 0
    other_dscps: tuple[int, ...] = ()
    ports: tuple[Service, ...] = ()
    express: bool = False

    @property
    def dscps(self) -> tuple[int, ...]:
        """All the code points that lead to this class."""
        return self.dscp, *self.other_dscps


class Bucket(NamedTuple):
    """What the pacer allows a class, in bytes: each second, at once, and waiting. TCP may wait apart."""

    rate: int
    credit: int
    queue: int
    tcp_queue: int = 0


@dataclass(frozen=True)
class Pacer:
    """The classes of one device. Other packets with one of `dscps` have no meter, and wait as best effort.

    With `demote_excess`, what exceeds a class's meter loses its DSCP, and does not wait for its turn.

    At a `border`, all that has the DSCP has passed a meter. So what has no class keeps its priority, and a
    class gets its whole rate: its senders may use all of that, and cannot be told to wait.
    """

    device: str
    capacity_bps: float
    frame_bytes: int
    dscps: tuple[int, ...]
    classes: tuple[PacedClass, ...]
    demote_excess: bool = False
    border: bool = False

    def bucket(self, paced: PacedClass) -> Bucket:
        """Of the meter's burst beyond one frame, half is spent here. Half is left for jitter on the way."""
        return Bucket(
            max(1, paced.rate_bps * (1000 if self.border else _RATE_PER_MILLE) // 8000),
            self.frame_bytes + max(0, paced.burst_bytes - self.frame_bytes) // 2,
            max(
                2 * paced.burst_bytes,
                paced.rate_bps // 80,
                _LEAST_QUEUE_FRAMES * self.frame_bytes,
                paced.queue_bytes,
            ),
            max(int(paced.rate_bps * _TCP_QUEUE_S / 8), _LEAST_TCP_FRAMES * self.frame_bytes)
            * self.splits_tcp,
        )

    @cached_property
    def most_number(self) -> int:
        """The highest number of a class."""
        return max((paced.number for paced in self.classes), default=0)

    @property
    def splits_tcp(self) -> bool:
        """Whether TCP waits apart. A border holds all that was metered, and demoted excess never waits."""
        return not (self.border or self.demote_excess)


def address_ranges(classes: Iterable[PacedClass], version: int) -> list[tuple[int, int]]:
    """The first and last address of each run that leads to one of these classes, in order."""
    pieces = []
    for paced in classes:
        holes = sorted(_span(hole) for hole in paced.holes if hole.version == version)
        for first, last in (_span(prefix) for prefix in paced.prefixes if prefix.version == version):
            start = first
            for hole_first, hole_last in holes:
                if first <= hole_first and hole_last <= last:
                    pieces.append((start, hole_first - 1))
                    start = max(start, hole_last + 1)
            pieces.append((start, last))
    ranges: list[tuple[int, int]] = []
    for first, last in sorted(piece for piece in pieces if piece[0] <= piece[1]):
        if ranges and first <= ranges[-1][1] + 1:
            ranges[-1] = ranges[-1][0], max(last, ranges[-1][1])
        else:
            ranges.append((first, last))
    return ranges


def _span(prefix: Prefix) -> tuple[int, int]:
    return int(prefix.network_address), int(prefix.broadcast_address)
