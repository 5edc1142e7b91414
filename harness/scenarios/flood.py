"""`flood`: best effort overloads the busiest links."""

from ...allocation import Plan
from ...allocation.units import MAX_FRAME_BYTES
from ...devices.queues import best_effort_frames
from ..judging.evidence import Evidence, Finding
from ..judging.objections import (
    objection,
    protected_frames,
)
from ..traffic.overload import Overload
from ..traffic.workload import Transfer, Workload, full_load
from .scenario import steady


def workload(plan: Plan, duration_s: float) -> Workload:
    """`full`, plus best effort that overflows the busiest links. Best effort follows a pair's first path."""
    overload = Overload(
        plan,
        [path for path in plan.paths if path.rank == 0],
        lambda link: best_effort_frames(link) * MAX_FRAME_BYTES * 8 / duration_s,
    )
    extra = (
        Transfer(path, rate, guaranteed=False, compliant=False) for path, rate in overload.rates_bps.items()
    )
    return Workload((*full_load(plan, duration_s).transfers, *extra), tuple(overload.targets))


def judge(evidence: Evidence) -> Finding:
    """No guaranteed frame lost, while the flood does lose frames on a link that they share."""
    if found := objection(evidence):
        return found
    lost = sum(outcome.lost for _, outcome in evidence.outcomes(lambda transfer: not transfer.guaranteed))
    if not lost or not any(
        link.best_effort_drops and link.guaranteed_utilization for link in evidence.links()
    ):
        return (
            "inconclusive",
            "the flood overflowed no link with guaranteed traffic, so priority was not tested",
        )
    frames = protected_frames(evidence)
    return "pass", f"the flood lost {lost:,} frames; all {frames:,} guaranteed frames arrived"


SCENARIO = steady("flood", workload, judge)
