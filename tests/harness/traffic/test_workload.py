"""What the scenarios send, and at which scale."""

from collections import Counter

import pytest

from gmanet.allocation import make_plan
from gmanet.harness import Stream
from gmanet.harness.scenarios import control, flood, rogue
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
