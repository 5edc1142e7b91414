"""Metrics, spread ties and pinned routes, from the file to the plan, failover and best effort."""

import random
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from itertools import permutations

import numpy as np
import pytest
from path_cases import awkward_network, brute_force, host_pairs

from gmanet import Host, InputError, build_network, dump_network, explain, load_network, make_plan, reroute
from gmanet.allocation.model.routes import pinned_route
from gmanet.allocation.paths import select_paths, selection
from gmanet.enforcement.best_effort import pairs_without_a_path, with_shortest_routes

TRIANGLE = """\
switches: [a, b, c]
hosts:
  x: {switch: a, capacity: 10Mbps}
  y: {switch: b, capacity: 10Mbps}
links:
  - {between: [a, b], capacity: 10Mbps, delay: 50ms}
  - {between: [a, c], capacity: 10Mbps, delay: 1ms, cost: 0.5}
  - {between: [c, b], capacity: 10Mbps, delay: 2ms, cost: 1/4, name: old}
  - {between: [c, b], capacity: 10Mbps, delay: 1ms, name: new}
paths:
"""


@pytest.fixture
def triangle(tmp_path):
    def load(paths):
        (tmp_path / "n.yaml").write_text(f"{TRIANGLE}  {paths}\n")
        return load_network(tmp_path / "n.yaml")

    return load


def names(network, hops):
    return [network.interface(hop.switch, hop.out_port).name for hop in hops]


def with_options(network, **options):
    return replace(network, paths=replace(network.paths, **options))


def weighted(seed, **options):
    network, rng = awkward_network(seed), random.Random(seed)
    costs = rng.choice([[1], [0, 1, 2], [Fraction(1, 3), 1, 5, 40]])
    links = tuple(replace(link, cost=rng.choice(costs)) for link in network.links)
    avoid = [n for n in range(len(links)) if seed % 2 and rng.random() < 0.2]
    return with_options(replace(network, links=links), metric="cost", **options), avoid, rng


@pytest.mark.parametrize(
    ("paths", "there", "back"),
    [
        ("k: 1", ["b", "y"], ["a", "x"]),
        ("metric: Delay", ["c", "new", "y"], ["new", "a", "x"]),
        ("metric: cost", ["c", "old", "y"], ["old", "a", "x"]),
        ("routes: [{from: x, to: y, via: [a, c, new, b]}]", ["c", "new", "y"], ["a", "x"]),
        ("routes: [{from: x, to: y, via: [c, new]}]", ["c", "new", "y"], ["a", "x"]),
        ("routes: [{from: x, to: y, via: c}]", ["c", "old", "y"], ["a", "x"]),
    ],
)
def test_the_file_decides_the_route(triangle, tmp_path, paths, there, back):
    network = triangle(paths)
    assert [names(network, path.hops) for path in make_plan(network).paths] == [there, back]
    assert names(network, explain(network, "x", "y").paths[0].path.hops) == there
    nothing = make_plan(with_options(network, pairs=())).table
    best_effort = with_shortest_routes(nothing, pairs_without_a_path(nothing))
    assert [names(network, hops) for hops in best_effort.hops()] == [there, back]
    (tmp_path / "again.yaml").write_text(dump_network(network))
    assert load_network(tmp_path / "again.yaml") == network


@pytest.mark.parametrize(
    ("paths", "message"),
    [
        ("metric: dealy", "unknown metric 'dealy': did you mean 'delay'"),
        ("ties: ecmp", "choose from 'lowest', 'spread'"),
        ("routes: [{from: x, to: y}]", "'via' is missing"),
        ("routes: [{from: x, to: z, via: c}]", "unknown host 'z'"),
        ("routes: [{from: x, to: y, via: [nwe]}]", "unknown switch or link 'nwe'"),
        ("routes: [{from: x, to: y, via: [new]}]", "'new' is not next to 'a', which leads to 'b', 'c'"),
        ("routes: [{from: x, to: y, via: [x, c]}]", "'x' is a host"),
        ("routes: [{from: x, to: y, via: [c, a]}]", "visits 'a' twice"),
        ("routes: [{from: x, to: y, via: [b, c]}]", "goes on past 'b'"),
        ("routes: [{from: x, to: y, via: c}, {from: x, to: y, via: b}]", "listed twice"),
    ],
)
def test_a_mistake_is_named_with_its_line(triangle, paths, message):
    with pytest.raises(InputError, match=f"n.yaml:11: .*{message}"):
        triangle(paths)


def test_a_route_that_a_policy_forbids_is_refused(triangle):
    with pytest.raises(InputError, match="the policy of 'c' gives nothing from 'a' to 'old'"):
        triangle("routes: [{from: x, to: y, via: c}]").with_policies(lambda switch, *_: switch != "c" and 9)


def test_a_pinned_route_comes_first_once_and_fails_over(triangle):
    network = triangle("routes: [{from: x, to: y, via: [c, new]}]")
    ways = [["c", "new", "y"], ["b", "y"], ["c", "old", "y"]]
    assert [names(network, p.hops) for p in make_plan(network.with_paths(4)).paths if p.src == "x"] == ways
    assert names(network, reroute(make_plan(network), [3]).paths[0].hops) == ways[1]
    assert [names(network, p.hops) for p in reroute(make_plan(network.with_paths(2)), [0]).paths[:2]] == ways[
        ::2
    ]


def test_functions_give_policies_and_routes(triangle):
    network = triangle("k: 1").with_policies(lambda switch, a, b: 1e7 / 3 if switch == "b" else 1e6)
    assert max(network.exact_matrix("b").divergent) == max(network.exact_matrix("b").convergent) == 10**7
    routed = network.with_routes(lambda src, dst: ["c"] if src.switch == "a" else None)
    assert [path.switches for path in make_plan(routed).paths] == [("a", "c", "b"), ("b", "a")]
    with pytest.raises(InputError, match="above the incoming capacity"):
        network.with_policies(lambda *_: 1e7 / 3 + 1e-6)


@pytest.mark.parametrize("seed", range(80))
def test_a_metric_selects_what_brute_force_does(seed):
    network, avoid, rng = weighted(seed)
    pairs, k = host_pairs(network)[:20], rng.choice([1, 1, 3, 16])
    expected = [(src, dst, brute_force(network, src, dst, k, avoid)) for src, dst in pairs]
    assert list(select_paths(network, pairs, k, avoid)) == expected


@pytest.mark.parametrize("seed", range(60))
def test_spreading_is_one_order_of_the_same_routes_whatever_is_down(seed):
    network, avoid, _ = weighted(seed, ties="spread")

    def links(route):
        return [network.interface(hop.switch, hop.out_port).link for hop in route[:-1]]

    def length(route):
        return sum(network.links[n].cost for n in links(route)), len(route)

    for src, dst, routes in select_paths(network, host_pairs(network)[:10], 500):
        assert sorted(routes) == sorted(brute_force(network, src, dst, 500))
        assert routes == sorted(routes, key=length)
        left = [route for route in routes if set(avoid).isdisjoint(links(route))]
        for k in (1, 2):
            assert next(select_paths(network, [(src, dst)], k, avoid))[2] == left[:k]


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("seed", range(15))
def test_any_route_can_be_pinned(seed, compiled, monkeypatch):
    monkeypatch.setattr(selection, "kernels_pay", lambda *_: compiled)
    network = awkward_network(seed)
    found = {pair: routes for pair in host_pairs(network)[:12] if (routes := brute_force(network, *pair, 5))}
    pins = [pinned_route(network, *pair, routes[-1]) for pair, routes in found.items()]
    for src, dst, routes in select_paths(with_options(network, routes=pins), found, 3):
        assert routes == [found[src, dst][-1], *found[src, dst][:-1]][:3]


def test_flows_between_two_leaves_take_a_spine_each():
    network = load_network("leaf-spine:6,4,4")
    spine = {(p.src, p.dst): p.switches[1] for p in make_plan(network).paths if len(p.hops) == 3}
    assert set(Counter(spine.values()).values()) == {len(spine) // 4}
    sources, targets = ([host.name for host in network.hosts[n : n + 4]] for n in (0, 8))
    for order in permutations(targets):
        assert len({spine[pair] for pair in zip(sources, order, strict=True)}) == 4


def test_a_fat_tree_loads_its_links_evenly():
    plan = make_plan(load_network("fat-tree:4"))
    paths = Counter(outlet for path in plan.paths for outlet in path.outlets[1:-1])
    assert len(paths) == 2 * len(plan.network.links)
    assert sorted(set(paths.values())) == [12, 14]


def test_a_new_host_moves_no_other_pair():
    network = load_network("fat-tree:4")
    links = [replace(link, a_port=0, b_port=0) for link in network.links]
    hosts = [*network.hosts, Host("new", network.hosts[0].switch, 10**9, 10**9)]
    larger = make_plan(build_network(network.switches, links, hosts, network.paths))
    assert {(p.src, p.dst, p.switches) for p in make_plan(network).paths} < {
        (p.src, p.dst, p.switches) for p in larger.paths
    }


def test_a_failed_uplink_is_shared_among_the_rest_and_best_effort_agrees():
    plan = make_plan(load_network("leaf-spine:6,4,4"))
    after = reroute(plan, [0])
    moved = Counter(new.switches[1] for old, new in zip(plan.paths, after.paths, strict=True) if old != new)
    assert len(moved) == 3
    assert max(moved.values()) <= moved.total() / 2
    best_effort = with_shortest_routes(plan.table.part(0, 0), plan.table.pairs, [0])
    assert np.array_equal(best_effort.exits, after.table.exits)
