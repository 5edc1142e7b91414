"""Holding the plan against its network, and the switches against the plan, before any frame is sent.

Traffic shows a fault only where it happens to push hard enough. So allocations and buffers are worked out a
second time, and the meters, queues and routes are read back from the switches. None of this may use the code
that wrote them, or a mistake would be made twice and agree with itself: `.importlinter` sees to that.
"""

from ...allocation import Plan
from ..domains.prediction import SplitPlan
from ..lab import Lab
from .allocations import allocation_faults
from .buffers import buffer_faults
from .pacers import pacer_faults
from .queues import queue_faults
from .rules import rule_faults


def audit(lab: Lab, plan: Plan) -> str | None:
    """What is wrong with `plan`, or with the lab's switches if they are to follow it. None if nothing is."""
    # Thousands of questions stall the switches. Fast BFD would give links up, and routes would move.
    with lab.calm_bfd():
        faults = [
            *allocation_faults(plan),
            *buffer_faults(plan),
            *rule_faults(lab, plan),
            *queue_faults(lab, lab.plan()),
            *(pacer_faults(lab, plan) if isinstance(plan, SplitPlan) else ()),
        ]
    if not faults:
        return None
    return faults[0] + (f" (and {len(faults) - 1:,} more faults)" if len(faults) > 1 else "")
