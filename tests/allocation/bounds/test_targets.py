"""A target for the whole network's delay, and express lanes."""

import random
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from itertools import permutations

import pytest
from simulator.world import Simulator
from small_networks import wired
from with_lanes import lane, requiring, square

from gmanet import (
    Contract,
    InputError,
    NetworkError,
    Service,
    dump_network,
    explain,
    load_network,
    make_plan,
    reroute,
)
from gmanet.allocation.judgement import judge_network
from gmanet.harness.audit.allocations import allocation_faults
from gmanet.harness.audit.buffers import buffer_faults

GBPS, MS = 10**9, Fraction(1, 1000)
CALLS = {"traffic": [Service("udp", 5060)], "delay_s": 100 * MS}
SHAPES = {
    "line of 4": "a-b b-c c-d",
    "ring of 6": "a-b b-c c-d d-e e-f f-a",
    "tree of 7": "a-b a-c b-d b-e c-f c-g",
    **{name: " ".join(f"{k.a}-{k.b}" for k in load_network(name).links) for name in ("ba:8,2", "ba:16,2")},
}


def with_options(network, **options):
    return replace(network, paths=replace(network.paths, **options))


def worst_s(plan, express=False):
    return max(plan.delay_bound_s(path) for path in plan.paths if path.express == express)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_longest_burst_that_meets_the_target_is_taken(shape):
    network = wired(SHAPES[shape], capacity=GBPS)
    plan = make_plan(with_options(network, delay_s=50 * MS))
    print(f"the burst is {plan.burst_s / MS} ms")
    assert worst_s(plan) <= 0.05 < worst_s(make_plan(with_options(network, burst_s=plan.burst_s + MS)))
    assert not [*allocation_faults(plan), *buffer_faults(plan)]
    first = plan.paths[0]
    assert make_plan(plan.network, pairs=[(first.src, first.dst)]).paths[0] == first


@pytest.mark.parametrize("shape", SHAPES)
def test_express_lanes_on_a_tenth_of_each_link_keep_15_ms_through_any_failure(shape):
    network, rng = wired(SHAPES[shape], capacity=GBPS, burst_s=250 * MS), random.Random(0)
    pairs, lanes = list(permutations(network.host_by_name, 2)), []
    for src, dst in rng.sample(pairs, len(pairs)):
        more = [*lanes, Contract(src, dst, GBPS // 40, True, True, dscp=34, delay_s=15 * MS)]
        taken = Counter(outlet for each in requiring(network, *more).lanes for outlet in each.outlets)
        lanes = more if max(taken.values()) <= 4 else lanes
    plan = make_plan(network := requiring(network, *lanes))
    assert max(link.express.rate_bps for link in plan.links) == GBPS / 10
    bounds_s = [
        worst_s(reroute(plan, down), True) for down in ([], *([n] for n in range(len(network.links))))
    ]
    print(f"express: {1000 * max(bounds_s):.1f} ms; the others: {1000 * worst_s(plan):.0f} ms")
    assert max(bounds_s) <= 0.015 < worst_s(plan) / 20
    assert not judge_network(network).broken
    assert not [*allocation_faults(plan), *buffer_faults(plan)]


def test_a_target_out_of_reach_names_the_path_and_what_takes_the_time():
    network = wired("a-b b-c", capacity=GBPS, delay_s=20 * MS)
    network = replace(network, links=[network.links[0], replace(network.links[1], delay_s=30 * MS)])
    with pytest.raises(
        InputError, match=r"from 'h.' to 'h.' can take 3\d\.\d ms .*: 30\.0 ms on the links, .* shorter route"
    ):
        make_plan(network)
    with pytest.raises(
        InputError, match=r"20\.0 ms: [\d.]+ ms (behind bursts|for late shapers).* faster links"
    ):
        make_plan(wired("a-b b-c", capacity=10**6, delay_s=20 * MS))


def test_long_bursts_do_not_touch_an_express_lane_and_the_other_paths_count_it():
    usual, express = (make_plan(square(lane("ha", "hb", 1, **more))) for more in ({"dscp": 34}, CALLS))
    assert worst_s(express, True) == worst_s(
        make_plan(with_options(express.network, burst_s=Fraction(2))), True
    )
    assert not any(link.express for link in usual.links)
    slower = make_plan(with_options(express.network, express_burst_s=Fraction(1)))
    assert slower.delay_bound_s(slower.paths[0]) > express.delay_bound_s(express.paths[0]) + 0.1


def test_the_allowance_for_lateness_counts_at_every_port():
    network = wired("a-b b-c", capacity=GBPS, require=[lane("ha", "hc", 1, **CALLS)])
    usual, late = (
        worst_s(make_plan(with_options(network, express_lateness_s=ms * MS)), True) for ms in (1, 3)
    )
    assert late - usual == pytest.approx(4 * 0.002, rel=0.01)


def test_a_lane_that_misses_its_delay_is_a_broken_contract():
    [broken] = judge_network(square(lane("ha", "hc", 1, protect=True, delay_s=5 * MS))).broken
    assert "ha to hc requires a delay of 5.0 ms, and can take" in str(broken)
    assert broken.to_json()["delay_bound_s"] > 0.005


@pytest.mark.parametrize(("ms", "holds"), [(5, False), (100, True)])
def test_a_controller_that_starts_with_a_lane_that_is_too_slow_keeps_saying_so(ms, holds):
    network = square(lane("ha", "hc", 1, **CALLS | {"delay_s": ms * MS}))
    simulator = Simulator(network).restart(network)
    simulator.settle()
    [contract] = simulator.status["contracts"]
    assert (contract["holds"], simulator.status["healthy"]) == (holds, holds)
    assert 0.005 < contract["delay_bound_s"] < 0.1
    assert contract["ports"] == [{"udp": 5060}]


def test_lanes_beside_a_pair_s_paths_have_their_own_rates_and_code_points():
    bulk, video = lane("ha", "hb", 2, traffic=[Service("tcp", 873)]), lane("ha", "hb", 3, dscp=34)
    network = square(Contract("ha", "hb", 10**6), lane("ha", "hb", 1, protect=True, **CALLS), bulk, video)
    plan = make_plan(network)
    found = [(path.rank, path.dscp, path.express) for path in plan.between("ha", "hb")]
    assert found == [(0, 46, False), (1, 44, True), (2, 47, False), (3, 34, False)]
    assert [path.dscp for path in reroute(plan, [0]).between("ha", "hb")] == [46, 44]
    states = judge_network(network, every_failure=True).planned
    assert [state.metered_bps for state in states] == [1000 * p.meter_kbps for p in plan.between("ha", "hb")]
    assert [state.worst_bps for state in states[1:]] == [10**6, 0, 0]


def test_an_express_lane_on_a_route_by_gma_does_not_hold():
    network = square(lane("ha", "hb", 0.1, delay_s=100 * MS))
    [fallen] = reroute(make_plan(network), [0]).between("ha", "hb")
    assert (fallen.dscp, fallen.express, fallen.meter_kbps > 100) == (46, False, True)
    assert judge_network(network, down=[0]).suffering


@pytest.mark.parametrize(
    ("contracts", "message"),
    [
        ([Contract("ha", "hb", 1, delay_s=MS)], "only a lane can have 'delay'"),
        ([lane("ha", "hb", 1, dscp=46)], "DSCP 46 is that of a pair's path 1"),
        ([lane("ha", "hb", 1, dscp=44)], "DSCP 44 is that of express lanes"),
        ([lane("ha", "hb", 1, delay_s=0)], "the delay must be from"),
        ([lane("ha", "hb", 1, delay_s=MS), lane("ha", "hb", 1, **CALLS)], "has two express lanes"),
        ([lane("ha", "hb", 1, dscp=34)] * 2, "two lanes with one code point"),
        (
            [lane("ha", "hb", 1, **CALLS), lane("ha", "hb", 1, traffic=CALLS["traffic"])],
            "two lanes for UDP port 5060",
        ),
        ([lane("ha", "hb", 1), Contract("ha", "hb", 1)], "is listed twice"),
    ],
)
def test_lanes_that_cannot_be_told_apart_are_refused(contracts, message):
    with pytest.raises(NetworkError, match=message):
        square(*contracts)


def test_more_paths_cannot_take_a_lane_s_code_point():
    with pytest.raises(NetworkError, match="DSCP 47"):
        make_plan(square(lane("ha", "hb", 1, dscp=47)).with_paths(2))


def test_the_keys_load_back(tmp_path):
    options = {
        "delay_s": 400 * MS,
        "express_dscp": 40,
        "express_burst_s": 8 * MS,
        "express_lateness_s": MS / 4,
    }
    network = square(lane("ha", "hb", 1, dscp=34, **CALLS), **options)
    (file := tmp_path / "calls.yaml").write_text(dump_network(network))
    assert load_network(file) == network


def test_explain_says_what_a_bound_is_made_of():
    network = square(lane("ha", "hb", 1, **CALLS), burst_s=250 * MS)
    network = replace(network, links=[replace(link, delay_s=2 * MS) for link in network.links])
    usual, express = explain(network, "ha", "hb").paths
    for each in (usual, express):
        assert sum(each.delay_parts) == pytest.approx(each.delay_bound_s)
        assert each.delay_parts.links == pytest.approx(0.002)
    assert usual.delay_parts.shapers == pytest.approx(3 * 0.02 / 0.9)
    assert (usual.delay_parts.express > 0, express.delay_parts.express) == (True, 0)
    assert usual.delay_cure.startswith("Shorter bursts")
