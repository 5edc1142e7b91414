"""`orphan`: a link is cut under full load while no controller runs."""

import statistics
from dataclasses import replace
from pathlib import Path

from ....allocation import Plan
from ....allocation.model.network import connected_parts
from ...judging.evidence import Finding
from ...judging.objections import label, objection, protected_frames
from ...lab import Lab
from ...traffic.streams import LOST
from ...traffic.workload import Transfer, full_load
from ..disruption import ROUND_TIMEOUT_S
from ..scenario import NothingToTest, Round, disruptive
from .link_failure import LinkFailure, busiest_links, crosses, fail_a_link, objection_after_failure


def link_with_detour(plan: Plan) -> int | None:
    """The busiest link without which the network still hangs together."""
    network, links = plan.network, plan.network.links
    parts = len(connected_parts(network))
    for index in busiest_links(plan):
        without = replace(network, links=links[:index] + links[index + 1 :])
        if len(connected_parts(without)) == parts:
            return index
    return None


def fail_orphaned(
    lab: Lab,
    index: int,
    duration_s: float,
    pcap: Path | None = None,
    resolution_s: float = 0.1,
    detection_s: float | None = None,
    flooded: bool = False,
) -> LinkFailure:
    """Kill the controller, and `fail_a_link`. Its paths keep their rates, which may overload the detour.

    With `flooded` it is overloaded for sure: one of them also sends more best effort than any link carries.
    """
    plan = lab.plan()
    transfers = [
        replace(transfer, affected=crosses(plan, transfer.path, index))
        for transfer in full_load(plan, duration_s).transfers
    ]
    if flooded:
        # Best effort follows a pair's first path, and the shortest is held up least before the link.
        firsts = (each.path for each in transfers if each.affected and not each.path.rank)
        rate_bps = 1.2 * max(link.capacity_bps for link in plan.links if link.link is not None)
        path = min(firsts, key=lambda path: len(path.hops))
        transfers.append(Transfer(path, rate_bps, guaranteed=False, compliant=False))
    lab.kill_controller()
    return fail_a_link(lab, index, transfers, duration_s, pcap, resolution_s, detection_s)


def judge(failure: LinkFailure) -> Finding:
    """Other paths lose nothing. The link's own arrive as best effort, as far as the detour has room."""
    evidence, link = failure.evidence, failure.evidence.plan.network.links[failure.index]
    losers, outages_s = {}, []
    reached: dict[bool, bool] = {}
    for transfer, outcome in failure.crossing():
        later = [n for n, sent_s in enumerate(outcome.departures_s) if sent_s > failure.deadline_s]
        if any(outcome.arrivals_s[n] != LOST for n in later):
            cause = f"{label(transfer.path)} kept its DSCP on a detour, where it has no allocation"
            return objection(evidence) or ("fail", cause)
        if any(n not in outcome.demoted_s for n in later):
            losers[transfer.path] = failure.stayed_out(outcome, detours_count=True)
        if outcome.demoted_s:
            outages_s.append(min(outcome.demoted_s.values()) - failure.at_s)
        direction = (link.a, link.a_port) in transfer.path.outlets
        reached[direction] = reached.get(direction, False) or bool(outcome.demoted_s)
    # Best effort is owed nothing once a queue is full.
    queues = (link.best_effort for link in evidence.measurement.links.values())
    had_room = not any(queue.dropped or queue.waiting for queue in queues)
    if found := objection_after_failure(evidence, losers if had_room else {}, "by a detour"):
        return found
    if not all(reached.values()):
        return "inconclusive", f"a detour of {link.a} - {link.b} had no room for a single frame"
    return "pass", (
        f"with {link.a} - {link.b} dead and no controller, {len(outages_s):,} paths delivered again as best "
        f"effort after {statistics.median(outages_s) * 1000:.0f} ms (median)"
        + (f", {len(losers):,} lost frames on the overloaded detour" if losers else "")
        + f"; all {protected_frames(evidence):,} frames of the others arrived"
    )


def run(lab: Lab, duration_s: float, pcap: Path | None = None) -> Round:
    """Afterwards the link is mended, and a controller started."""
    if (index := link_with_detour(lab.plan())) is None:
        raise NothingToTest("no link in use has a way around it, so there is no detour to take")
    failure = fail_orphaned(lab, index, duration_s, pcap)
    lab.set_link(index, up=True)
    lab.start_controller(wait=False)
    lab.wait_for_links(ROUND_TIMEOUT_S)
    return failure.evidence, judge(failure)


SCENARIO = replace(disruptive("orphan", run), domains=False)
