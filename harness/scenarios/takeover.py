"""`takeover`: the leader of two controllers dies under full load, and then its successor freezes."""

from dataclasses import replace
from pathlib import Path

from ..judging.evidence import Evidence, Finding
from ..judging.objections import objection, protected_frames
from ..lab import Lab
from ..lab.daemons.etcd import etcd_program
from ..traffic.workload import full_load
from .disruption import ROUND_TIMEOUT_S, under_load
from .scenario import disruptive

MOST_S = 5


def run(lab: Lab, duration_s: float, pcap: Path | None = None, rounds: int = 1) -> tuple[Evidence, Finding]:
    """In each round, kill the leader and start it again, and then freeze the leader and wake it."""
    waits_s: list[float] = []

    def step(number: int) -> str | None:
        stopped_at = lab.freeze_leader() if number % 2 else lab.kill_leader()
        waits_s.append(lab.wait_for_leader(ROUND_TIMEOUT_S) - stopped_at)
        before = lab.status()["election"]
        lab.revive_controllers()
        lab.wait_in_sync(ROUND_TIMEOUT_S)
        if lab.status()["election"]["generation"] != before["generation"]:
            return "the former leader disturbed its successor when it came back"
        return None

    lab.start_wiretap()
    try:
        lab.use_standby(True)
        workload = full_load(lab.plan(), duration_s)
        evidence, trouble, _ = under_load(lab, workload, duration_s, pcap, 2 * rounds, step)
        changes = lab.finish_wiretap()
    finally:
        lab.use_standby(False)
    if trouble:
        return evidence, trouble
    if changes:
        return evidence, ("fail", f"the controllers sent {changes:,} flow, meter and group changes")
    led = f"the standby led after {max(waits_s):.1f} s"
    if max(waits_s) > MOST_S:
        return evidence, ("fail", f"{led}, and should within {MOST_S} s")
    reason = f"{led} and changed nothing; all {protected_frames(evidence):,} frames arrived"
    return evidence, objection(evidence) or ("pass", reason)


SCENARIO = replace(disruptive("takeover", run), check_machine=etcd_program, domains=False)
