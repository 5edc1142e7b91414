"""What is drained carries no transit while there is another way, and changes no policy and no queue."""

import random
from fractions import Fraction

import pytest
from allocation_invariants import random_policy_network
from small_networks import wired
from with_lanes import drained, lane, square, with_random_lanes

from gmanet import fit, load_network, make_plan, reroute
from gmanet.allocation.advice import proof_remarks
from gmanet.allocation.judgement import drain_remarks, judge_network
from gmanet.devices.bridge import bridges_to_apply
from gmanet.enforcement import Compiler, Layout
from gmanet.enforcement.digests import policy_stamp


def route(plan, src, dst):
    return "".join(plan.between(src, dst)[0].switches)


@pytest.mark.parametrize("seed", range(40))
def test_a_drained_link_is_a_failed_one_except_for_pairs_with_no_other_way(seed):
    rng = random.Random(seed)
    network = with_random_lanes(random_policy_network(seed, unit=100_000).with_paths(1 + seed % 2), rng, 3)
    link = network.links[index := rng.randrange(len(network.links))]
    usual, plan = make_plan(network), make_plan(drained(network, f"{link.a}-{link.b}"))
    failed = reroute(usual, [index])
    stay = [path for path in usual.paths if (path.src, path.dst) in failed.unreachable]
    assert set(plan.paths) == {*failed.paths, *stay}
    assert plan.unreachable == usual.unreachable
    assert policy_stamp(plan) == policy_stamp(usual)
    assert bridges_to_apply(usual, plan) == []


def test_a_drained_switch_still_serves_its_own_hosts():
    plan = make_plan(drained(square(), "b"))
    assert [route(plan, *pair) for pair in (("ha", "hc"), ("ha", "hb"), ("hb", "hc"))] == ["adc", "ab", "bc"]
    assert not any("b" in path.switches[1:-1] for path in plan.paths)


def test_a_failure_sends_paths_over_what_is_drained_only_as_the_last_resort():
    network = drained(wired("a-b a-c c-b a-d d-e e-b", "x@a y@b"), "c")
    assert route(reroute(make_plan(network), [0]), "x", "y") == "adeb"
    assert route(reroute(make_plan(network), [0, 3]), "x", "y") == "acb"


def test_a_lane_returns_to_its_drained_route_when_the_way_round_fails():
    plan = make_plan(drained(square(lane("ha", "hb", 6)), "a-b"))
    assert not plan.between("ha", "hb")[0].dedicated
    assert reroute(plan, [2]).between("ha", "hb")[0].meter_kbps == 6000


@pytest.mark.parametrize(("down", "second"), [((), "d"), ((3,), "b")])
def test_best_effort_without_a_path_keeps_off_it_too(down, second):
    target = Compiler(make_plan(drained(square(pairs=[]), "b")), Layout()).target(down)
    routes = [each.hops for each in target.switches[1].ingress.values()]
    assert [hops[1].switch for hops in routes if hops[-1].switch == "c"] == [second]


def test_a_fitted_network_can_be_drained_and_a_drained_one_fitted():
    network = load_network("ba:8,2")
    fitted = fit(network).after.plan.network
    assert fitted.paths.routes
    plan = make_plan(drained(fitted, "s1"))
    assert len(plan.paths) == 56
    assert not any("s1" in path.switches[1:-1] for path in plan.paths)
    assert fit(drained(network, "s1")).after.plan.network == plan.network


def test_a_contract_that_a_drain_leaves_open_to_a_failure_is_named():
    network = wired("a-b a-c c-b a-d d-b", "x@a y@b z@a", require=[lane("x", "y", 6, protect=True)])
    assert not list(judge_network(network, every_failure=True).risks())
    [risk] = judge_network(drained(network, "a-b"), every_failure=True).risks()
    assert risk.startswith("during the drain, x to y requires 6 Mbps, and gets")


def test_paths_that_a_drain_takes_beyond_the_target_for_delay_are_named():
    network = wired("a-b b-c c-a", delay_s=Fraction(1, 10))
    [remark] = drain_remarks(make_plan(drained(network, "a-b")))
    assert remark.startswith("Paths that miss the target of 100.0 ms during the drain: 2.")
    assert not list(drain_remarks(make_plan(drained(network, "c"))))


def test_the_bounds_of_a_drain_do_not_claim_to_cover_a_failure_too():
    plan = make_plan(square())
    assert reroute(plan, [0]).covers_failures
    for each in (make_plan(drained(square(), "a-b")), reroute(plan, [0, 1])):
        assert not each.covers_failures
        [remark] = proof_remarks(each)
        assert "not for a further link's failure" in remark
