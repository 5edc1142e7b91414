"""What the scenarios send, and at which scale."""

import random
from collections import Counter
from itertools import pairwise

import pytest
from frame_simulator import simulate
from small_networks import bunching, wired

from gmanet.allocation import make_plan
from gmanet.harness import Stream
from gmanet.harness.scenarios import burst, control, flood, rogue
from gmanet.harness.traffic.frames import build_frames
from gmanet.harness.traffic.scale import Speed, pick_scale
from gmanet.harness.traffic.workload import full_load
from gmanet.topologies import load_network


@pytest.fixture(params=["ba:16,2", "ba:16,1", "tight:4"])
def plan(request):
    return make_plan(load_network(request.param).scaled(2e-5))


@pytest.mark.parametrize("rate_bps", [1000, 3029, 12_000, 250_000, 9_999_000])
@pytest.mark.parametrize(("seconds", "phase"), [(1, 0), (4, 0.999), (7.3, 0.5)])
def test_a_stream_offers_its_rate_and_never_more(rate_bps, seconds, phase):
    stream = Stream.at_rate("a", "b", 46, rate_bps, seconds, phase)
    assert 60 <= stream.frame_bytes <= 1514
    assert 0.99 <= stream.frames_in(seconds) * stream.frame_bytes * 8 / seconds / rate_bps <= 1


@pytest.mark.parametrize("build", [flood.workload, control.workload])
def test_an_overload_reaches_a_switch_port_and_exceeds_it(plan, build):
    workload = build(plan, 4)
    offered = Counter()
    for transfer in workload.transfers:
        offered.update(dict.fromkeys(transfer.path.outlets, transfer.rate_bps))
    assert workload.targets
    assert all(link.port and offered[link.source, link.port] > link.capacity_bps for link in workload.targets)


def test_rogues_start_together_and_some_forge(plan):
    workload = rogue.workload(plan, 4)
    rogues = [
        s
        for transfer, s in zip(workload.transfers, workload.streams(plan, 4), strict=True)
        if not transfer.compliant
    ]
    assert len({stream.src for stream in rogues}) == len(plan.network.hosts) // 2
    assert {stream.start_s for stream in rogues} == {0}
    assert {len(stream.disguises) for stream in rogues} == {1, 3}
    honest, in_transit, impostor = build_frames(plan.network, rogues[0])
    assert in_transit[:12] != honest[:12]
    assert impostor[26:30] != honest[26:30]
    assert len(honest) == rogues[0].frame_bytes


def test_the_scale_follows_the_machine_and_never_enlarges():
    workload = full_load(make_plan(load_network("ba:16,2")), 4)
    fast = pick_scale(Speed(200_000, 50_000), [workload])
    assert pick_scale(Speed(20_000, 5_000), [workload]) == pytest.approx(fast / 10)
    assert pick_scale(Speed(200_000, 500), [workload]) < fast / 5
    assert pick_scale(Speed(1e15, 1e15), [workload]) == 1


def test_every_sending_host_is_a_rogue_once(plan):
    halves = [{t.path.src for t in half.transfers if not t.compliant} for half in rogue.workloads(plan, 4)]
    assert halves[0].isdisjoint(halves[1])
    assert halves[0] | halves[1] == set(plan.network.host_by_name)


def test_a_flood_tries_the_mark_of_pairs_without_a_guarantee():
    plan = make_plan(wired("a-b b-c", pairs=[("ha", "hc")]))
    intruders = {(s.src, s.dst, s.dscp) for s in flood.workload(plan, 4).intruders}
    assert len(intruders) == 5
    assert ("hc", "ha", 46) in intruders
    assert ("ha", "hc", 46) not in intruders


def test_salvos_spend_whole_buckets_and_keep_within_their_meters(plan):
    at_once, timed = burst.workloads(plan, 4)
    for workload in (at_once, timed):
        for transfer, stream in zip(workload.transfers, workload.streams(plan, 4), strict=True):
            bucket = tokens = 125 * transfer.path.burst_kbit
            for before_s, at_s in pairwise([0, *stream.times_s]):
                tokens = (
                    min(bucket, tokens + (at_s - before_s) * 125 * transfer.path.meter_kbps)
                    - stream.frame_bytes
                )
                assert tokens >= 0
            assert tokens < bucket / 1000
            assert stream.frames_in(workload.duration_s) == len(stream.times_s)
    assert {at_s for stream in at_once.streams(plan, 4) for at_s in stream.times_s} == {0}


def test_timed_salvos_bunch_more_than_the_bursts_add_up_to():
    plan = make_plan(bunching(burst_s=1))
    (link,) = (link for link in plan.links if link.target == "target")
    bursts_bytes = sum(125 * path.burst_kbit for path in plan.paths if path.dst == "target")

    def backlog(workload):
        streams = zip(workload.transfers, workload.streams(plan, 4), strict=True)
        senders = [(transfer.path, stream.frame_bytes, stream.times_s) for transfer, stream in streams]
        return simulate(plan, senders, random.Random(0))[0][link.outlet]

    at_once, timed = map(backlog, burst.workloads(plan, 4))
    assert at_once < bursts_bytes < timed <= link.buffer_bytes
