"""`reload`: the policies change under full load."""

import random
from collections import Counter
from dataclasses import replace
from pathlib import Path

from ...allocation import Explicit, Hop, Network, Plan
from ...allocation.model.lanes import with_lanes_pinned
from ...allocation.units import exact
from ..domains.prediction import plan_for_lab
from ..judging.evidence import Evidence, Finding
from ..judging.objections import (
    label,
    objection,
    protected_frames,
    stall_doubt,
)
from ..lab import Lab
from ..traffic.streams import LOST
from ..traffic.workload import Workload, full_load
from .disruption import ROUND_TIMEOUT_S, by_slot, through, under_load
from .scenario import disruptive


def run(lab: Lab, duration_s: float, pcap: Path | None = None, rounds: int = 2) -> tuple[Evidence, Finding]:
    """Reload `rounds` times, each with another random matrix entry lowered, and last with the original."""
    plan = lab.plan()
    chance = random.Random(0)
    hops = [hop for path in plan.paths if path.meter_kbps for hop in path.hops]
    lowered = (
        with_entry_lowered(plan.network, chance.choice(hops), chance.randint(2, 8) / 10)
        for _ in range(rounds - 1)
    )
    plans = [*map(plan_for_lab, lowered), plan]
    slots = [by_slot(each) for each in plans]
    workload = Workload(tuple(through(transfer, slots) for transfer in full_load(plan, duration_s).transfers))

    def step(number: int) -> str | None:
        lab.reload(plans[number].network, wait=False)
        lab.wait_in_sync(ROUND_TIMEOUT_S)
        return _wrong_meters(lab, plans[number]) if lab.metered() else None

    evidence, trouble, settled_s = under_load(lab, workload, duration_s, pcap, rounds, step)
    if found := trouble or objection(evidence):
        return evidence, found
    changed = evidence.outcomes(lambda transfer: transfer.affected)
    for transfer, outcome in changed:
        if LOST in outcome.arrivals_s[outcome.stream.frames_in(settled_s) :]:
            cause = f"{label(transfer.path)} still lost frames after the last reload"
            return evidence, stall_doubt(evidence) or ("fail", cause)
    frames = protected_frames(evidence)
    others = f"all {frames:,} frames of the others arrived" if frames else "there are no others"
    return evidence, ("pass", f"{rounds} reloads changed {len(changed):,} paths; {others}")


def _wrong_meters(lab: Lab, plan: Plan) -> str | None:
    for switch in plan.network.switch_by_name:
        wanted = Counter(p.meter_kbps for p in plan.paths if p.meter_kbps and p.hops[0].switch == switch)
        if wanted - Counter(lab.meter_rates_kbps(switch)):
            return f"after a reload, the meters on {switch} are not those of the new plan"
    return None


def with_entry_lowered(network: Network, hop: Hop, factor: float) -> Network:
    """The network with one matrix entry multiplied by `factor`, and every other exactly as it is."""
    network = with_lanes_pinned(network)  # A matrix has no ceiling, and they could move.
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


SCENARIO = disruptive("reload", run)
