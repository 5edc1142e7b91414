"""From a measurement to a verdict. Loss is judged by frames sent and received; counters only locate it."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from ..allocation import Plan, PlannedPath
from .loads import Flow, Load
from .results import LinkResult, PathResult, ScenarioResult, Verdict
from .streams import LOST, Measurement, Outcome

MIN_OFFERED_SHARE = 0.98
# Meters refill once a millisecond.
_METER_TICK_S = 0.001

Finding = tuple[Verdict, str]


@dataclass(frozen=True)
class Evidence:
    """What a scenario was to send, and what was measured."""

    plan: Plan
    load: Load
    measurement: Measurement

    def outcomes(self, wanted: Callable[[Flow], bool]) -> list[tuple[Flow, Outcome]]:
        """Some of the flows, each with what became of it."""
        pairs = zip(self.load.flows, self.measurement.outcomes, strict=True)
        return [(flow, outcome) for flow, outcome in pairs if wanted(flow)]

    def links(self) -> tuple[LinkResult, ...]:
        """The counters of each link."""
        results = []
        for link in self.plan.links:
            counts = self.measurement.links[link.source, link.port]
            room_bytes = link.capacity_bps * self.measurement.duration_s / 8
            results.append(
                LinkResult(
                    link.source,
                    link.port,
                    link.target,
                    link.capacity_bps,
                    # The queues drain after the end, so more than the link's worth can pass.
                    min(1.0, (counts.guaranteed.sent_bytes + counts.best_effort.sent_bytes) / room_bytes),
                    min(1.0, counts.guaranteed.sent_bytes / room_bytes),
                    counts.guaranteed.dropped,
                    counts.best_effort.dropped,
                )
            )
        return tuple(results)

    def result(self, name: str, finding: Finding, metered: bool) -> ScenarioResult:
        """The record of the scenario."""
        duration_s, stall_s = self.measurement.duration_s, self.measurement.stall_s
        paths = (self._path_result(*pair) for pair in self.outcomes(lambda flow: flow.guaranteed))
        return ScenarioResult(name, *finding, metered, duration_s, tuple(paths), self.links(), stall_s)

    def _path_result(self, flow: Flow, outcome: Outcome) -> PathResult:
        frame_bps = (
            outcome.stream.frame_bytes * 8 / max(self.measurement.duration_s, self.measurement.sending_s)
        )
        arrivals = sorted(arrival for arrival in outcome.arrivals_s if arrival != LOST)
        return PathResult(
            flow.path,
            flow.compliant,
            outcome.sent,
            outcome.received,
            outcome.sent * frame_bps,
            outcome.received * frame_bps,
            max((later - earlier for earlier, later in pairwise(arrivals)), default=0.0),
            flow.affected,
        )


def full(evidence: Evidence) -> Finding:
    """No frame lost, and no drop in a guaranteed queue."""
    busiest = max(evidence.links(), key=lambda link: link.utilization)
    return objection(evidence) or (
        "pass",
        f"all {protected_frames(evidence):,} frames arrived; "
        f"the busiest link ran at {busiest.utilization:.0%}",
    )


def rogue(evidence: Evidence) -> Finding:
    """Compliant paths lose nothing, and no rogue gets more than its meter allows."""
    rogues = evidence.outcomes(lambda flow: not flow.compliant)
    hosts = len({flow.path.src for flow, _ in rogues})
    return objection(evidence) or (
        "pass",
        f"{hosts} rogue {'host was' if hosts == 1 else 'hosts were'} held to the allocations; "
        f"all {protected_frames(evidence):,} compliant frames arrived",
    )


def flood(evidence: Evidence) -> Finding:
    """No guaranteed frame lost, while the flood does lose frames."""
    if found := objection(evidence):
        return found
    lost = sum(outcome.lost for _, outcome in evidence.outcomes(lambda flow: not flow.guaranteed))
    if not lost or not any(link.best_effort_drops for link in evidence.links()):
        return "inconclusive", "the flood overflowed no link, so priority was not tested"
    return (
        "pass",
        f"the flood lost {lost:,} frames; all {protected_frames(evidence):,} guaranteed frames arrived",
    )


def control(evidence: Evidence) -> Finding:
    """Without meters, congestion shows."""
    if doubt := _emulator_doubt(evidence.measurement):
        return doubt
    lost = sum(outcome.lost for outcome in evidence.measurement.outcomes)
    target = evidence.load.targets[0]
    if not lost or not any(link.guaranteed_drops for link in evidence.links()):
        return "fail", f"{target.source} -> {target.target} was overloaded without meters, yet no loss showed"
    if not target.port:
        return "pass", (
            "no load that the hosts can send overflows a switch's link in this time; "
            f"overloading {target.source}'s own link instead lost {lost:,} frames, as it should"
        )
    victims = sum(bool(outcome.lost) for _, outcome in evidence.outcomes(_protected))
    return (
        "pass",
        f"without meters, links congest: {lost:,} frames were lost, on {victims:,} compliant paths too",
    )


def objection(evidence: Evidence) -> Finding | None:
    """Why this measurement does not show the guarantee holding, if there is a reason."""
    if breach := _breach(evidence):
        return "fail", breach
    if doubt := _emulator_doubt(evidence.measurement):
        return doubt
    if loss := _loss(evidence):
        return stall_doubt(evidence) or ("fail", loss)
    return None


def stall_doubt(evidence: Evidence) -> Finding | None:
    """Whether the emulator stalled for long enough to lose frames of a network that is in order."""
    stall_s = evidence.measurement.stall_s
    # A stall releases its frames in a bunch, and meters and queues hold one burst.
    if stall_s > float(evidence.plan.network.paths.burst_s) / 2:
        return "inconclusive", (
            f"frames were lost while this machine fell {stall_s * 1000:.0f} ms behind; "
            "stop its other work, or lower --scale"
        )
    return None


def protected_frames(evidence: Evidence) -> int:
    """The frames sent that had to arrive."""
    return sum(outcome.sent for _, outcome in evidence.outcomes(_protected))


def label(path: PlannedPath) -> str:
    """A path, for a message."""
    return f"{path.src} -> {path.dst}" + (f" (path {path.rank + 1})" if path.rank else "")


def _protected(flow: Flow) -> bool:
    return flow.guaranteed and flow.compliant and not flow.affected


def _breach(evidence: Evidence) -> str | None:
    """Frames that arrived and should not have. No fault of the emulator explains those."""
    excess = {}
    for flow, outcome in evidence.outcomes(lambda flow: flow.guaranteed):
        if outcome.strays:
            return f"{outcome.strays:,} frames of {label(flow.path)} arrived twice or at the wrong place"
        if not flow.compliant and outcome.received:
            # The meter saw all of these frames between the start and the last arrival.
            time_s = max(outcome.arrivals_s) + _METER_TICK_S
            allowed_bits = 1000 * (flow.path.meter_kbps * time_s + flow.path.burst_kbit)
            if (share := outcome.received * outcome.stream.frame_bytes * 8 / allowed_bits) > 1:
                excess[flow.path] = share
    if not excess:
        return None
    path = max(excess, key=excess.__getitem__)
    return f"{len(excess):,} rogue paths exceeded rate and burst; {label(path)} got {excess[path]:.0%}"


def _emulator_doubt(measurement: Measurement) -> Finding | None:
    if measurement.offered_share < MIN_OFFERED_SHARE:
        share = f"{int(measurement.offered_share * 1000) / 10:g}%"
        return "inconclusive", f"this machine offered only {share} of the load; lower --scale"
    if measurement.overflowed:
        return "inconclusive", f"the emulator itself lost {measurement.overflowed:,} frames; lower --scale"
    return None


def _loss(evidence: Evidence) -> str | None:
    causes = []
    losers = [(flow, outcome) for flow, outcome in evidence.outcomes(_protected) if outcome.lost]
    if losers:
        flow, most = max(losers, key=lambda pair: pair[1].lost)
        causes.append(
            f"{len(losers):,} compliant paths lost {sum(outcome.lost for _, outcome in losers):,} frames "
            f"({label(flow.path)} lost {most.lost:,} of {most.sent:,})"
        )
    link = max(evidence.links(), key=lambda link: link.guaranteed_drops)
    if link.guaranteed_drops:
        causes.append(f"the guaranteed queue of {link.source} -> {link.target} overflowed")
    return ", and ".join(causes) or None
