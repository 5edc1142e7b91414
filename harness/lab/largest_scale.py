"""`--scale max`: finding by trial the largest scale that this machine carries.

A trial looks only at the machine: whether it offered the load, kept up, and lost nothing in its own sockets.
What the network lost plays no part, or the search would steer around the very faults that a run is to show.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

from ...allocation import Plan
from ..traffic.limits import HARMLESS_STALL_S, MIN_OFFERED_SHARE
from ..traffic.scale import arriving_bps, round_scales
from ..traffic.streams import Stream
from ..traffic.workload import Workload
from .handle import Lab

_TRIAL_S = 1.5

Loads = Callable[[Plan, float, float], Iterable[Sequence[Stream]]]
"""For a plan, its scale and a duration, the runs of traffic that the machine must carry."""


def largest_scale(lab: Lab, safe: float, loads: Loads, announce: Callable[[str], None]) -> float:
    """A round scale from `safe` up to 1. Below 1 it leaves one step of room, as a trial is a short one."""
    scales = round_scales(safe)

    def carries(scale: float) -> bool:
        lab.start(scale)
        found = all(_keeps_up(lab, streams) for streams in loads(lab.plan(), scale, _TRIAL_S))
        announce(f"Scale {scale:g} is {'within' if found else 'beyond'} this machine's means.")
        return found

    # The answer is seldom more than 30 times the safe scale, and a trial far beyond it takes long to drain.
    low, high = 0, len(scales)
    while high - low > 1:
        middle = min((low + high) // 2, low + 7)
        low, high = (middle, high) if carries(scales[middle]) else (low, middle)
    return scales[low if high == len(scales) else max(0, low - 1)]


def heaviest(lab: Lab, work: Callable[[Plan], Iterable[Workload]], metered: bool) -> Loads:
    """Of a plan's workloads, the one with the most traffic in all, and the one with the most at one port."""

    def loads(plan: Plan, scale: float, duration_s: float) -> Iterator[list[Stream]]:
        found = [(workload, ports) for workload in work(plan) if (ports := arriving_bps(workload, metered))]
        numbers = range(len(found))
        for number in {max(numbers, key=lambda n: size(found[n][1])) for size in (sum, max) if found}:
            workload = found[number][0]
            lab.use_meters(not workload.targets)  # As `arriving_bps` has it.
            yield workload.streams(plan, duration_s)

    return loads


def _keeps_up(lab: Lab, streams: Sequence[Stream]) -> bool:
    """A machine can stall at any load, so it gets a second try after a stall alone."""
    for _ in range(2):
        lab.start_traffic(streams, _TRIAL_S, pauses=False)
        measured = lab.finish_traffic()
        if measured.overflowed or measured.offered_share < MIN_OFFERED_SHARE:
            return False
        if measured.stall_s <= HARMLESS_STALL_S:
            return True
    return False
