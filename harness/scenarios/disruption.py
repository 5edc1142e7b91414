"""Scenarios that disturb a fully loaded network: a link fails, the policy changes, the controller dies."""

from __future__ import annotations

import random
import statistics
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from ...allocation import Explicit, Hop, MachineError, Network, Plan, PlannedPath, make_plan
from ...allocation.failover import reroute
from ...allocation.units import MAX_FRAME_BYTES, exact
from ..judging.evidence import Evidence, Finding, label, objection, protected_frames, stall_doubt
from ..traffic import workload as loads
from ..traffic.streams import LOST, MIN_FRAME_BYTES
from ..traffic.workload import Flow, Load

if TYPE_CHECKING:
    from ..lab.emulation import Emulation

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
    lab: Emulation, duration_s: float, pcap: Path | None = None, rounds: int = 2, metered: bool = True
) -> tuple[Evidence, Finding]:
    """Reload `rounds` times, each with another random matrix entry lowered, and last with the original."""
    plan = lab.plan()
    chance = random.Random(0)
    hops = [hop for path in plan.paths if path.meter_kbps for hop in path.hops]
    lowered = (
        _lowered(plan.network, chance.choice(hops), chance.randint(2, 8) / 10) for _ in range(rounds - 1)
    )
    plans = [*map(make_plan, lowered), plan]
    slots = [_by_slot(each) for each in plans]
    load = Load(tuple(_through(flow, slots) for flow in loads.full(plan, duration_s).flows))

    def step(number: int) -> str | None:
        lab.reload(plans[number].network, wait=False)
        lab.wait_in_sync(_ROUND_TIMEOUT_S)
        return _wrong_meters(lab, plans[number]) if metered else None

    evidence, trouble, settled_s = _under_load(lab, load, duration_s, pcap, rounds, step)
    if found := trouble or objection(evidence):
        return evidence, found
    changed = evidence.outcomes(lambda flow: flow.affected)
    for flow, outcome in changed:
        if LOST in outcome.arrivals_s[outcome.stream.frames_in(settled_s) :]:
            cause = f"{label(flow.path)} still lost frames after the last reload"
            return evidence, stall_doubt(evidence) or ("fail", cause)
    frames = protected_frames(evidence)
    others = f"all {frames:,} frames of the others arrived" if frames else "there are no others"
    return evidence, ("pass", f"{rounds} reloads changed {len(changed):,} paths; {others}")


def restart(
    lab: Emulation, duration_s: float, pcap: Path | None = None, rounds: int = 1
) -> tuple[Evidence, Finding]:
    """Kill the controller with SIGKILL and start it again, `rounds` times."""

    def step(number: int) -> None:
        lab.start_controller(wait=False)
        lab.wait_in_sync(_ROUND_TIMEOUT_S)

    lab.start_wiretap()
    evidence, trouble, _ = _under_load(
        lab, loads.full(lab.plan(), duration_s), duration_s, pcap, rounds, step
    )
    if trouble:
        return evidence, trouble
    if changes := lab.finish_wiretap():
        return evidence, ("fail", f"the restarted controller sent {changes:,} flow and meter changes")
    reason = f"the restarted controller changed nothing; all {protected_frames(evidence):,} frames arrived"
    return evidence, objection(evidence) or ("pass", reason)


def _under_load(
    lab: Emulation,
    load: Load,
    duration_s: float,
    pcap: Path | None,
    rounds: int,
    step: Callable[[int], str | None],
) -> tuple[Evidence, Finding | None, float]:
    """Keep sending through each round's `step`, which returns what went wrong, and at least for the duration.

    Also returns when the last step was over, in the measurement's time.
    """
    plan = lab.plan()
    lab.start_traffic(load.streams(plan, duration_s), duration_s + rounds * 2 * _ROUND_TIMEOUT_S, pcap)
    end = time.monotonic() + duration_s
    time.sleep(_LEAD_S)
    try:
        cause = next(filter(None, map(step, range(rounds))), None)
    except MachineError as error:
        cause = str(error)
    settled_at = time.time()
    time.sleep(max(_LEAD_S, end - time.monotonic()))
    measurement = lab.finish_traffic(stop=True)
    trouble: Finding | None = ("fail", cause) if cause else None
    return Evidence(plan, load, measurement), trouble, settled_at - measurement.started_at


def _wrong_meters(lab: Emulation, plan: Plan) -> str | None:
    for switch in plan.network.switch_by_name:
        wanted = Counter(p.meter_kbps for p in plan.paths if p.meter_kbps and p.hops[0].switch == switch)
        if wanted - Counter(lab.meter_rates_kbps(switch)):
            return f"after a reload, the meters on {switch} are not those of the new plan"
    return None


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
