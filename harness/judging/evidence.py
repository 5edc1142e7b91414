"""From a measurement to a verdict. Loss is judged by frames sent and received; counters only locate it."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from ...allocation import Plan, PlannedPath
from ..results import LinkResult, PathResult, ScenarioResult, Verdict
from ..traffic.streams import LOST, LinkCounts, Measurement, Outcome, QueueCounts
from ..traffic.workload import Flow, Load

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
        unshaped = {outcome.stream.src for outcome in self.measurement.outcomes if outcome.stream.unshaped}
        results = []
        for link in self.plan.links:
            counts = self.measurement.links[link.source, link.port]
            if link.source in unshaped:
                counts = self._sent_by(link.source)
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

    def _sent_by(self, host: str) -> LinkCounts:
        """What a host's queues would have counted, had it not skipped them."""
        sent_bytes = {True: 0, False: 0}
        for flow, outcome in self.outcomes(lambda flow: flow.path.src == host):
            sent_bytes[flow.guaranteed] += outcome.sent * outcome.stream.frame_bytes
        return LinkCounts(QueueCounts(sent_bytes[True], 0), QueueCounts(sent_bytes[False], 0))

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
    if found := objection(evidence):
        return found
    rogues = evidence.outcomes(lambda flow: not flow.compliant)
    duration_s = evidence.measurement.duration_s
    if not any(_honest_bits(outcome) > _allowed_bits(flow.path, duration_s) for flow, outcome in rogues):
        return "inconclusive", "the bursts are so large that no rogue exceeded its meter; raise --duration"
    for flow, outcome in rogues:
        if not outcome.received:
            return (
                "fail",
                f"{label(flow.path)} sent too much, and got not even its allocation: nothing arrived",
            )
    hosts = len({flow.path.src for flow, _ in rogues})
    frames = protected_frames(evidence)
    return "pass", f"{hosts} rogue {'host was' if hosts == 1 else 'hosts were'} held to the allocations; " + (
        f"all {frames:,} compliant frames arrived" if frames else "no other host sends"
    )


def flood(evidence: Evidence) -> Finding:
    """No guaranteed frame lost, while the flood does lose frames on a link that they share."""
    if found := objection(evidence):
        return found
    lost = sum(outcome.lost for _, outcome in evidence.outcomes(lambda flow: not flow.guaranteed))
    if not lost or not any(
        link.best_effort_drops and link.guaranteed_utilization for link in evidence.links()
    ):
        return (
            "inconclusive",
            "the flood overflowed no link with guaranteed traffic, so priority was not tested",
        )
    frames = protected_frames(evidence)
    return "pass", f"the flood lost {lost:,} frames; all {frames:,} guaranteed frames arrived"


def control(evidence: Evidence) -> Finding:
    """Without meters, congestion shows."""
    if doubt := _emulator_doubt(evidence.measurement):
        return doubt
    lost = sum(outcome.lost for outcome in evidence.measurement.outcomes)
    if not lost or not any(link.guaranteed_drops for link in evidence.links()):
        return "fail", "links were overloaded without meters, yet no loss showed"
    victims = sum(outcome.lost for _, outcome in evidence.outcomes(_protected))
    return "pass", f"without meters, links congest and lose {lost:,} frames, {victims:,} of them compliant"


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
    # Traffic waits for a stalled emulator, but not for a single port or shaper that falls behind.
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


def _allowed_bits(path: PlannedPath, time_s: float) -> float:
    return 1000 * (path.meter_kbps * (time_s + _METER_TICK_S) + path.burst_kbit)


def _honest_bits(outcome: Outcome) -> float:
    """What a stream sent without a disguise, and so surely to its meter."""
    return outcome.sent / len(outcome.stream.disguises) * outcome.stream.frame_bytes * 8


def _breach(evidence: Evidence) -> str | None:
    """Frames that arrived and should not have. No fault of the emulator explains those."""
    excess = {}
    for flow, outcome in evidence.outcomes(lambda flow: flow.guaranteed):
        if outcome.strays:
            return f"{outcome.strays:,} frames of {label(flow.path)} arrived twice or at the wrong place"
        if not flow.compliant and outcome.received:
            # The meter saw all of these frames between the start and the last arrival.
            allowed_bits = _allowed_bits(flow.path, max(outcome.arrivals_s))
            if (share := outcome.received * outcome.stream.frame_bytes * 8 / allowed_bits) > 1:
                excess[flow.path] = share
    if not excess:
        return None
    path = max(excess, key=excess.__getitem__)
    return f"{len(excess):,} rogue paths exceeded rate and burst; {label(path)} got {excess[path]:.0%}"


def _emulator_doubt(measurement: Measurement) -> Finding | None:
    if measurement.offered_share < MIN_OFFERED_SHARE:
        share = f"{int(measurement.offered_share * 1000) / 10:g}%"
        return (
            "inconclusive",
            f"this machine offered only {share} of the load; stop its other work, or lower --scale",
        )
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
