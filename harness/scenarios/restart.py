"""`restart`: the controller dies under full load."""

from collections import Counter
from pathlib import Path

from ..domains.prediction import SplitPlan
from ..judging.evidence import Evidence, Finding
from ..judging.objections import objection, protected_frames
from ..lab import Lab
from ..traffic.workload import full_load
from .disruption import ROUND_TIMEOUT_S, under_load
from .scenario import disruptive


def run(lab: Lab, duration_s: float, pcap: Path | None = None, rounds: int = 1) -> tuple[Evidence, Finding]:
    """Kill the controller with SIGKILL and start it again, `rounds` times.

    With domains it is that of the one which most paths cross, and the others must change nothing either.
    """
    plan, domain = lab.plan(), None
    if isinstance(plan, SplitPlan):
        crossed = Counter(name for path in plan.paths for name in plan.domains_on(path))
        domain = max(plan.parts.domains, key=crossed.__getitem__)

    def others_changes() -> int:
        others = (each for name, each in lab.status()["domains"].items() if name != domain) if domain else ()
        return sum(sum(each["changes_sent"].values()) for each in others)

    def step(number: int) -> None:
        lab.start_controller(wait=False, domain=domain)
        lab.wait_in_sync(ROUND_TIMEOUT_S)

    before = others_changes()
    lab.start_wiretap()
    evidence, trouble, _ = under_load(lab, full_load(plan, duration_s), duration_s, pcap, rounds, step)
    if trouble:
        return evidence, trouble
    if changes := lab.finish_wiretap():
        return evidence, ("fail", f"the restarted controller sent {changes:,} flow, meter and group changes")
    if changes := others_changes() - before:
        return evidence, ("fail", f"the restart made other domains send {changes:,} flow and meter changes")
    reason = f"the restarted controller changed nothing; all {protected_frames(evidence):,} frames arrived"
    return evidence, objection(evidence) or ("pass", reason)


SCENARIO = disruptive("restart", run)
