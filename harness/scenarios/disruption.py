"""What the scenarios share that disturb a fully loaded network."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ...allocation import MachineError, Plan, PlannedPath
from ..judging.evidence import Evidence, Finding
from ..lab import Lab
from ..results import Slot, slot
from ..traffic.workload import Transfer, Workload

ROUND_TIMEOUT_S = 60
# Traffic flows for this long before the first disturbance, and after the last.
LEAD_S = 0.5


def under_load(
    lab: Lab,
    workload: Workload,
    duration_s: float,
    pcap: Path | None,
    rounds: int,
    step: Callable[[int], str | None],
) -> tuple[Evidence, Finding | None, float]:
    """Keep sending through each round's `step`, which returns what went wrong, and at least for the duration.

    Also returns when the last step was over, in the measurement's time.
    """
    plan = lab.plan()
    lab.start_traffic(workload.streams(plan, duration_s), duration_s + rounds * 2 * ROUND_TIMEOUT_S, pcap)
    end = time.monotonic() + duration_s
    time.sleep(LEAD_S)
    try:
        cause = next(filter(None, map(step, range(rounds))), None)
    except MachineError as error:
        cause = str(error)
    settled_at = time.time()
    time.sleep(max(LEAD_S, end - time.monotonic()))
    measurement = lab.finish_traffic(stop=True)
    trouble: Finding | None = ("fail", cause) if cause else None
    return Evidence(plan, workload, measurement), trouble, settled_at - measurement.started_at


def by_slot(plan: Plan) -> dict[Slot, PlannedPath]:
    """The metered paths of a plan."""
    return {slot(path): path for path in plan.paths if path.meter_kbps}


def through(transfer: Transfer, plans: Sequence[Mapping[Slot, PlannedPath]]) -> Transfer:
    """The transfer at a rate that is within its meter in each of the plans to come."""
    versions = [plan.get(slot(transfer.path)) for plan in plans]
    now = transfer.path.hops, transfer.path.meter_kbps
    if all(path and (path.hops, path.meter_kbps) == now for path in versions):
        return transfer
    rate_bps = min([transfer.rate_bps, *(path.meter_kbps * 1000 for path in versions if path)])
    return replace(transfer, rate_bps=rate_bps, affected=True)
