import random

import pytest
from allocation_invariants import algorithm, random_policy_network

from gmanet.allocation import Link, Switch, build_network, make_plan
from gmanet.allocation.failover import reroute
from gmanet.topologies import load_network


def links_of(network, path):
    return {network.interface(hop.switch, hop.out_port).link for hop in path.hops}


def triangle():
    links = [Link(a, b, 10**7, 10**7) for a, b in ("xy", "yz", "zx")]
    return build_network([Switch(name) for name in "xyz"], links)


@pytest.mark.parametrize("seed", range(24))
def test_only_broken_paths_move_and_nothing_is_over_allocated(seed):
    network = load_network(f"ba:9,2,{seed}") if seed % 2 else random_policy_network(seed, unit=1000)
    network = network.with_paths(1 + seed % 3)
    plan = make_plan(network)
    down = set(random.Random(seed).sample(range(len(network.links)), 2))
    after = reroute(plan, down)
    untouched = {path for path in plan.paths if not links_of(network, path) & down}
    assert untouched == set(after.paths) & set(plan.paths) != set(plan.paths)
    assert not any(links_of(network, path) & down for path in after.paths)
    assert len({path.hops for path in after.paths}) == len(after.paths)
    assert len({(path.src, path.dst, path.dscp) for path in after.paths}) == len(after.paths)
    assert all(path.meter_kbps == algorithm("gma")(network, path.hops) // 1000 for path in after.paths)
    assert not after.over_allocated


def test_a_moved_path_gets_what_its_route_had_before_the_failure():
    _, backup = make_plan(triangle().with_paths(2), pairs=[("h1", "h2")]).paths
    (moved,) = reroute(make_plan(triangle(), pairs=[("h1", "h2")]), {0}).paths
    assert (moved.switches, moved.rank, moved.dscp) == (("x", "z", "y"), 0, 46)
    assert moved.allocation_bps == backup.allocation_bps


def test_a_route_already_in_use_is_not_metered_twice():
    plan = make_plan(triangle().with_paths(2), pairs=[("h1", "h2")])
    after = reroute(plan, {0})
    assert (after.paths, after.unreachable) == (plan.paths[1:], ())


def test_a_pair_that_is_cut_off_has_no_guarantee():
    after = reroute(make_plan(triangle()), {0, 2})
    assert {(path.src, path.dst) for path in after.paths} == {("h2", "h3"), ("h3", "h2")}
    assert set(after.unreachable) == {("h1", "h2"), ("h2", "h1"), ("h1", "h3"), ("h3", "h1")}


def test_without_a_failure_nothing_changes():
    plan = make_plan(triangle())
    assert reroute(plan, set()) == plan
