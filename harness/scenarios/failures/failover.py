"""`failover`: a link is cut under full load, and the controller moves its paths."""

import statistics
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from ....allocation import Plan, PlannedPath
from ...audit import audit
from ...domains.prediction import after_failure
from ...judging.evidence import Evidence, Finding
from ...judging.objections import protected_frames
from ...lab import Lab
from ...results import slot
from ...traffic.workload import full_load
from ..disruption import ROUND_TIMEOUT_S, by_slot, through
from ..scenario import NothingToTest, disruptive
from .link_failure import LinkFailure, busiest_links, fail_a_link, objection_after_failure

NO_WAY_ROUND = "no link in use has a metered way around it, so there is nothing to fail over to"


@dataclass(frozen=True)
class Failover:
    """A link's failure. `outages_s` has, for each moved path, the time until it had its guarantee again."""

    evidence: Evidence
    finding: Finding
    outages_s: Mapping[PlannedPath, float]
    failure: LinkFailure | None = None


def cut_a_link(
    lab: Lab, duration_s: float, pcap: Path | None = None, resolution_s: float = 0.1
) -> Failover | None:
    """Cut the busiest link whose paths have a way around it. None if there is no such link.

    Moved paths send at the lower of their two rates, in frames about `resolution_s` apart. The link stays
    down.
    """
    index = link_with_backups(lab.plan())
    return None if index is None else fail_over(lab, index, duration_s, pcap, resolution_s)


def link_with_backups(plan: Plan) -> int | None:
    """The busiest link whose failure moves a metered path to another metered one."""
    before = by_slot(plan)
    for index in busiest_links(plan):
        after = by_slot(after_failure(plan, index))
        if any(slot in before and path != before[slot] for slot, path in after.items()):
            return index
    return None


def fail_over(
    lab: Lab,
    index: int,
    duration_s: float,
    pcap: Path | None = None,
    resolution_s: float = 0.1,
    detection_s: float | None = None,
) -> Failover:
    """`fail_a_link`, and judge whether its paths got their guarantee back in time."""
    plan = lab.plan()
    after = by_slot(rerouted := after_failure(plan, index))
    transfers = [through(transfer, [after]) for transfer in full_load(plan, duration_s).transfers]
    failure = fail_a_link(lab, index, transfers, duration_s, pcap, resolution_s, detection_s)
    evidence, outages_s, late = failure.evidence, {}, {}
    for transfer, outcome in evidence.outcomes(lambda each: each.affected and slot(each.path) in after):
        if (outage_s := failure.guaranteed_again_s(outcome)) is None:
            late[transfer.path] = failure.stayed_out(outcome, detours_count=False)
        else:
            outages_s[transfer.path] = outage_s

    def judge() -> Finding:
        how_late = f"with their guarantee within {failure.deadline_s - failure.at_s:.3g} s"
        if found := objection_after_failure(evidence, late, how_late):
            return found
        lab.wait_in_sync(ROUND_TIMEOUT_S)
        if fault := audit(lab, rerouted):
            return "fail", f"after the failure, {fault}"
        link, how = plan.network.links[index], "cut" if detection_s is None else "silent"
        stranded = sum(transfer.affected for transfer in transfers) - len(outages_s)
        return "pass", (
            f"with {link.a} - {link.b} {how}, {len(outages_s):,} paths had their guarantee again after "
            f"{statistics.median(outages_s.values()) * 1000:.0f} ms (median)"
            + (f", {stranded:,} have no other metered path" if stranded else "")
            + f"; all {protected_frames(evidence):,} frames of the others arrived"
        )

    return Failover(evidence, judge(), outages_s, failure)


def run(lab: Lab, duration_s: float, pcap: Path | None = None) -> tuple[Evidence, Finding]:
    """`cut_a_link`, as a scenario."""
    if not (failover := cut_a_link(lab, duration_s, pcap)):
        raise NothingToTest(NO_WAY_ROUND)
    return failover.evidence, failover.finding


SCENARIO = disruptive("failover", run, lasting=True)
