"""`express`: express lanes send small frames, while best effort floods and the others spend their bursts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...allocation import Plan, PlannedPath
from ..judging.evidence import Evidence, Finding
from ..judging.objections import label, objection
from ..traffic.clock import TICK_S, lead_s
from ..traffic.streams import LOST, Outcome
from ..traffic.workload import Salvo, Transfer, Workload
from . import flood
from .scenario import NothingToTest, Round, Scenario, Trial, steady

# As a call's: 20 ms of speech and its headers.
_FRAME_BYTES = 214


def workloads(plan: Plan, duration_s: float) -> list[Workload]:
    """The other paths send at their rates, then their buckets all at once, and the queues run empty."""
    if not any(path.express and path.meter_kbps for path in plan.paths):
        return []
    flooded, salvo_s = flood.workload(plan, duration_s), duration_s / 2
    salvo = Salvo(salvo_s, (0, salvo_s - lead_s(float(plan.burst_s)) - TICK_S))

    def changed(transfer: Transfer) -> Transfer:
        if not transfer.guaranteed:
            return transfer
        return (
            replace(transfer, max_frame_bytes=_FRAME_BYTES)
            if transfer.path.express
            else replace(transfer, salvo=salvo)
        )

    return [replace(flooded, transfers=tuple(map(changed, flooded.transfers)), intruders=())]


def delays_s(evidence: Evidence) -> dict[PlannedPath, list[float]]:
    """For each guaranteed path, how long its frames took beyond its links' own delay, rising."""
    network = evidence.plan.network

    def waits_s(path: PlannedPath, outcome: Outcome) -> list[float]:
        links = (network.interface(*outlet).link for outlet in path.outlets[1:-1])
        wires_s = sum(float(network.links[link].delay_s) for link in links if link is not None)
        times = zip(outcome.departures_s, outcome.arrivals_s, strict=True)
        found = sorted(arrival - departure for departure, arrival in times if arrival != LOST)
        # A machine without netem leaves the links' delay out.
        return [each - wires_s for each in found] if found and found[0] >= wires_s else found

    outcomes = evidence.outcomes(lambda transfer: transfer.guaranteed)
    return {each.path: waits_s(each.path, outcome) for each, outcome in outcomes if outcome.received}


def percentile_99(rising: Sequence[float]) -> float:
    """The least value that 99% do not exceed."""
    return rising[-(-99 * len(rising) // 100) - 1]


def judge(evidence: Evidence) -> Finding:
    """No frame is lost or late. The reason has what a port really held an express frame up for."""
    if found := objection(evidence):
        return found
    waits_s = delays_s(evidence)
    lanes = [path for path in waits_s if path.express]
    slowest = max(lanes, key=lambda path: percentile_99(waits_s[path]))
    lateness_s = max(waits_s[path][-1] / len(path.hops) for path in lanes)
    beside = [percentile_99(waits_s[p]) for p in waits_s if not p.express and p.switches == slowest.switches]
    others = f", against {max(beside) * 1000:.1f} ms for an ordinary path on its route" if beside else ""
    allowed_s = float(evidence.plan.network.paths.express_lateness_s)
    return "pass", (
        f"all {sum(len(waits_s[path]) for path in lanes):,} express frames arrived within their bound; "
        f"99% of those of {label(slowest)} waited up to {percentile_99(waits_s[slowest]) * 1000:.1f} ms"
        f"{others}; the longest wait was {lateness_s * 1000:.1f} ms for each switch, "
        f"and the file allows {allowed_s * 1000:g} ms for lateness"
    )


_STEADY = steady("express", workloads, judge)


def run(trial: Trial) -> Iterator[Round]:
    """Unless no express lane has a meter at this scale."""
    if not workloads(trial.senders, trial.duration_s):
        raise NothingToTest("the network has no express lane with a meter")
    yield from _STEADY.run(trial)


SCENARIO: Scenario = replace(_STEADY, run=run, domains=False)
