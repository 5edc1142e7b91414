"""`liar`: one domain breaks every rule, and the paths that do not cross it lose nothing.

It drops its meters and pacers, forges route headers, and announces absurd offers. Those can draw paths to it,
as in all of BGP, so the traffic starts once the other domains have settled. Then its hosts flood with the
guaranteed DSCP.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

from ...allocation import Plan, PlannedPath
from ..domains.prediction import SplitPlan
from ..judging.evidence import Evidence, Finding
from ..judging.objections import objection, protected_frames
from ..lab import Lab
from ..results import slot
from ..traffic.streams import LinkCounts, QueueCounts
from ..traffic.workload import Transfer, Workload
from .scenario import NothingToTest, Round, Scenario, Trial

_FLOOD_FACTOR = 3


def choose_liar(plan: SplitPlan) -> str | None:
    """The domain whose hosts' traffic meets the most paths that do not cross it. None if none does."""
    metered = [(path, plan.domains_on(path)) for path in plan.paths if path.meter_kbps]

    def within_reach(name: str) -> int:
        flooded = {port for path, domains in metered if domains[0] == name for port in path.outlets}
        return sum(name not in domains and not flooded.isdisjoint(path.outlets) for path, domains in metered)

    return max(filter(within_reach, plan.parts.domains), key=within_reach, default=None)


def workload(plan: SplitPlan, liar: str) -> Workload:
    """Every path of another domain at its rate. The liar sends three times what the borders pass."""
    transfers, flooded = [], set()
    for path in (path for path in plan.paths if path.meter_kbps):
        domains = plan.domains_on(path)
        if domains[0] != liar:
            transfers.append(Transfer(path, 1000 * path.meter_kbps, affected=liar in domains))
        elif (
            (meters := plan.at_borders[slot(path)])
            and len(meters) == len(domains) - 1
            and meters[0] not in flooded
        ):
            flooded.add(first := meters[0])
            policed: PlannedPath = replace(path, meter_kbps=first.meter_kbps, burst_kbit=first.burst_kbit)
            transfers.append(
                Transfer(policed, _FLOOD_FACTOR * 1000 * first.meter_kbps, compliant=False, affected=True)
            )
    return Workload(tuple(transfers))


def workloads(plan: Plan, duration_s: float) -> list[Workload]:
    """About what `run` sends, which has the lies to follow."""
    return [workload(plan, liar)] if isinstance(plan, SplitPlan) and (liar := choose_liar(plan)) else []


def run(trial: Trial) -> Iterator[Round]:
    """Afterwards the liar is honest again."""
    lab, honest = trial.lab, trial.lab.plan()
    assert isinstance(honest, SplitPlan)
    if not (liar := choose_liar(honest)):
        raise NothingToTest("no domain's traffic meets a path that does not cross it")
    plan = lab.start_lying(liar)
    assert isinstance(plan, SplitPlan)
    sent = workload(plan, liar)
    lab.fill_buckets()
    measurement = lab.measure(sent.streams(plan, trial.duration_s), trial.duration_s, trial.pcap)
    policed = _dropped_at_borders(lab, plan, liar)
    lab.stop_lying(liar)
    # What the liar's own queues drop is its own affair.
    homes, nothing = plan.parts.homes(), LinkCounts(QueueCounts(0, 0), QueueCounts(0, 0))
    links = {
        port: nothing if homes[port[0]] == liar else counts for port, counts in measurement.links.items()
    }
    evidence = Evidence(plan, sent, replace(measurement, links=links))
    yield evidence, judge(evidence, liar, policed)


def judge(evidence: Evidence, liar: str, policed: int) -> Finding:
    """The others lose nothing, and the flood was real: the borders have `policed` so many of its frames."""
    if found := objection(evidence):
        return found
    if not (frames := protected_frames(evidence)):
        return "inconclusive", f"the lies of {liar} drew every path to it, so none was left to protect"
    if not policed:
        return "inconclusive", f"the flood of {liar} exceeded no meter at a border; raise --duration"
    return "pass", (
        f"beside {liar}, which lies, the borders dropped {policed:,} frames; "
        f"all {frames:,} frames of the paths that do not cross it arrived"
    )


def _dropped_at_borders(lab: Lab, plan: SplitPlan, liar: str) -> int:
    """By the meters of the switches next to the liar, since their buckets were filled."""
    ports = plan.parts.domains[liar].network.borders
    switches = {plan.network.interface(port.switch, port.port).peer for port in ports}
    shown = "".join(lab.ofctl(switch, "meter-stats") for switch in switches)
    return sum(map(int, re.findall(r"^\d+: packet_count:(\d+)", shown, re.MULTILINE)))


SCENARIO = Scenario("liar", workloads, run, domains=True)
