"""`full`: every metered path at the rate of its meter."""

from ..judging.evidence import Evidence, Finding
from ..judging.objections import (
    objection,
    protected_frames,
)
from ..traffic.workload import full_load
from .scenario import steady


def judge(evidence: Evidence) -> Finding:
    """No frame lost, and no drop in a guaranteed queue."""
    busiest = max(evidence.links(), key=lambda link: link.utilization)
    return objection(evidence) or (
        "pass",
        f"all {protected_frames(evidence):,} frames arrived; "
        f"the busiest link ran at {busiest.utilization:.0%}",
    )


SCENARIO = steady("full", full_load, judge)
