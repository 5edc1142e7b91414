import random
from fractions import Fraction
from itertools import islice

import networkx
import pytest
from path_cases import (
    MBPS,
    awkward_network,
    brute_force,
    grid_behind_a_loop,
    host_pairs,
    mesh_with_long_way_round,
    network_of,
)

from gmanet.allocation import InputError
from gmanet.allocation.paths import search, select_paths
from gmanet.allocation.paths.fabric import flatten


def routes_of(network, src, dst, k):
    [(_, _, routes)] = select_paths(network, [(src, dst)], k)
    return routes


@pytest.mark.parametrize("seed", range(150))
def test_selection_is_that_of_brute_force(seed):
    network, rng = awkward_network(seed), random.Random(seed)
    avoid = [n for n in range(len(network.links)) if seed % 3 == 0 and rng.random() < 0.2]
    pairs, k = host_pairs(network), rng.choice([1, 2, 3, 16])
    pairs = rng.sample(pairs, min(len(pairs), 20))
    expected = [(src, dst, brute_force(network, src, dst, k, avoid)) for src, dst in pairs]
    assert list(select_paths(network, pairs, k, avoid)) == expected


@pytest.mark.parametrize("seed", range(100))
def test_search_with_fresh_sweeps_selects_the_same(seed, monkeypatch):
    network = awkward_network(seed, most_switches=12)
    pairs = host_pairs(network)[:12]
    expected = list(select_paths(network, pairs, 4))
    monkeypatch.setattr(search, "_QUICK_EFFORT", -1)
    assert list(select_paths(network, pairs, 4)) == expected


@pytest.mark.parametrize("seed", range(30))
def test_blocks_are_the_biconnected_components(seed):
    graph = networkx.gnm_random_graph(20, 12 + seed, seed=seed)
    fabric = flatten(network_of(graph))
    blocks = {}
    for switch in graph:
        for port in fabric.links(switch):
            blocks.setdefault(fabric.block[port], set()).add(switch)
    assert sorted(map(sorted, blocks.values())) == sorted(map(sorted, networkx.biconnected_components(graph)))


@pytest.mark.parametrize("scale", [Fraction(1, 3), Fraction(1, 7000), 1.1])
def test_float_noise_does_not_change_the_choice(scale):
    network = network_of(networkx.grid_2d_graph(5, 5))
    pairs = host_pairs(network)
    assert list(select_paths(network.scaled(scale), pairs, 3)) == list(select_paths(network, pairs, 3))


@pytest.mark.parametrize("rates", [[10], range(1, 100)])
def test_a_grid_with_countless_shortest_paths(rates):
    rng = random.Random(1)
    network = network_of(networkx.grid_2d_graph(30, 30), lambda: rng.choice(rates) * MBPS)
    routes = routes_of(network, "h0", "h899", 16)
    assert len(set(routes)) == 16
    assert {len(route) for route in routes} == {59}


def test_a_single_path_between_two_meshes():
    network = network_of(networkx.barbell_graph(20, 1))
    assert [len(route) for route in routes_of(network, "h19", "h21", 3)] == [3]


def test_a_second_path_far_longer_than_the_dead_ends():
    network = mesh_with_long_way_round()
    graph = networkx.Graph((link.a, link.b) for link in network.links)
    for a, b in [(0, 1), (1, 0)]:
        expected = islice(networkx.shortest_simple_paths(graph, f"s{a}", f"s{b}"), 3)
        assert list(map(len, routes_of(network, f"h{a}", f"h{b}", 3))) == list(map(len, expected))


def test_a_walk_that_needs_a_loop_is_no_path(caplog):
    assert routes_of(grid_behind_a_loop(), "h0", "h52", 1) == []
    assert not caplog.records


def test_a_search_that_gives_up_says_so(monkeypatch, caplog):
    monkeypatch.setattr(search, "_EFFORT_LIMIT", 10)
    assert routes_of(grid_behind_a_loop(), "h0", "h52", 2) == []
    assert "h0 to h52: stopped at 0 of 2 paths" in caplog.text


def test_an_unknown_host_is_named():
    with pytest.raises(InputError, match=r"unknown host .h9."):
        routes_of(network_of(networkx.path_graph(2)), "h0", "h9", 1)
