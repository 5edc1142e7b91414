"""Holding the plan against its network, and the switches against the plan, before the traffic and after it.

Traffic shows a fault only where it happens to push hard enough. So allocations and buffers are worked out a
second time, and the meters, queues and routes are read back from the switches. None of this may use the code
that wrote them, or a mistake would be made twice and agree with itself: `.importlinter` sees to that.
"""

from collections.abc import Iterable, Iterator

from ...allocation import Plan
from ..domains.prediction import SplitPlan
from ..lab import Lab
from .allocations import allocation_faults
from .buffers import buffer_faults
from .flows import flow_faults
from .pacers import pacer_faults
from .ports import port_check_faults
from .qdiscs import queue_faults
from .reach import LEAST_BPS, reach_faults, slowest_bps
from .rules import rule_faults


def audit(lab: Lab, plan: Plan) -> str | None:
    """What is wrong with `plan`, or with the lab's switches if they are to follow it. None if nothing is."""
    # Thousands of questions stall the switches. Fast BFD would give links up, and routes would move.
    with lab.calm_bfd():
        return _first(
            [
                *allocation_faults(plan),
                *buffer_faults(plan),
                *rule_faults(lab, plan),
                *_inventory(lab, plan),
                *(pacer_faults(lab, plan) if isinstance(plan, SplitPlan) else ()),
            ]
        )


def audit_reach(lab: Lab) -> str | None:
    """What keeps the hosts' own stacks from each other. None if nothing does."""
    with lab.calm_bfd():
        return _first(reach_faults(lab, lab.plan()))


def audit_again(lab: Lab, *, with_stacks: bool) -> str | None:
    """After the traffic: all that the controller's own sync would not have undone.

    The hosts' stacks are tried only if the links at this scale are fast enough for that.
    """
    plan = lab.plan()
    with lab.calm_bfd():
        faults = list(_inventory(lab, plan))
        if with_stacks and not faults and slowest_bps(plan) >= LEAST_BPS:
            faults += reach_faults(lab, plan)
    return (fault := _first(faults)) and f"after the traffic, {fault}"


def _inventory(lab: Lab, plan: Plan) -> Iterator[str]:
    """All that is on the switches and their ports, looked at one by one."""
    yield from queue_faults(lab, lab.plan())
    yield from flow_faults(lab, plan.network)
    yield from port_check_faults(lab, plan)


def _first(found: Iterable[str]) -> str | None:
    if not (faults := list(dict.fromkeys(found))):
        return None
    return faults[0] + (f" (and {len(faults) - 1:,} more faults)" if len(faults) > 1 else "")
