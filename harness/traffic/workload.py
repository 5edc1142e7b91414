"""What a scenario sends, worked out from the plan alone.

A host that breaks the rules is not held back by its own link, so only the switches stand in its way.
"""

from __future__ import annotations

import math
import random
from dataclasses import dataclass, replace
from functools import cache, partial

from ...allocation import LinkLoad, Plan, PlannedPath
from ...enforcement.digests import policy_stamp
from ..addresses import AddressBook
from .envelopes import envelopes
from .forgery import disguises
from .streams import Envelope, Stream


@dataclass(frozen=True, slots=True)
class Salvo:
    """A path's whole bucket, spent at `at_s`. Before that it may send at its rate, during `paced_s`.

    With `largest`, it sends frames of just the largest size, and leaves what is too little for one more.
    """

    at_s: float
    paced_s: tuple[float, float] = (0.0, 0.0)
    largest: bool = False

    def stream(self, path: PlannedPath, max_frame_bytes: int, mixed: tuple[Envelope, ...]) -> Stream:
        """The fewest equal frames that fill the bucket."""
        bucket_bytes = 125 * path.burst_kbit
        if self.largest:
            count, frame_bytes = bucket_bytes // max_frame_bytes, max_frame_bytes
        else:
            count = math.ceil(bucket_bytes / max_frame_bytes)
            frame_bytes = bucket_bytes // count
        interval_s = frame_bytes / (125 * path.meter_kbps)
        start_s, end_s = self.paced_s
        # The bucket has won a frame back one interval after it was sent, which must be by the end.
        paced = (start_s + n * interval_s for n in range(int((end_s - start_s) / interval_s)))
        times_s = (*paced, *[self.at_s] * count)
        # On the host's own link one path's salvo would bunch another's frames before their meter.
        return Stream(
            path.src,
            path.dst,
            path.dscp,
            frame_bytes,
            interval_s,
            unshaped=True,
            times_s=times_s,
            envelopes=mixed,
            max_frame_bytes=max_frame_bytes,
        )


@dataclass(frozen=True, slots=True)
class Transfer:
    """Traffic along one path of the plan: evenly spaced at `rate_bps`, or else a `salvo`.

    A transfer that is not `guaranteed` is best effort, and carries the code point `mark`. One that is not
    `compliant` exceeds its meter. An `affected` one is on a path that the scenario changes or cuts.
    Left out, `max_frame_bytes` is the network's.
    """

    path: PlannedPath
    rate_bps: float
    guaranteed: bool = True
    compliant: bool = True
    forging: bool = False
    affected: bool = False
    max_frame_bytes: int | None = None
    mark: int = 0
    salvo: Salvo | None = None


@dataclass(frozen=True, slots=True)
class Workload:
    """The transfers of one round of a scenario, and the links that they are meant to overload.

    `intruders` are a few more frames, marked for a guarantee that their pair does not have. With
    `duration_s`, the round takes that long whatever duration was asked for.
    """

    transfers: tuple[Transfer, ...]
    targets: tuple[LinkLoad, ...] = ()
    intruders: tuple[Stream, ...] = ()
    duration_s: float | None = None

    def streams(self, plan: Plan, duration_s: float) -> list[Stream]:
        """One stream for each transfer, then the intruders. Rogues start together, the rest spread out."""
        phases, network, book = random.Random(0), plan.network, AddressBook(plan.network)
        streams, stamp = [], cache(partial(policy_stamp, plan))
        for transfer in self.transfers:
            path = transfer.path
            dscp = path.dscp if transfer.guaranteed else transfer.mark
            mixed = envelopes(network, book, path.src, path.dst, dscp)
            frame_bytes = transfer.max_frame_bytes or network.max_frame_bytes
            if transfer.salvo:
                streams.append(transfer.salvo.stream(path, frame_bytes, mixed))
                continue
            phase = phases.random() if transfer.compliant else 0.0
            stream = Stream.at_rate(
                path.src, path.dst, dscp, transfer.rate_bps, duration_s, phase, frame_bytes, mixed
            )
            if transfer.forging:
                stream = replace(stream, disguises=disguises(plan, book, path, stamp()))
            # The host's own link would take unmarked frames for best effort, and has a short queue for that.
            unmarked = not all(envelope.marked for envelope in mixed)
            # A scenario may go on for longer than its duration, until the controller has done its part.
            streams.append(replace(stream, unshaped=unmarked or not transfer.compliant, stop_s=None))
        return [*streams, *self.intruders]


def full_load(plan: Plan, duration_s: float) -> Workload:
    """Every metered path at its full rate."""
    return Workload(tuple(Transfer(path, path.meter_kbps * 1000) for path in plan.paths if path.meter_kbps))
