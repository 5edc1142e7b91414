"""`full`: every metered path at the rate of its meter."""

from ..judging.evidence import Evidence, Finding
from ..judging.objections import (
    objection,
    protected_frames,
)
from ..traffic.workload import full_load
from .scenario import steady

_ROUNDING = 1e-9


def judge(evidence: Evidence) -> Finding:
    """No frame lost or late, no drop in a guaranteed queue, and no link given more than its capacity."""
    # Queues can hide an overload until the traffic ends, but not the bytes that went through them.
    fullest = max(evidence.links(), key=lambda link: link.guaranteed_load)
    if fullest.guaranteed_load > 1 + _ROUNDING:
        link = f"{fullest.source} -> {fullest.target}"
        return "fail", f"the paths sent {fullest.guaranteed_load:.1%} of what {link} can carry in that time"
    busiest = max(evidence.links(), key=lambda link: link.utilization)
    return objection(evidence) or (
        "pass",
        f"all {protected_frames(evidence):,} frames arrived; "
        f"the busiest link ran at {busiest.utilization:.0%}",
    )


SCENARIO = steady("full", lambda plan, duration_s: [full_load(plan, duration_s)], judge, per_path=True)
