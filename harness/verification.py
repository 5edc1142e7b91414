"""The main job: emulate a network, load it, and say whether the guarantee held."""

from __future__ import annotations

import signal
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ..allocation import InputError, Network, Plan, make_plan
from ..allocation.errors import listed
from ..allocation.model.build import check_deployable
from ..allocation.units import check_positive, is_between
from .lab import Lab, open_idle_lab
from .lab.machine import check_machine
from .options import DEFAULT_DURATION_S, LabOptions
from .results import ScenarioResult, Verification
from .scenarios import DEFAULT_SCENARIOS, IN_RUNNING_ORDER, SCENARIOS, find_scenario
from .scenarios.scenario import NothingToTest
from .traffic.scale import pick_scale, single_transfers
from .traffic.workload import Workload

Announce = Callable[[str], None]
"""Hears a sentence about each step."""

_MAX_DURATION_S = 3600


def verify(
    network: Network,
    scenarios: Sequence[str] = DEFAULT_SCENARIOS,
    *,
    duration_s: float = DEFAULT_DURATION_S,
    scale: float | None = None,
    options: LabOptions | None = None,
    pcap: Path | None = None,
    progress: Announce = lambda _: None,
) -> Verification:
    """Run the scenarios on an emulation of `network`. Needs root.

    Without `scale`, the capacities are scaled down to what this machine can carry. With `pcap`, what each
    host receives is saved in that folder. A failed check is a verdict, not an exception.
    """
    options = options or LabOptions()
    scenarios = listed("the scenarios", scenarios)
    for name in scenarios:
        find_scenario(name)
    if not scenarios:
        raise InputError(f"name at least one scenario of {', '.join(SCENARIOS)}")
    if not is_between(duration_s, 1, _MAX_DURATION_S):
        raise InputError(f"the duration must be 1 to {_MAX_DURATION_S} seconds, not {duration_s!r}")
    if pcap:
        pcap = Path(pcap)
        try:
            pcap.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{pcap}: cannot make this folder: {error.strerror}") from None
    chosen = [scenario for scenario in IN_RUNNING_ORDER if scenario.name in scenarios]

    def work(plan: Plan) -> Iterable[Workload]:
        return (scenario.workload(plan, duration_s) for scenario in chosen)

    with _started(network, scale, options, work, progress) as (lab, scale):
        plan = lab.plan()
        if pcap:
            _list_aliases(lab, progress)
        results = []
        for name in (scenario.name for scenario in chosen):
            progress(f"Scenario {name} ...")
            results.append(run_scenario(lab, name, duration_s, pcap and pcap.resolve() / name))
    return Verification(plan, scale, tuple(sorted(results, key=lambda result: SCENARIOS.index(result.name))))


def interact(
    network: Network,
    *,
    scale: float | None = None,
    options: LabOptions | None = None,
    progress: Announce = lambda _: None,
) -> None:
    """Emulate `network`, and hand standard input to Mininet's prompt until it ends. Needs root."""
    with _started(network, scale, options or LabOptions(), single_transfers, progress) as (lab, _):
        _list_aliases(lab, progress)
        # At the prompt, Ctrl-C interrupts the running command, not the lab.
        previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            lab.prompt()
        finally:
            signal.signal(signal.SIGINT, previous)


@contextmanager
def _started(
    network: Network,
    scale: float | None,
    options: LabOptions,
    work: Callable[[Plan], Iterable[Workload]],
    progress: Announce,
) -> Iterator[tuple[Lab, float]]:
    check_deployable(network)
    if scale is not None:
        network.scaled(scale)  # Refuses a bad scale before anything starts.
    plan = make_plan(network)
    check_machine()
    progress(f"Starting {len(network.switches)} switches and {len(network.hosts)} hosts ...")
    with open_idle_lab(network, options) as lab:
        if scale is None:
            scale = pick_scale(lab.speed(), work(plan), options.meters)
            progress(f"Scale {scale:g}: every capacity is multiplied by this to suit the machine (--scale).")
        lab.start(scale)
        yield lab, scale


def run_scenario(
    lab: Lab,
    name: str,
    duration_s: float = DEFAULT_DURATION_S,
    pcap: Path | None = None,
) -> ScenarioResult:
    """Run one scenario in an open lab. `control` leaves the meters out until the next scenario."""
    scenario = find_scenario(name)
    check_positive("the duration", duration_s)
    plan = lab.plan()
    metered = lab.use_meters(scenario.metered)

    def untested(reason: str) -> ScenarioResult:
        return ScenarioResult(name, "inconclusive", reason, metered, 0.0, (), ())

    if not plan.paths:
        return untested("no pair of hosts has a guaranteed path, so there is nothing to send")
    if not any(path.meter_kbps for path in plan.paths):
        return untested("every path is below the 1 kbps that a meter needs; raise --scale")
    try:
        evidence, finding = scenario.run(lab, duration_s, pcap)
    except NothingToTest as reason:
        return untested(str(reason))
    return evidence.result(name, finding, metered)


def _list_aliases(lab: Lab, progress: Announce) -> None:
    for name, alias in lab.aliases().items():
        if name != alias:
            progress(f"{name} is called {alias} in the lab.")
