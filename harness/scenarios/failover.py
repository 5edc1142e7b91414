"""`failover`: a link fails under full load."""

import statistics
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from ...allocation import Plan, PlannedPath
from ...allocation.failover import reroute
from ..audit import audit
from ..judging.evidence import Evidence, Finding
from ..judging.objections import (
    label,
    objection,
    protected_frames,
    stall_doubt,
)
from ..lab import Lab
from ..results import slot
from ..traffic.streams import LOST, MIN_FRAME_BYTES
from ..traffic.workload import Workload, full_load
from .disruption import LEAD_S, ROUND_TIMEOUT_S, by_slot, through
from .scenario import NothingToTest, disruptive

RECOVERY_DEADLINE_S = 1.0


@dataclass(frozen=True)
class Failover:
    """A link's failure. `outages_s` has, for each moved path, the time until it delivered again."""

    evidence: Evidence
    finding: Finding
    outages_s: Mapping[PlannedPath, float]


def cut_a_link(
    lab: Lab, duration_s: float, pcap: Path | None = None, resolution_s: float = 0.1
) -> Failover | None:
    """Cut the link with the most paths that have a way around it. None if there is no such link.

    Moved paths send at the lower of their two rates, in frames about `resolution_s` apart. The link stays
    down.
    """
    plan = lab.plan()
    if not (choice := _link_to_cut(plan)):
        return None
    index, rerouted = choice
    after = by_slot(rerouted)
    transfers = [through(transfer, [after]) for transfer in full_load(plan, duration_s).transfers]
    for n, transfer in enumerate(transfers):
        if transfer.affected:
            size = min(
                max(int(transfer.rate_bps * resolution_s / 8), 2 * MIN_FRAME_BYTES),
                plan.network.max_frame_bytes,
            )
            transfers[n] = replace(transfer, max_frame_bytes=size)
    workload = Workload(tuple(transfers))
    duration_s = max(duration_s, LEAD_S + 3 * RECOVERY_DEADLINE_S)
    lab.start_traffic(workload.streams(plan, duration_s), duration_s, pcap)
    time.sleep(LEAD_S)
    cut_at = lab.set_link(index, up=False)
    evidence = Evidence(plan, workload, lab.finish_traffic())
    cut_s = cut_at - evidence.measurement.started_at

    outages_s, late = {}, []
    for transfer, outcome in evidence.outcomes(
        lambda transfer: transfer.affected and slot(transfer.path) in after
    ):
        # A frame that was due at the very moment may have slipped through before the cut.
        last_lost = max((n for n, at in enumerate(outcome.arrivals_s) if at == LOST), default=-1)
        resumed = [at for at in outcome.arrivals_s[last_lost + 1 :] if at > cut_s]
        if not resumed or outcome.stream.due_s(last_lost) > cut_s + RECOVERY_DEADLINE_S:
            late.append(transfer.path)
        else:
            outages_s[transfer.path] = resumed[0] - cut_s
    link = plan.network.links[index]
    if found := objection(evidence):
        return Failover(evidence, found, outages_s)
    if late:
        cause = f"{len(late):,} paths, {label(late[0])} among them, did not deliver again within a second"
        return Failover(evidence, stall_doubt(evidence) or ("fail", cause), outages_s)
    lab.wait_in_sync(ROUND_TIMEOUT_S)
    if fault := audit(lab, rerouted):
        return Failover(evidence, ("fail", f"after the cut, {fault}"), outages_s)
    stranded = sum(transfer.affected for transfer in transfers) - len(outages_s)
    reason = (
        f"with {link.a} - {link.b} cut, {len(outages_s):,} paths delivered again after "
        f"{statistics.median(outages_s.values()) * 1000:.0f} ms (median)"
        + (f", {stranded:,} have no other metered path" if stranded else "")
        + f"; all {protected_frames(evidence):,} frames of the others arrived"
    )
    return Failover(evidence, ("pass", reason), outages_s)


def _link_to_cut(plan: Plan) -> tuple[int, Plan] | None:
    before = by_slot(plan)
    for link in sorted(plan.links, key=lambda link: -link.metered_bps):
        if link.link is not None and link.metered_bps:
            rerouted = reroute(plan, {link.link})
            if any(slot in before and path != before[slot] for slot, path in by_slot(rerouted).items()):
                return link.link, rerouted
    return None


def run(lab: Lab, duration_s: float, pcap: Path | None = None) -> tuple[Evidence, Finding]:
    """`cut_a_link`, as a scenario."""
    if not (failover := cut_a_link(lab, duration_s, pcap)):
        raise NothingToTest("no link in use has a metered way around it, so there is nothing to fail over to")
    return failover.evidence, failover.finding


SCENARIO = disruptive("failover", run, lasting=True)
