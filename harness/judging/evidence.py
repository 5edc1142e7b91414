"""What a scenario sent beside what was measured, and the records made of the two."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

from ...allocation import Plan
from ..results import LinkResult, PathResult, ScenarioResult, Verdict
from ..traffic.streams import LOST, LinkCounts, Measurement, Outcome, QueueCounts
from ..traffic.workload import Transfer, Workload
from .locating import located
from .variety import kinds_delivered

Finding = tuple[Verdict, str]


@dataclass(frozen=True)
class Evidence:
    """What a scenario was to send, and what was measured."""

    plan: Plan
    workload: Workload
    measurement: Measurement

    def outcomes(self, wanted: Callable[[Transfer], bool]) -> list[tuple[Transfer, Outcome]]:
        """Some of the transfers, each with what became of it."""
        pairs = zip(self.workload.transfers, self.measurement.outcomes, strict=False)
        return [(transfer, outcome) for transfer, outcome in pairs if wanted(transfer)]

    def unguaranteed(self) -> list[Outcome]:
        """What became of the best-effort transfers and the intruders."""
        best_effort = (outcome for _, outcome in self.outcomes(lambda transfer: not transfer.guaranteed))
        return [*best_effort, *self.measurement.outcomes[len(self.workload.transfers) :]]

    def links(self) -> tuple[LinkResult, ...]:
        """The counters of each link."""
        unshaped = {outcome.stream.src for outcome in self.measurement.outcomes if outcome.stream.unshaped}
        results = []
        for link in self.plan.links:
            counts = self.measurement.links[link.outlet]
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
                    counts.guaranteed.sent_bytes / room_bytes,
                )
            )
        return tuple(results)

    def result(self, name: str, finding: Finding, metered: bool) -> ScenarioResult:
        """The record of the scenario."""
        duration_s, stall_s = self.measurement.duration_s, self.measurement.stall_s
        guaranteed = self.outcomes(lambda transfer: transfer.guaranteed)
        paths = (self._path_result(*pair) for pair in guaranteed)
        covered = kinds_delivered(self.plan.network, (outcome for _, outcome in guaranteed))
        return ScenarioResult(
            name, *finding, metered, duration_s, tuple(paths), self._located(metered), stall_s, covered
        )

    def _located(self, metered: bool) -> tuple[LinkResult, ...]:
        """The links, with the frames that the hosts miss in place of their queues' own counts."""
        links = self.links()
        outlets = [(link.source, link.port) for link in links]
        counted = {outlet: link.guaranteed_drops for outlet, link in zip(outlets, links, strict=True)}
        overflows = {outlet: link.best_effort_drops for outlet, link in zip(outlets, links, strict=True)}
        sent = self.outcomes(lambda transfer: transfer.guaranteed)
        # Frames that a meter or a failure has taken cannot be told from those that a queue has.
        if not any(transfer.affected or (metered and not transfer.compliant) for transfer, _ in sent):
            counted = located(((transfer.path, outcome.lost) for transfer, outcome in sent), counted)
        if floods := self.outcomes(lambda transfer: not transfer.guaranteed):
            overflows = located(
                ((each.path, outcome.lost - outcome.demoted) for each, outcome in floods), overflows
            )
        return tuple(
            replace(link, guaranteed_drops=counted[outlet], best_effort_drops=overflows[outlet])
            for outlet, link in zip(outlets, links, strict=True)
        )

    def _sent_by(self, host: str) -> LinkCounts:
        """What a host's queues would have counted, had it not skipped them."""
        sent_bytes = {True: 0, False: 0}
        for transfer, outcome in self.outcomes(lambda transfer: transfer.path.src == host):
            sent_bytes[transfer.guaranteed] += outcome.sent * outcome.stream.frame_bytes
        return LinkCounts(QueueCounts(sent_bytes[True], 0), QueueCounts(sent_bytes[False], 0))

    def _path_result(self, transfer: Transfer, outcome: Outcome) -> PathResult:
        time_s = max(self.measurement.duration_s, self.measurement.sending_s)
        if transfer.salvo:  # It spends what the meter has saved up before the start.
            time_s += transfer.path.burst_kbit / transfer.path.meter_kbps
        frame_bps = outcome.stream.frame_bytes * 8 / time_s
        arrivals = sorted(arrival for arrival in outcome.arrivals_s if arrival != LOST)
        return PathResult(
            transfer.path,
            transfer.compliant,
            outcome.sent,
            outcome.received,
            outcome.sent * frame_bps,
            outcome.received * frame_bps,
            max((later - earlier for earlier, later in pairwise(arrivals)), default=0.0),
            transfer.affected,
            outcome.longest_delay_s,
            self.plan.delay_bound_s(transfer.path),
        )
