"""Choosing a scale that this machine can carry."""

import math
from collections.abc import Iterable

from ..allocation import Plan
from ..allocation.units import MAX_FRAME_BYTES
from .loads import Load

# The share of the probed forwarding rate that a scenario may use. The probe's frames are not shaped, metered,
# rewritten or built in Python, and a thread near its limit stalls.
_HEADROOM = 0.1
_STEPS = (1, 1.5, 2, 3, 5, 7)


def pick_scale(frames_per_second: float, work_bps: float) -> float:
    """A round scale, 1 at most, at which `work_bps` is within the machine's means."""
    limit = _HEADROOM * frames_per_second * MAX_FRAME_BYTES * 8 / work_bps if work_bps else 1.0
    if limit >= 1:
        return 1.0
    exponent = math.floor(math.log10(limit))
    return max(scale for step in _STEPS if (scale := float(f"{step}e{exponent}")) <= limit * (1 + 1e-9))


def work_of(loads: Iterable[Load], metered: bool = True) -> float:
    """The most that any of the loads asks of the switches: bit/s, counted once at each switch crossed."""

    def work(load: Load) -> float:
        if metered and not load.targets:
            # What exceeds a meter gets no further than the first switch.
            return sum(f.rate_bps + f.path.meter_kbps * 1000 * (len(f.path.hops) - 1) for f in load.flows)
        return sum(flow.rate_bps * len(flow.path.hops) for flow in load.flows)

    return max(map(work, loads), default=0.0)


def work_of_one_transfer(plan: Plan) -> float:
    """What a single TCP transfer, acknowledgements included, can ask of the switches."""
    capacity = {(link.source, link.port): link.capacity_bps for link in plan.links}
    return 2 * max(
        (
            len(path.hops) * min(capacity[hop.switch, hop.out_port] for hop in path.hops)
            for path in plan.paths
        ),
        default=0.0,
    )
