"""The verdict, on measurements made up to have one fault each."""

from array import array
from dataclasses import replace

import pytest
from small_networks import wired

from gmanet.allocation import make_plan
from gmanet.harness.judging.evidence import Evidence
from gmanet.harness.judging.locating import located
from gmanet.harness.results import worst
from gmanet.harness.scenarios import control, flood, full, rogue
from gmanet.harness.traffic.streams import LOST, LinkCounts, Measurement, Outcome, QueueCounts
from gmanet.harness.traffic.workload import full_load
from gmanet.topologies import load_network

PLAN = make_plan(load_network("ba:8,2").scaled(1e-5))
SECONDS = 2


def flawless(workload):
    """Compliant frames all arrive; a rogue's first fifth does."""
    outcomes = []
    for transfer, stream in zip(workload.transfers, workload.streams(PLAN, SECONDS), strict=True):
        due = [stream.due_s(n) for n in range(stream.frames_in(SECONDS))]
        passes = transfer.compliant or bool(workload.targets)
        if not transfer.guaranteed and stream.dscp:
            outcomes.append(Outcome(stream, [LOST] * len(due), demoted=len(due)))
            continue
        outcomes.append(
            Outcome(stream, array("d", (at if passes or n % 5 == 4 else LOST for n, at in enumerate(due))))
        )
    links = {
        (link.source, link.port): LinkCounts(QueueCounts(0, 0), QueueCounts(0, 0)) for link in PLAN.links
    }
    return Evidence(PLAN, workload, Measurement(0, SECONDS, SECONDS, 0.001, 0, tuple(outcomes), links))


def altered(evidence, **changes):
    return replace(evidence, measurement=replace(evidence.measurement, **changes))


def with_outcome(evidence, index, change):
    outcomes = list(evidence.measurement.outcomes)
    outcomes[index] = change(outcomes[index])
    return altered(evidence, outcomes=tuple(outcomes))


def losing_a_frame(evidence, index=0):
    return with_outcome(evidence, index, lambda o: replace(o, arrivals_s=[LOST, *o.arrivals_s[1:]]))


def with_drops(evidence, guaranteed=0, best_effort=0):
    counts = LinkCounts(QueueCounts(1514, guaranteed), QueueCounts(0, best_effort))
    return altered(evidence, links={**evidence.measurement.links, ("s1", 2): counts})


def delayed(evidence, share):
    """The first path's frames take this share of their bound."""
    delay_s = share * PLAN.delay_bound_s(PLAN.paths[0])
    return with_outcome(evidence, 0, lambda o: replace(o, departures_s=[at - delay_s for at in o.arrivals_s]))


def carrying(evidence, share):
    sent_bytes = int(share * PLAN.network.interface("s1", 2).out_bps * SECONDS / 8)
    counts = LinkCounts(QueueCounts(sent_bytes, 0), QueueCounts(0, 0))
    return altered(evidence, links={**evidence.measurement.links, ("s1", 2): counts})


FULL = flawless(full_load(PLAN, SECONDS))


@pytest.mark.parametrize(
    ("evidence", "verdict", "words"),
    [
        (FULL, "pass", "frames arrived"),
        (losing_a_frame(FULL), "fail", "h1 -> h2 lost 1 of"),
        (with_drops(FULL, guaranteed=1), "fail", "the guaranteed queue of s1 ->"),
        (with_outcome(FULL, 0, lambda o: replace(o, strays=1)), "fail", "at the wrong place"),
        (altered(FULL, sending_s=SECONDS / 0.979), "inconclusive", "offered only 97.9%"),
        (altered(FULL, overflowed=3), "inconclusive", "the emulator itself lost 3 frames"),
        (altered(losing_a_frame(FULL), stall_s=0.2), "inconclusive", "fell 200 ms behind"),
        (altered(FULL, stall_s=0.2), "pass", "frames arrived"),
        (with_outcome(FULL, 0, lambda o: replace(o, forged=1)), "fail", "in another host's name"),
        (delayed(FULL, 0.99), "pass", "frames arrived"),
        (delayed(FULL, 1.1), "fail", "1 paths exceeded their delay bound (h1 -> h2 took"),
        (altered(delayed(FULL, 1.01), stall_s=0.04), "inconclusive", "fell 40 ms behind"),
        (carrying(FULL, 1), "pass", "frames arrived"),
        (carrying(FULL, 1.04), "fail", "sent 104.0% of what s1 ->"),
    ],
)
def test_full(evidence, verdict, words):
    found, reason = full.judge(evidence)
    assert found == verdict
    assert words in reason


def test_unsent_frames_are_no_pass():
    halved = tuple(replace(o, arrivals_s=o.arrivals_s[: o.sent // 2]) for o in FULL.measurement.outcomes)
    assert full.judge(altered(FULL, outcomes=halved))[0] == "inconclusive"


def test_a_rogue_beyond_its_meter_fails_even_on_a_stalled_machine():
    evidence = flawless(rogue.workload(PLAN, SECONDS))
    assert rogue.judge(evidence)[0] == "pass"
    greedy = with_outcome(evidence, 0, lambda o: replace(o, arrivals_s=[SECONDS] * o.sent))
    assert rogue.judge(altered(greedy, stall_s=1))[0] == "fail"


def test_rogues_that_get_nothing_are_no_pass():
    evidence = with_outcome(
        flawless(rogue.workload(PLAN, SECONDS)), 0, lambda o: replace(o, arrivals_s=[LOST] * o.sent)
    )
    assert rogue.judge(evidence)[0] == "fail"


def test_rogues_within_a_huge_burst_prove_nothing():
    workload = rogue.workload(PLAN, SECONDS)
    roomy = tuple(
        replace(transfer, path=replace(transfer.path, burst_kbit=10**6)) for transfer in workload.transfers
    )
    verdict, reason = rogue.judge(flawless(replace(workload, transfers=roomy)))
    assert verdict == "inconclusive"
    assert "raise --duration" in reason


def test_a_flood_must_lose_frames_in_a_queue():
    evidence = flawless(flood.workload(PLAN, SECONDS))
    assert flood.judge(evidence)[0] == "inconclusive"
    assert flood.judge(losing_a_frame(evidence, -2))[0] == "inconclusive"
    assert flood.judge(with_drops(losing_a_frame(evidence, -2), best_effort=1))[0] == "pass"


def test_a_flood_must_lose_its_stolen_mark():
    evidence = with_drops(losing_a_frame(flawless(flood.workload(PLAN, SECONDS)), -2), best_effort=1)
    verdict, reason = flood.judge(
        with_outcome(evidence, -1, lambda o: replace(o, arrivals_s=[0.1, *o.arrivals_s[1:]]))
    )
    assert verdict == "fail"
    assert "kept DSCP 47, for which that pair has no guarantee" in reason


def test_control_must_show_congestion():
    evidence = flawless(control.workload(PLAN, SECONDS))
    assert control.judge(evidence)[0] == "fail"
    assert control.judge(with_drops(losing_a_frame(evidence), guaranteed=1))[0] == "pass"


def test_the_worst_verdict_stands_and_nothing_is_no_pass():
    assert worst(["pass", "inconclusive", "fail"]) == "fail"
    assert worst(["pass", "inconclusive"]) == worst([]) == "inconclusive"


def test_the_links_drops_add_up_to_what_the_hosts_miss_whatever_the_queues_counted():
    paths = make_plan(wired("a-b b-c")).paths
    far, near = (next(p for p in paths if (p.src, p.dst) == ("ha", dst)) for dst in ("hc", "hb"))
    first, second = far.outlets[1:3]
    assert located([(far, 600), (near, 37)], {first: 440, second: 219}) == {first: 438, second: 199}
