"""`restart`: the controller dies under full load."""

from pathlib import Path

from ..judging.evidence import Evidence, Finding
from ..judging.objections import objection, protected_frames
from ..lab import Lab
from ..traffic.workload import full_load
from .disruption import ROUND_TIMEOUT_S, under_load
from .scenario import disruptive


def run(lab: Lab, duration_s: float, pcap: Path | None = None, rounds: int = 1) -> tuple[Evidence, Finding]:
    """Kill the controller with SIGKILL and start it again, `rounds` times."""

    def step(number: int) -> None:
        lab.start_controller(wait=False)
        lab.wait_in_sync(ROUND_TIMEOUT_S)

    lab.start_wiretap()
    evidence, trouble, _ = under_load(lab, full_load(lab.plan(), duration_s), duration_s, pcap, rounds, step)
    if trouble:
        return evidence, trouble
    if changes := lab.finish_wiretap():
        return evidence, ("fail", f"the restarted controller sent {changes:,} flow, meter and group changes")
    reason = f"the restarted controller changed nothing; all {protected_frames(evidence):,} frames arrived"
    return evidence, objection(evidence) or ("pass", reason)


SCENARIO = disruptive("restart", run)
