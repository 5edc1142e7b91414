"""Failing one link under full load, and timing what comes after.

A path can deliver again in two ways. The switch at the dead link sends its frames round, and they arrive
*demoted*, without their DSCP. Or the controller moves the path, and they arrive with their guarantee.
"""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ....allocation import Plan, PlannedPath
from ...domains.prediction import SplitPlan
from ...judging.evidence import Evidence, Finding
from ...judging.objections import label, objection, stall_doubt
from ...lab import Lab
from ...lab.daemons.operator import GRACE_S
from ...traffic.streams import LOST, MIN_FRAME_BYTES, Outcome
from ...traffic.workload import Transfer, Workload
from ..disruption import LEAD_S

RECOVERY_DEADLINE_S = 1.0
# The longest that `Lab.silence_link` waits to be punctual.
_PUNCTUAL_S = 1.3
# Stalls lose frames here and there, but not this many in a row.
_TELLING_FRAMES = 10


@dataclass(frozen=True)
class LinkFailure:
    """The failure of `network.links[index]` at `at_s`, which paths must be over by `deadline_s`."""

    evidence: Evidence
    index: int
    at_s: float
    deadline_s: float

    def crossing(self) -> Iterator[tuple[Transfer, Outcome]]:
        """The guaranteed transfers whose paths led over the link."""
        plan = self.evidence.plan
        yield from self.evidence.outcomes(
            lambda each: each.guaranteed and crosses(plan, each.path, self.index)
        )

    def guaranteed_again_s(self, outcome: Outcome) -> float | None:
        """How long a stream took to arrive with its DSCP for good. None if that was too late, or never."""
        # A frame that was due at the very moment may have slipped through before the failure.
        last_lost = max((n for n, at in enumerate(outcome.arrivals_s) if at == LOST), default=-1)
        resumed = [at for at in outcome.arrivals_s[last_lost + 1 :] if at > self.at_s]
        if not resumed or outcome.stream.due_s(last_lost) > self.deadline_s:
            return None
        return resumed[0] - self.at_s

    def delivered_again_s(self, outcome: Outcome) -> float | None:
        """How long a stream took to arrive in either way. None if it never did."""
        detoured = [at - self.at_s for at in outcome.demoted_s.values() if at > self.at_s]
        guaranteed_s = self.guaranteed_again_s(outcome)
        return min(detoured if guaranteed_s is None else [*detoured, guaranteed_s], default=None)

    def stayed_out(self, outcome: Outcome, *, detours_count: bool) -> bool:
        """Whether nothing arrived after the deadline, for so long that a slow machine is no excuse.

        The time is the traffic's own, which stands still while the emulator does.
        """
        measurement, due_s = self.evidence.measurement, outcome.stream.due_s
        later = [n for n in range(outcome.sent) if due_s(n) > self.deadline_s]
        return (
            not (measurement.overflowed or measurement.false_alarms)
            and len(later) >= _TELLING_FRAMES
            and due_s(later[-1]) - due_s(later[0]) >= RECOVERY_DEADLINE_S
            and all(outcome.arrivals_s[n] == LOST for n in later)
            and not (detours_count and outcome.demoted_s.keys() & later)
        )


def objection_after_failure(evidence: Evidence, late: Mapping[PlannedPath, bool], how: str) -> Finding | None:
    """Any `objection`, or the paths that did not deliver again `how`. `late` says if each `stayed_out`."""
    found = objection(evidence)
    if not late or (found and found[0] == "fail"):
        return found
    worst = max(late, key=late.__getitem__)
    doubt = None if late[worst] else found or stall_doubt(evidence)
    return doubt or ("fail", f"{len(late):,} paths, {label(worst)} among them, did not deliver again {how}")


def crosses(plan: Plan, path: PlannedPath, index: int) -> bool:
    """Whether a path leads over this link, in either direction."""
    link = plan.network.links[index]
    return (link.a, link.a_port) in path.outlets or (link.b, link.b_port) in path.outlets


def busiest_links(plan: Plan) -> Iterable[int]:
    """The indices of the links between switches that carry metered paths, the busiest first."""
    loads = sorted(plan.links, key=lambda load: -load.metered_bps)
    return dict.fromkeys(load.link for load in loads if load.link is not None and load.metered_bps)


def fail_a_link(
    lab: Lab,
    index: int,
    transfers: Sequence[Transfer],
    duration_s: float,
    pcap: Path | None,
    resolution_s: float,
    detection_s: float | None = None,
) -> LinkFailure:
    """Send the transfers, the affected ones in frames about `resolution_s` apart, and cut the link.

    With `detection_s`, which is what BFD may take, the link falls silent instead. It stays broken.
    """
    plan = lab.plan()

    def finely(transfer: Transfer) -> Transfer:
        size = max(int(transfer.rate_bps * resolution_s / 8), 2 * MIN_FRAME_BYTES)
        return replace(transfer, max_frame_bytes=min(size, plan.network.max_frame_bytes))

    workload = Workload(tuple(finely(each) if each.affected else each for each in transfers))
    waiting_s = 0 if detection_s is None else _PUNCTUAL_S + detection_s
    deadline_s = RECOVERY_DEADLINE_S + _settling_s(plan)
    duration_s = max(duration_s, LEAD_S + waiting_s + deadline_s + 2 * RECOVERY_DEADLINE_S)
    lab.start_traffic(workload.streams(plan, duration_s), duration_s, pcap)
    time.sleep(LEAD_S)
    failed_at = (
        lab.set_link(index, up=False) if detection_s is None else lab.silence_link(index, punctually=True)
    )
    evidence = Evidence(plan, workload, lab.finish_traffic())
    at_s = failed_at - evidence.measurement.started_at
    return LinkFailure(evidence, index, at_s, at_s + (detection_s or 0) + deadline_s)


def _settling_s(plan: Plan) -> float:
    """Each domain on a new route takes up to two grace times to use an offer, and then sets its meters."""
    if not isinstance(plan, SplitPlan):
        return 0
    longest = max((len(plan.domains_on(path)) for path in plan.paths), default=0)
    return min(longest + 1, len(plan.parts.domains)) * (2 * GRACE_S + RECOVERY_DEADLINE_S)
