"""Scenarios that disturb a fully loaded network: a link fails, the policy changes, the controller dies."""

from __future__ import annotations

import random
import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from ..allocation import Explicit, Hop, MachineError, Network, Plan, PlannedPath, make_plan
from ..allocation.failover import reroute
from ..allocation.units import MAX_FRAME_BYTES, exact
from . import loads
from .judge import Evidence, Finding, label, objection, protected_frames, stall_doubt
from .loads import Flow, Load
from .streams import LOST, MIN_FRAME_BYTES

if TYPE_CHECKING:
    from .emulation import Emulation

RECOVERY_DEADLINE_S = 1.0
_ROUND_TIMEOUT_S = 60
_LEAD_S = 0.5


@dataclass(frozen=True)
class Failover:
    """A link's failure. `outages_s` has, for each moved path, the time until it delivered again."""

    evidence: Evidence
    finding: Finding
    outages_s: Mapping[PlannedPath, float]


def failover(
    lab: Emulation, duration_s: float, pcap: Path | None = None, resolution_s: float = 0.1
) -> Failover | None:
    """Cut the link with the most paths that have a way around it. None if there is no such link.

    Moved paths send at the lower of their two rates, in frames about `resolution_s` apart. The link stays
    down.
    """
    plan = lab.plan()
    if not (choice := _link_to_cut(plan)):
        return None
    index, rerouted = choice
    after = _by_slot(rerouted)
    flows = [_through(flow, [after]) for flow in loads.full(plan, duration_s).flows]
    for n, flow in enumerate(flows):
        if flow.affected:
            size = min(max(int(flow.rate_bps * resolution_s / 8), 2 * MIN_FRAME_BYTES), MAX_FRAME_BYTES)
            flows[n] = replace(flow, max_frame_bytes=size)
    load = Load(tuple(flows))
    duration_s = max(duration_s, _LEAD_S + 3 * RECOVERY_DEADLINE_S)
    lab.start_traffic(load.streams(plan, duration_s), duration_s, pcap)
    time.sleep(_LEAD_S)
    cut_at = lab.set_link(index, up=False)
    evidence = Evidence(plan, load, lab.finish_traffic())
    cut_s = cut_at - evidence.measurement.started_at

    outages_s, late = {}, []
    for flow, outcome in evidence.outcomes(lambda flow: flow.affected and _slot(flow.path) in after):
        # A frame that was due at the very moment may have slipped through before the cut.
        last_lost = max((n for n, at in enumerate(outcome.arrivals_s) if at == LOST), default=-1)
        resumed = [at for at in outcome.arrivals_s[last_lost + 1 :] if at > cut_s]
        if not resumed or outcome.stream.due_s(last_lost) > cut_s + RECOVERY_DEADLINE_S:
            late.append(flow.path)
        else:
            outages_s[flow.path] = resumed[0] - cut_s
    link = plan.network.links[index]
    if found := objection(evidence):
        return Failover(evidence, found, outages_s)
    if late:
        cause = f"{len(late):,} paths, {label(late[0])} among them, did not deliver again within a second"
        return Failover(evidence, stall_doubt(evidence) or ("fail", cause), outages_s)
    stranded = sum(flow.affected for flow in flows) - len(outages_s)
    reason = (
        f"with {link.a} - {link.b} cut, {len(outages_s):,} paths delivered again after "
        f"{statistics.median(outages_s.values()) * 1000:.0f} ms (median)"
        + (f", {stranded:,} have no other metered path" if stranded else "")
        + f"; all {protected_frames(evidence):,} frames of the others arrived"
    )
    return Failover(evidence, ("pass", reason), outages_s)


def reload(
    lab: Emulation, duration_s: float, pcap: Path | None = None, rounds: int = 2
) -> tuple[Evidence, Finding]:
    """Reload `rounds` times, each with another random matrix entry lowered, and last with the original."""
    plan = lab.plan()
    chance = random.Random(0)
    hops = [hop for path in plan.paths if path.meter_kbps for hop in path.hops]
    networks = [
        _lowered(plan.network, chance.choice(hops), chance.randint(2, 8) / 10) for _ in range(rounds - 1)
    ]
    plans = [_by_slot(make_plan(network)) for network in networks]
    load = Load(tuple(_through(flow, plans) for flow in loads.full(plan, duration_s).flows))
    pending = [plan.network, *networks]

    def step() -> None:
        lab.reload(pending.pop(), wait=False)

    evidence, trouble = _under_load(lab, plan, load, duration_s, pcap, rounds, step)
    changed = sum(flow.affected for flow in load.flows)
    if found := trouble or objection(evidence):
        return evidence, found
    if not protected_frames(evidence):
        return evidence, ("inconclusive", "the policy change altered every path, so none was left to watch")
    frames = protected_frames(evidence)
    reason = f"{rounds} reloads changed {changed:,} paths; all {frames:,} frames of the others arrived"
    return evidence, ("pass", reason)


def restart(
    lab: Emulation, duration_s: float, pcap: Path | None = None, rounds: int = 1, meters: bool = True
) -> tuple[Evidence, Finding]:
    """Kill the controller with SIGKILL and start it again, `rounds` times."""
    plan = lab.plan()
    load = loads.full(plan, duration_s)
    lab.start_wiretap()
    evidence, trouble = _under_load(
        lab, plan, load, duration_s, pcap, rounds, lambda: lab.start_controller(meters, wait=False)
    )
    if changes := lab.finish_wiretap():
        return evidence, ("fail", f"the restarted controller sent {changes:,} flow and meter changes")
    reason = f"the restarted controller changed nothing; all {protected_frames(evidence):,} frames arrived"
    return evidence, trouble or objection(evidence) or ("pass", reason)


def _under_load(
    lab: Emulation,
    plan: Plan,
    load: Load,
    duration_s: float,
    pcap: Path | None,
    rounds: int,
    step: Callable[[], None],
) -> tuple[Evidence, Finding | None]:
    """Send until the switches are in sync after each round's `step`, and at least for the duration."""
    lab.start_traffic(load.streams(plan, duration_s), duration_s + rounds * 2 * _ROUND_TIMEOUT_S, pcap)
    end = time.monotonic() + duration_s
    time.sleep(_LEAD_S)
    trouble: Finding | None = None
    try:
        for _ in range(rounds):
            step()
            lab.wait_in_sync(_ROUND_TIMEOUT_S)
    except MachineError as error:
        trouble = "fail", str(error)
    time.sleep(max(_LEAD_S, end - time.monotonic()))
    return Evidence(plan, load, lab.finish_traffic(stop=True)), trouble


Slot = tuple[str, str, int]


def _slot(path: PlannedPath) -> Slot:
    return path.src, path.dst, path.rank


def _by_slot(plan: Plan) -> dict[Slot, PlannedPath]:
    return {_slot(path): path for path in plan.paths if path.meter_kbps}


def _through(flow: Flow, plans: Sequence[Mapping[Slot, PlannedPath]]) -> Flow:
    """The flow at a rate that is within its meter in each of the plans to come."""
    versions = [plan.get(_slot(flow.path)) for plan in plans]
    now = flow.path.hops, flow.path.meter_kbps
    if all(path and (path.hops, path.meter_kbps) == now for path in versions):
        return flow
    rate_bps = min([flow.rate_bps, *(path.meter_kbps * 1000 for path in versions if path)])
    return replace(flow, rate_bps=rate_bps, affected=True)


def _link_to_cut(plan: Plan) -> tuple[int, Plan] | None:
    before = _by_slot(plan)
    for load in sorted(plan.links, key=lambda load: -load.metered_bps):
        if load.link is not None and load.metered_bps:
            rerouted = reroute(plan, {load.link})
            if any(slot in before and path != before[slot] for slot, path in _by_slot(rerouted).items()):
                return load.link, rerouted
    return None


def _lowered(network: Network, hop: Hop, factor: float) -> Network:
    """The network with one matrix entry multiplied by `factor`, and every other exactly as it is."""
    matrix, interfaces = network.exact_matrix(hop.switch), network.interfaces[hop.switch]
    policy = Explicit(
        {
            (a.name, b.name): exact(
                matrix.entry(i, j) * (exact(factor) if (a.port, b.port) == hop[1:] else 1)
            )
            for i, a in enumerate(interfaces)
            for j, b in enumerate(interfaces)
            if matrix.entry(i, j)
        }
    )
    switches = (replace(s, policy=policy) if s.name == hop.switch else s for s in network.switches)
    return replace(network, switches=tuple(switches))
