"""`flood`: best effort overloads the busiest links."""

from collections.abc import Container, Iterator
from itertools import islice, permutations

from ...allocation import Plan
from ...devices.queues import best_effort_frames
from ..addresses import AddressBook, lane_choices
from ..judging.evidence import Evidence, Finding
from ..judging.objections import (
    objection,
    protected_frames,
)
from ..traffic.envelopes import envelopes
from ..traffic.overload import Overload
from ..traffic.streams import Stream, least_frame_bytes
from ..traffic.workload import Transfer, Workload, full_load
from .scenario import steady

# The audit traces every pair. These show on real frames that it is right, and add next to no load.
_MOST_INTRUDERS = 100


def workload(plan: Plan, duration_s: float) -> Workload:
    """`full`, plus best effort that overflows the busiest links. Best effort follows a pair's first path.

    Half of the flood carries a guaranteed code point to which its pair has no right.
    """
    overload = Overload(
        plan,
        [path for path in plan.paths if path.rank == 0],
        lambda link: best_effort_frames(link) * plan.network.max_frame_bytes * 8 / duration_s,
    )
    guaranteed = full_load(plan, duration_s).transfers
    entitled = {(transfer.path.src, transfer.path.dst, transfer.path.dscp) for transfer in guaranteed}
    entitled.update(lane_choices(plan))
    flooding = []
    for path, rate_bps in overload.rates_bps.items():
        stolen = next(
            (dscp for dscp in plan.network.paths.dscp if (path.src, path.dst, dscp) not in entitled), 0
        )
        flooding += [
            Transfer(path, rate_bps / 2, guaranteed=False, compliant=False, mark=mark) for mark in (0, stolen)
        ]
    intruders = tuple(islice(_intruders(plan, entitled, duration_s), _MOST_INTRUDERS))
    return Workload((*guaranteed, *flooding), tuple(overload.targets), intruders)


def _intruders(plan: Plan, entitled: Container[tuple[str, str, int]], duration_s: float) -> Iterator[Stream]:
    """A small frame of each kind, for each code point in use and each pair that has no meter for it."""
    book = AddressBook(plan.network)
    for src, dst in permutations(plan.network.host_by_name, 2):
        for dscp in plan.network.paths.dscps_in_use:
            if (src, dst, dscp) not in entitled:
                mixed = envelopes(plan.network, book, src, dst, dscp)
                yield Stream(
                    src, dst, dscp, least_frame_bytes(mixed), duration_s / len(mixed), envelopes=mixed
                )


def judge(evidence: Evidence) -> Finding:
    """No guaranteed frame lost, while the flood does lose frames on a link that they share."""
    if found := objection(evidence):
        return found
    lost = sum(
        outcome.lost - outcome.demoted
        for _, outcome in evidence.outcomes(lambda transfer: not transfer.guaranteed)
    )
    if not lost or not any(
        link.best_effort_drops and link.guaranteed_utilization for link in evidence.links()
    ):
        return (
            "inconclusive",
            "the flood overflowed no link with guaranteed traffic, so priority was not tested",
        )
    frames = protected_frames(evidence)
    flooding = (outcome.stream for _, outcome in evidence.outcomes(lambda transfer: not transfer.guaranteed))
    both = ", in IPv4 and IPv6," if any(e.version == 6 for each in flooding for e in each.envelopes) else ""
    return "pass", f"the flood{both} lost {lost:,} frames; all {frames:,} guaranteed frames arrived"


SCENARIO = steady("flood", lambda plan, duration_s: [workload(plan, duration_s)], judge)
