"""The main job: emulate a network, load it, and say whether the guarantee held."""

from __future__ import annotations

import signal
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ..allocation import InputError, Network, Plan
from ..allocation.errors import WrongTypeError, listed
from ..allocation.model.building.assembly import check_deployable
from ..allocation.units import check_positive, is_between
from ..domains.cutting import left_behind, named_domains
from ..topologies.saving import make_folder
from .audit import audit, audit_again
from .domains.prediction import SplitPlan, plan_for_lab, with_domains
from .judging.variety import kinds_in
from .lab import Lab, open_idle_lab
from .lab.largest_scale import heaviest, largest_scale
from .lab.machine import check_machine
from .options import DEFAULT_DURATION_S, LabOptions, Scale, check_scale
from .page_relay import open_pages
from .passes import (
    Announce,
    account_for_paths,
    add_small_paths,
    audit_unscaled,
    failed_by,
    run_audited,
    run_pass,
)
from .results import ScenarioResult, Verification
from .scenarios import DEFAULT_SCENARIOS, IN_RUNNING_ORDER, SCENARIOS, find_scenario
from .scenarios.scenario import Trial
from .traffic.scale import pick_scale, single_transfers
from .traffic.workload import Workload

_MAX_DURATION_S = 3600


def verify(
    network: Network,
    scenarios: Sequence[str] = DEFAULT_SCENARIOS,
    *,
    duration_s: float = DEFAULT_DURATION_S,
    scale: Scale = None,
    options: LabOptions | None = None,
    pcap: Path | None = None,
    progress: Announce = lambda _: None,
) -> Verification:
    """Run the scenarios on an emulation of `network`. Needs root.

    Without `scale`, the capacities are scaled down to what this machine carries with ease, and "max" finds
    the most that it carries. With `pcap`, what each host receives is saved in that folder. A failed check is
    a verdict, not an exception. With several domains, the default scenarios include `liar`, and with express
    lanes `express`.
    """
    options = options or LabOptions()
    network, named = _as_run(network, options, progress), scale not in (None, "max")
    if options.controller or options.queue_kind != "planned":
        raise InputError("verify tests gmanet's controller and its planned queues: for others, use open_lab")
    domains = len(set(named_domains(network).values()))
    suiting = {"liar": domains > 1, "express": any(lane.express for lane in network.lanes)}
    more = tuple(name for name, suits in suiting.items() if suits and scenarios is DEFAULT_SCENARIOS)
    scenarios = listed("the scenarios", scenarios) + more
    for name in scenarios:
        find_scenario(name).check_domains(domains)
        find_scenario(name).check_machine()
    if not scenarios:
        raise InputError(f"name at least one scenario of {', '.join(SCENARIOS)}")
    if not is_between(duration_s, 1, _MAX_DURATION_S):
        raise InputError(f"the duration must be 1 to {_MAX_DURATION_S} seconds, not {duration_s!r}")
    if pcap:
        make_folder(pcap := Path(pcap))
    chosen = [scenario for scenario in IN_RUNNING_ORDER if scenario.name in scenarios]

    def work(plan: Plan) -> Iterable[Workload]:
        return (workload for scenario in chosen for workload in scenario.workloads(plan, duration_s))

    with _built(network, scale, options, work, progress) as (lab, own_plan, first_scale):
        fault = audit_unscaled(lab, first_scale, progress)
        plan = lab.plan()
        if pcap:
            _list_aliases(lab, progress)
        trial = Trial(lab, plan, duration_s, pcap and pcap.resolve())
        # A scenario that leaves a link down comes after the further passes, which need the whole network.
        last = [scenario for scenario in chosen if scenario.lasting]
        first = [scenario for scenario in chosen if not scenario.lasting]
        results = run_pass(trial, first, progress, with_stacks=True)
        beyond = add_small_paths(trial, own_plan, first_scale, results, progress) if not named else set()
        if last and lab.plan().network != plan.network:
            lab.start(first_scale)
        results |= run_pass(trial, last, progress)
        left_out = bool(lab.delays_refused())
    listed_results = tuple(failed_by(fault, results[name]) for name in SCENARIOS if name in results)
    too_small = sum(not path.meter_kbps for path in own_plan.paths)
    kinds = tuple(kinds_in(own_plan))
    result = Verification(plan, first_scale, listed_results, too_small, kinds=kinds, delays_left_out=left_out)
    return account_for_paths(result, own_plan, named, beyond)


def interact(
    network: Network,
    *,
    scale: Scale = None,
    options: LabOptions | None = None,
    progress: Announce = lambda _: None,
    page_port: int | None = None,
) -> None:
    """Emulate `network`, and hand standard input to Mininet's prompt until it ends. Needs root.

    With a `page_port`, the live page is offered there on the machine's loopback, and `progress` is told.
    """
    options = options or LabOptions()
    network = _as_run(network, options, progress)
    with (
        open_pages(network, page_port) as pages,
        _built(network, scale, pages.adjusted(options), single_transfers, progress) as (lab, plan, scale),
    ):
        lab.start(scale)
        _list_aliases(lab, progress)
        for name, (file, http) in lab.domain_addresses().items() if isinstance(plan, SplitPlan) else ():
            progress(f"Domain {name} has the file {file}. See it with: sh gmanet status --http {http}")
        pages.offer(lab, progress)
        # At the prompt, Ctrl-C interrupts the running command, not the lab.
        previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            lab.prompt()
        finally:
            signal.signal(signal.SIGINT, previous)


def _as_run(network: Network, options: LabOptions, progress: Announce) -> Network:
    check_deployable(network)
    if not isinstance(options, LabOptions):
        raise WrongTypeError("the options", "a LabOptions", options)
    found = with_domains(network, options.domains)
    for remark in left_behind(network) if found is not network else ():
        progress(f"warning: {remark}")
    return found


@contextmanager
def _built(
    network: Network,
    scale: Scale,
    options: LabOptions,
    work: Callable[[Plan], Iterable[Workload]],
    progress: Announce,
) -> Iterator[tuple[Lab, Plan, float]]:
    check_scale(scale)
    if scale is not None and scale != "max":
        network.scaled(scale)  # Refuses a bad scale before anything starts.
    plan = plan_for_lab(network)
    check_machine()
    where = f" in {len(plan.parts.domains)} domains" if isinstance(plan, SplitPlan) else ""
    progress(f"Starting {len(network.switches)} switches and {len(network.hosts)} hosts{where} ...")
    with open_idle_lab(network, options) as lab:
        if scale is None or scale == "max":
            safe = pick_scale(lab.speed(), work(plan), options.meters, network.max_frame_bytes)
            scale = largest_scale(lab, safe, heaviest(lab, work, options.meters), progress) if scale else safe
            progress(f"Scale {scale:g}: every capacity is multiplied by this to suit the machine (--scale).")
        yield lab, plan, scale


def run_scenario(
    lab: Lab,
    name: str,
    duration_s: float = DEFAULT_DURATION_S,
    pcap: Path | None = None,
) -> ScenarioResult:
    """Run one scenario between two audits. `control` leaves the meters out until the next scenario."""
    scenario = find_scenario(name)
    scenario.check_domains(len(set(named_domains(lab.plan().network).values())))
    check_positive("the duration", duration_s)
    lab.use_meters(scenario.metered)
    fault = audit(lab, lab.plan())
    result = run_audited(scenario, Trial(lab, lab.plan(), duration_s, pcap), fault)
    return result if fault or scenario.lasting else failed_by(audit_again(lab, with_stacks=True), result)


def _list_aliases(lab: Lab, progress: Announce) -> None:
    for name, alias in lab.aliases().items():
        if name != alias:
            progress(f"{name} is called {alias} in the lab.")
