"""What a scenario sends, worked out from the plan alone.

A host that breaks the rules is not held back by its own link, so only the switches stand in its way.
"""

from __future__ import annotations

import random
from dataclasses import dataclass, replace

from ...allocation import LinkLoad, Plan, PlannedPath
from ...allocation.units import MAX_FRAME_BYTES
from .forgery import disguises
from .streams import Stream


@dataclass(frozen=True, slots=True)
class Transfer:
    """Traffic along one path of the plan.

    A transfer that is not `guaranteed` is best effort. One that is not `compliant` exceeds its meter. An
    `affected` one is on a path that the scenario changes or cuts.
    """

    path: PlannedPath
    rate_bps: float
    guaranteed: bool = True
    compliant: bool = True
    forging: bool = False
    affected: bool = False
    max_frame_bytes: int = MAX_FRAME_BYTES


@dataclass(frozen=True, slots=True)
class Workload:
    """The transfers of a scenario, and the links that they are meant to overload."""

    transfers: tuple[Transfer, ...]
    targets: tuple[LinkLoad, ...] = ()

    def streams(self, plan: Plan, duration_s: float) -> list[Stream]:
        """One stream for each transfer. Rogues start together; the rest are spread out, always alike."""
        phases = random.Random(0)
        streams = []
        for transfer in self.transfers:
            path = transfer.path
            dscp = path.dscp if transfer.guaranteed else 0
            phase = phases.random() if transfer.compliant else 0.0
            stream = Stream.at_rate(
                path.src, path.dst, dscp, transfer.rate_bps, duration_s, phase, transfer.max_frame_bytes
            )
            if transfer.forging:
                stream = replace(stream, disguises=disguises(plan, path))
            streams.append(replace(stream, unshaped=not transfer.compliant))
        return streams


def full_load(plan: Plan, duration_s: float) -> Workload:
    """Every metered path at its full rate."""
    return Workload(tuple(Transfer(path, path.meter_kbps * 1000) for path in plan.paths if path.meter_kbps))
