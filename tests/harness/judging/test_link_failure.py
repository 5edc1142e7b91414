"""A slow machine excuses a frame that is lost after a link's failure, but not a path that stays out."""

from dataclasses import replace

import pytest
from small_networks import wired

from gmanet.allocation import make_plan
from gmanet.harness.judging.evidence import Evidence
from gmanet.harness.scenarios import orphan
from gmanet.harness.scenarios.failures.link_failure import LinkFailure, crosses
from gmanet.harness.traffic.streams import LOST, LinkCounts, Measurement, Outcome, QueueCounts
from gmanet.harness.traffic.workload import Workload, full_load

PLAN = make_plan(wired("a-b b-c c-a", capacity=10**6))
SECONDS, AT_S = 4, 1


def cut(detoured, deadline_s=2, **machine):
    """After the cut, the frames due at the times that `detoured` accepts arrive as best effort."""
    transfers = full_load(PLAN, SECONDS).transfers
    workload = Workload(tuple(replace(each, affected=crosses(PLAN, each.path, 0)) for each in transfers))
    outcomes = []
    for transfer, stream in zip(workload.transfers, workload.streams(PLAN, SECONDS), strict=True):
        due = [stream.due_s(n) for n in range(stream.frames_in(SECONDS))]
        hit = {n: at for n, at in enumerate(due) if transfer.affected and at > AT_S}
        arrivals = [LOST if n in hit else at for n, at in enumerate(due)]
        demoted = {n: at for n, at in hit.items() if detoured(at)}
        outcomes.append(Outcome(stream, arrivals, departures_s=due, demoted_s=demoted))
    links = {link.outlet: LinkCounts(QueueCounts(0, 0), QueueCounts(0, 0)) for link in PLAN.links}
    measurement = replace(Measurement(0, SECONDS, SECONDS, 0.001, 0, tuple(outcomes), links), **machine)
    return LinkFailure(Evidence(PLAN, workload, measurement), 0, AT_S, deadline_s)


def never(_):
    return False


def with_a_gap(at_s):
    return not 3 < at_s < 3.2


@pytest.mark.parametrize(
    ("failure", "verdict", "words"),
    [
        (cut(bool), "pass", "delivered again as best effort"),
        (cut(with_a_gap), "fail", "did not deliver again"),
        (cut(with_a_gap, stall_s=0.2), "inconclusive", "fell 200 ms behind"),
        (cut(with_a_gap, sending_s=5), "inconclusive", "offered only 80%"),
        (cut(never, stall_s=0.2), "fail", "did not deliver again"),
        (cut(never, sending_s=5), "fail", "did not deliver again"),
        (cut(never, deadline_s=3.5, stall_s=0.2), "inconclusive", "fell 200 ms behind"),
        (cut(never, false_alarms=1), "inconclusive", "BFD took 1 intact links for dead"),
        (cut(never, overflowed=9), "inconclusive", "the emulator itself lost 9 frames"),
    ],
)
def test_verdict(failure, verdict, words):
    found, reason = orphan.judge(failure)
    assert (found, words in reason) == (verdict, True), reason
