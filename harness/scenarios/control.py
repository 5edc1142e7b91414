"""`control`: without meters, the same network congests."""

from dataclasses import replace

from ...allocation import Plan
from ..judging.evidence import Evidence, Finding
from ..judging.objections import (
    emulator_doubt,
    is_protected,
    misdelivery,
)
from ..traffic.overload import Overload
from ..traffic.workload import Workload, full_load
from .scenario import steady


def workload(plan: Plan, duration_s: float) -> Workload:
    """`full`, with some paths so far above their rates that, without meters, guaranteed queues overflow."""
    transfers = full_load(plan, duration_s).transfers
    overload = Overload(
        plan, [transfer.path for transfer in transfers], lambda link: link.buffer_bytes * 8 / duration_s
    )
    extra = overload.rates_bps
    return Workload(
        tuple(
            replace(transfer, rate_bps=transfer.rate_bps + extra[transfer.path], compliant=False)
            if transfer.path in extra
            else transfer
            for transfer in transfers
        ),
        tuple(overload.targets),
    )


def judge(evidence: Evidence) -> Finding:
    """Without meters, congestion shows."""
    if found := misdelivery(evidence.measurement):
        return "fail", found
    if doubt := emulator_doubt(evidence.measurement):
        return doubt
    lost = sum(outcome.lost for outcome in evidence.measurement.outcomes)
    if not lost or not any(link.guaranteed_drops for link in evidence.links()):
        return "fail", "links were overloaded without meters, yet no loss showed"
    victims = sum(outcome.lost for _, outcome in evidence.outcomes(is_protected))
    return "pass", f"without meters, links congest and lose {lost:,} frames, {victims:,} of them compliant"


SCENARIO = steady("control", lambda plan, duration_s: [workload(plan, duration_s)], judge, metered=False)
