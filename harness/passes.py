"""A pass is the audit and the scenarios at one scale. Paths that it cannot meter get further passes."""

from __future__ import annotations

from collections.abc import Callable, Container, Sequence
from dataclasses import replace
from functools import reduce

from ..allocation import Plan
from ..topologies.saving import make_folder
from .audit import audit, audit_again, audit_reach
from .lab import Lab
from .results import ScenarioResult, Slot, Verification, slot
from .scenarios import IN_RUNNING_ORDER, find_scenario
from .scenarios.scenario import NothingToTest, Scenario, Trial
from .traffic.scale import pick_scale

Announce = Callable[[str], None]
"""Hears a sentence about each step."""


def run_pass(
    trial: Trial, scenarios: Sequence[Scenario], progress: Announce, *, with_stacks: bool = False
) -> dict[str, ScenarioResult]:
    """Run scenarios between two audits, at the lab's scale. `trial.pcap` is the captures' folder."""
    if not scenarios:
        return {}
    trial.lab.use_meters(True)
    progress("Reading the switches back ...")
    fault, results = audit(trial.lab, trial.lab.plan()), {}
    for scenario in scenarios:
        progress(f"Scenario {scenario.name} ...")
        results[scenario.name] = run_audited(
            scenario, replace(trial, pcap=trial.pcap and trial.pcap / scenario.name), fault
        )
    # A lasting scenario has audited the network that it leaves.
    if fault or scenarios[-1].lasting:
        return results
    progress("Reading the switches back again ...")
    fault = audit_again(trial.lab, with_stacks=with_stacks)
    return {name: failed_by(fault, result) for name, result in results.items()}


def add_small_paths(
    trial: Trial, own_plan: Plan, scale: float, results: dict[str, ScenarioResult], progress: Announce
) -> set[Slot]:
    """Add to `results` the paths that have no meter at `scale`. Returns those that are beyond this machine.

    Only those paths send, so the machine can carry a larger scale. That may leave still smaller ones.
    """
    lab = trial.lab
    scenarios = [scenario for scenario in IN_RUNNING_ORDER if scenario.per_path and scenario.name in results]
    left = {slot(path) for path in own_plan.paths if path.meter_kbps}
    while scenarios and (left := left - {slot(path) for path in lab.plan().paths if path.meter_kbps}):
        senders = _only(own_plan, left)
        work = (workload for each in scenarios for workload in each.workloads(senders, trial.duration_s))
        larger = pick_scale(lab.speed(), work, lab.use_meters(True), own_plan.network.max_frame_bytes)
        if larger <= scale or max(path.allocation_bps for path in senders.paths) * larger < 1000:
            return left
        progress(
            f"Scale {(scale := larger):g}: a further pass for {len(left):,} paths that had no meter so far."
        )
        lab.start(scale)
        folder = trial.pcap and trial.pcap / f"scale-{scale:g}"
        if folder:
            make_folder(folder)
        further = Trial(lab, _only(lab.plan(), left), trial.duration_s, folder)
        for name, result in run_pass(further, scenarios, progress).items():
            paths = tuple(replace(path, scale=scale) for path in result.paths)
            result = replace(result, reason=f"at scale {scale:g}, {result.reason}", paths=paths, links=())
            results[name] = results[name].merged(result) if results[name].paths else result
    return set()


def account_for_paths(result: Verification, own_plan: Plan, named: bool, beyond: set[Slot]) -> Verification:
    """The result, with why paths that have a meter in `own_plan` were not tested, or how many lack a reason.

    It looks at what was sent, not at what the passes meant to send. `named` is whether the user chose the
    scale, and `beyond` is from `add_small_paths`.
    """
    untested = {slot(path) for path in own_plan.paths if path.meter_kbps} - result.tested
    small = {slot(path) for path in result.plan.paths if not path.meter_kbps}
    if named:
        excused, reason = small, "have no meter at the scale that was named"
    elif not any(find_scenario(scenario.name).per_path for scenario in result.scenarios):
        excused, reason = small, "have no meter at this scale, and no chosen scenario has further passes"
    else:
        excused, reason = beyond, "have no meter at any scale that this machine can carry"
    return replace(
        result, overlooked=len(untested - excused), untested_reason=reason if untested & excused else ""
    )


def _outwait_false_alarms(lab: Lab) -> None:
    """At a BFD interval that the user has named, a stall may just have moved paths."""
    if lab.bfd_interval_s():
        lab.wait_for_links()


def _only(plan: Plan, slots: Container[Slot]) -> Plan:
    return replace(plan, paths=tuple(path for path in plan.paths if slot(path) in slots))


def run_audited(scenario: Scenario, trial: Trial, fault: str | None) -> ScenarioResult:
    """One scenario. The audit's `fault` fails it, but its traffic is still sent, to show what that does."""
    metered, paths = trial.lab.use_meters(scenario.metered), trial.senders.paths
    _outwait_false_alarms(trial.lab)
    try:
        if not paths:
            raise NothingToTest("no pair of hosts has a guaranteed path, so there is nothing to send")
        if not any(path.meter_kbps for path in paths):
            raise NothingToTest("every path is below the 1 kbps that a meter needs; raise --scale")
        rounds = (evidence.result(scenario.name, found, metered) for evidence, found in scenario.run(trial))
        result = reduce(ScenarioResult.merged, rounds)
    except NothingToTest as reason:
        result = ScenarioResult(scenario.name, "inconclusive", str(reason), metered, 0.0, (), ())
    return failed_by(fault, result)


def audit_unscaled(lab: Lab, scale: float, progress: Announce) -> str | None:
    """Try the network at its own capacities, and then start it at `scale`.

    No traffic can load those capacities, but a fault may show only there. And the hosts' stacks are quick
    there.
    """
    lab.start(1)
    if scale != 1:
        progress("Reading the switches back, at the network's own capacities ...")
    fault = scale != 1 and audit(lab, lab.plan())
    progress("Trying every pair of hosts ...")
    fault = f"at the network's own capacities, {fault}" if fault else audit_reach(lab)
    if scale != 1:
        lab.start(scale)
    return fault


def failed_by(fault: str | None, result: ScenarioResult) -> ScenarioResult:
    """The result, failed by the audit's `fault` if there is one."""
    if not fault:
        return result
    return replace(
        result, verdict="fail", reason=f"{fault}; {result.reason}" if result.verdict == "fail" else fault
    )
