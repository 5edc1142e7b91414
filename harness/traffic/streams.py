"""Test traffic as plain data: what to send, and what became of it."""

from __future__ import annotations

import math
import os
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from hashlib import blake2s
from ipaddress import ip_address
from typing import NamedTuple

from ...allocation.errors import InputError, listed, unknown
from ...allocation.units import ETHERNET_HEADER_BYTES, MAX_FRAME_BYTES, check_positive, check_range, is_finite
from ...topologies.saving import save_bytes
from ..addresses import version_of

MIN_FRAME_BYTES = 60
LOST = -1.0
_TAG_BYTES = 12


@dataclass(frozen=True, slots=True)
class Disguise:
    """Header fields that a forging host writes in place of its own.

    A frame takes the false sources in turn, as far as they are of its version of IP.
    """

    src_mac: str | None = None
    dst_mac: str | None = None
    src_address: str | None = None
    more_sources: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Envelope:
    """The addresses and ports of a frame. Left out: the hosts' IPv4 addresses, and a port that is not named.

    `ports` are the source's and the destination's. A frame that is not `marked` is sent with DSCP 0, and
    must still arrive with that of its stream.
    """

    src_address: str | None = None
    dst_address: str | None = None
    protocol: str = "udp"
    ports: tuple[int, int] | None = None
    marked: bool = True

    def __post_init__(self) -> None:
        try:
            found = {ip_address(text).version if text else 4 for text in (self.src_address, self.dst_address)}
        except ValueError as error:
            raise InputError(f"an envelope's address: {error}") from None
        if len(found) > 1:
            raise InputError("an envelope with an IPv6 address needs one at both ends")
        if self.protocol not in ("tcp", "udp"):
            raise InputError(unknown("protocol", self.protocol, ("tcp", "udp")))
        for port in self.ports or ():
            check_range("an envelope's port", port, 0, 65535)

    @property
    def version(self) -> int:
        """4 or 6."""
        return version_of(self.dst_address or "")

    @property
    def header_bytes(self) -> int:
        """The size of the Ethernet, IP and UDP or TCP headers."""
        return (
            ETHERNET_HEADER_BYTES + (20 if self.version == 4 else 40) + (20 if self.protocol == "tcp" else 8)
        )


def least_frame_bytes(envelopes: Sequence[Envelope]) -> int:
    """The smallest frame that has room for the tag in each of these."""
    return max([MIN_FRAME_BYTES, *(envelope.header_bytes + _TAG_BYTES for envelope in envelopes)])


@dataclass(frozen=True, slots=True)
class Stream:
    """Evenly spaced frames from one host to another. Frames take turns among `disguises` and `envelopes`.

    If a stream is `unshaped`, all that its host sends skips the queues of the host's own link. With
    `times_s`, its frames are due at those times, in rising order, and there are no others. For jumbo frames,
    give the network's `max_frame_bytes`.

    No frame is due from `stop_s` on. With a `jitter_seed`, each is due at a random moment of its interval.
    Without one, two streams can meet at a full queue in such a rhythm that one of them gets all the room.
    """

    src: str
    dst: str
    dscp: int
    frame_bytes: int
    interval_s: float
    start_s: float = 0.0
    disguises: tuple[Disguise, ...] = (Disguise(),)
    unshaped: bool = False
    times_s: tuple[float, ...] | None = None
    envelopes: tuple[Envelope, ...] = (Envelope(),)
    max_frame_bytes: int = MAX_FRAME_BYTES
    stop_s: float | None = None
    jitter_seed: int | None = None

    def __post_init__(self) -> None:
        if self.src == self.dst:
            raise InputError(f"a stream needs two different hosts, not {self.src!r} twice")
        check_range("a stream's DSCP", self.dscp, 0, 63)
        object.__setattr__(self, "envelopes", listed("a stream's envelopes", self.envelopes, Envelope))
        if not self.envelopes:
            raise InputError("a stream's envelopes cannot be empty: leave them out for plain IPv4")
        least_bytes = least_frame_bytes(self.envelopes)
        check_range("a stream's frame_bytes", self.frame_bytes, least_bytes, self.max_frame_bytes)
        check_positive("a stream's interval_s", self.interval_s)
        _check_start(self.start_s)
        if self.stop_s is not None:
            check_positive("a stream's stop_s", self.stop_s)
        if self.jitter_seed is not None:
            check_range("a stream's jitter_seed", self.jitter_seed, 0, 2**63)
        object.__setattr__(self, "disguises", listed("a stream's disguises", self.disguises, Disguise))
        if self.times_s is not None:
            object.__setattr__(self, "times_s", times := tuple(self.times_s))
            if not times or not all(map(is_finite, times)) or list(times) != sorted(times):
                raise InputError("a stream's times_s must be one or more numbers in rising order")
        if not self.disguises:
            raise InputError("a stream's disguises cannot be empty: leave them out for honest frames")

    @staticmethod
    def at_rate(
        src: str,
        dst: str,
        dscp: int,
        rate_bps: float,
        duration_s: float,
        phase: float = 0.0,
        max_frame_bytes: int = MAX_FRAME_BYTES,
        envelopes: tuple[Envelope, ...] = (Envelope(),),
        *,
        start_s: float = 0.0,
        jitter_seed: int | None = None,
    ) -> Stream:
        """The fewest equal frames that carry the rate for the duration, and never more than the rate.

        The duration counts from `start_s`, and the first frame is sent after `phase` (0 to 1) of an interval.
        """
        check_positive("a stream's rate", rate_bps)
        check_positive("the duration", duration_s)
        check_positive("max_frame_bytes", max_frame_bytes)
        _check_start(start_s)
        total_bytes = rate_bps * duration_s / 8
        count = math.ceil(total_bytes / max_frame_bytes)
        frame_bytes = max(least_frame_bytes(envelopes), int(total_bytes / count))
        interval_s = max(duration_s / count, frame_bytes * 8 / rate_bps)
        return Stream(
            src,
            dst,
            dscp,
            frame_bytes,
            interval_s,
            start_s + phase * interval_s,
            envelopes=envelopes,
            max_frame_bytes=max(max_frame_bytes, MAX_FRAME_BYTES),
            stop_s=start_s + duration_s,
            jitter_seed=jitter_seed,
        )

    def turn(self, sequence: int) -> int:
        """Which of the envelopes the frame with this number has. Each goes through all disguises."""
        return sequence // len(self.disguises) % len(self.envelopes)

    def due_s(self, sequence: int) -> float:
        """When the frame with this number is to be sent, if that is before `stop_s`."""
        if self.times_s is not None:
            return self.times_s[sequence] if sequence < len(self.times_s) else math.inf
        if self.jitter_seed is None:
            return self.start_s + sequence * self.interval_s
        drawn = blake2s(b"%d %d" % (self.jitter_seed, sequence), digest_size=2).digest()
        return self.start_s + (sequence + int.from_bytes(drawn) / 2**16) * self.interval_s

    def frames_in(self, duration_s: float) -> int:
        """How many frames are due within the duration."""
        duration_s = min(duration_s, self.stop_s or duration_s)
        if self.times_s is not None:
            return bisect_left(self.times_s, duration_s - 1e-9)
        return max(0, math.ceil((duration_s - self.start_s) / self.interval_s - 1e-9))


def _check_start(start_s: float) -> None:
    if not is_finite(start_s):
        raise InputError(f"a stream's start_s must be a number, not {start_s!r}")


class FrameTimes(NamedTuple):
    """When a frame left and when it arrived, or None if it never did. A `demoted` one had lost its DSCP."""

    sent_s: float
    arrived_s: float | None
    demoted: bool


@dataclass(frozen=True, slots=True)
class Outcome:
    """What became of a stream.

    `arrivals_s` has, for each frame sent, when it reached its destination with its DSCP, or `LOST`. `strays`
    counts frames that came with their DSCP to the wrong host, with the wrong address, or twice.
    `departures_s` has when each frame was sent. `demoted` counts frames that arrived without their DSCP, and
    `forged` those that arrived anywhere with a source address that is not their sender's. `demoted_s` has,
    by their number, when demoted frames reached their destination. Whatever their DSCP, frames are `astray`
    if they came to the wrong host or twice, and `altered` if they differ from what was sent; those still
    count as received.
    """

    stream: Stream
    arrivals_s: Sequence[float]
    strays: int = 0
    departures_s: Sequence[float] = ()
    demoted: int = 0
    forged: int = 0
    demoted_s: Mapping[int, float] = field(default_factory=dict)
    astray: int = 0
    altered: int = 0

    @property
    def sent(self) -> int:
        """Frames sent."""
        return len(self.arrivals_s)

    @property
    def lost(self) -> int:
        """Frames sent that did not arrive."""
        return self.arrivals_s.count(LOST)

    @property
    def received(self) -> int:
        """Frames that arrived."""
        return self.sent - self.lost

    def frames(self) -> Iterator[FrameTimes]:
        """The times of each frame that was sent, in order."""
        for number, (sent_s, arrived_s) in enumerate(zip(self.departures_s, self.arrivals_s, strict=False)):
            if arrived_s == LOST:
                yield FrameTimes(sent_s, self.demoted_s.get(number), number in self.demoted_s)
            else:
                yield FrameTimes(sent_s, arrived_s, False)

    @property
    def longest_delay_s(self) -> float | None:
        """The longest that a frame took from its sender to its destination. None if none arrived."""
        times = zip(self.departures_s, self.arrivals_s, strict=False)
        return max((arrival - departure for departure, arrival in times if arrival != LOST), default=None)


@dataclass(frozen=True, slots=True)
class QueueCounts:
    """What one of a link's two queues sent and dropped, and still holds."""

    sent_bytes: int
    dropped: int
    waiting: int = 0


@dataclass(frozen=True, slots=True)
class LinkCounts:
    """The two queues of one direction of a link."""

    guaranteed: QueueCounts
    best_effort: QueueCounts


@dataclass(frozen=True)
class Measurement:
    """One run of traffic. Times count from `started_at`, which is a `time.time()`.

    `sending_s` is how long the generator needed for the frames due in `duration_s`. `stall_s` is the longest
    that the generator and Open vSwitch together fell behind. `overflowed` counts frames that the emulator
    lost in its own sockets. `links` is keyed by a `LinkLoad`'s source and port. `false_alarms` counts the
    intact links that BFD took for dead. The longest stall began at `stalled_at_s`.
    """

    started_at: float
    duration_s: float
    sending_s: float
    stall_s: float
    overflowed: int
    outcomes: tuple[Outcome, ...]
    links: Mapping[tuple[str, int], LinkCounts]
    false_alarms: int = 0
    stalled_at_s: float = 0.0

    @property
    def offered_share(self) -> float:
        """The load that the generator offered, as a share of the load asked for."""
        due = sum(o.stream.frames_in(self.duration_s) * o.stream.frame_bytes for o in self.outcomes)
        sent = sum(o.sent * o.stream.frame_bytes for o in self.outcomes)
        return sent / due * self.duration_s / max(self.duration_s, self.sending_s) if due else 0.0

    def save_frames(self, path: str | os.PathLike[str]) -> None:
        """Write a CSV file with a row for each frame. `stream` counts from 0, as in `outcomes`."""

        def lines() -> Iterator[str]:
            yield "stream,frame,frame_bytes,sent_s,arrived_s,demoted\n"
            for stream, outcome in enumerate(self.outcomes):
                size = outcome.stream.frame_bytes
                for number, (sent_s, arrived_s, demoted) in enumerate(outcome.frames()):
                    arrival = "" if arrived_s is None else f"{arrived_s:.6f}"
                    yield f"{stream},{number},{size},{sent_s:.6f},{arrival},{demoted:d}\n"

        save_bytes(path, map(str.encode, lines()))
