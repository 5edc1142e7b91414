"""Where lanes go, and what they leave to the policies."""

import random
from collections import Counter
from dataclasses import replace
from functools import cache, partial
from itertools import combinations

import networkx as nx
import pytest
from allocation_invariants import algorithm, random_policy_network, walks
from small_networks import MBPS, wired
from with_lanes import lane, requiring, square, with_random_lanes

from gmanet import (
    Contract,
    Explicit,
    InputError,
    NetworkError,
    Proportional,
    build_network,
    dump_network,
    load_network,
    make_plan,
    reroute,
)
from gmanet.allocation.model import outlets
from gmanet.allocation.model.lanes import with_lanes_pinned


def routes(network, number=0):
    return ["".join(hop.switch for hop in route) for route in network.lanes[number].routes]


def test_eight_lanes_take_an_eighth_of_a_dumbbell_each():
    network = requiring(load_network("dumbbell:8"), *(lane(f"h{n}", f"h{n + 8}", 1250) for n in range(1, 9)))
    plan = make_plan(network)
    assert [path.meter_kbps for path in plan.paths if path.dedicated] == [1_250_000] * 8
    [across] = (link for link in plan.links if (link.source, link.target) == ("left", "right"))
    assert across.metered_bps == across.capacity_bps
    assert ("h1", "h10") in plan.unreachable
    assert plan.between("h9", "h1")[0].meter_kbps
    assert not plan.over_allocated


@pytest.mark.parametrize("seed", range(60))
def test_lanes_and_all_possible_paths_fit_with_any_links_down(seed):
    rng = random.Random(seed)
    network = random_policy_network(seed, unit=100_000)
    if seed % 2:
        policies = [Proportional(), Proportional(ceiling=0.75)]
        switches = [replace(switch, policy=rng.choice(policies)) for switch in network.switches]
        network = build_network(switches, network.links, network.hosts)
    network = with_random_lanes(replace(network, paths=replace(network.paths, k=rng.choice([1, 2]))), rng, 12)
    assert network.lanes
    possible, allocation = Counter(), cache(partial(algorithm("gma"), network))
    for route in walks(network, 5):
        source = network.interface(route[0].switch, route[0].in_port).peer, 0
        for outlet in (source, *outlets(route)):
            possible[outlet] += allocation(route)
    plan, links = make_plan(network), range(len(network.links))
    for down in (each for size in range(len(links) + 1) for each in combinations(links, size)):
        if len(down) > 2 and rng.random() > 0.1:
            continue
        load, paths = possible.copy(), reroute(plan, down).paths
        assert len({(path.hops, path.dedicated) for path in paths}) == len(paths)
        for path in paths:
            assert not any(network.interface(*outlet).link in down for outlet in path.outlets[1:])
            if path.dedicated:
                load.update(dict.fromkeys(path.outlets, 1000 * path.meter_kbps))
            else:
                assert 1000 * path.meter_kbps <= allocation(path.hops)
        assert all(load[link.outlet] <= link.capacity_bps for link in plan.links)


@pytest.mark.parametrize("seed", range(150))
def test_a_backup_shares_only_the_links_that_have_no_way_round(seed):
    rng = random.Random(seed)
    graph = nx.connected_watts_strogatz_graph(rng.randint(5, 14), 2, 0.3, seed=seed)
    graph.add_edges_from(rng.sample(list(nx.non_edges(graph)), rng.randint(0, 4)))
    network = wired(" ".join(f"s{a}-s{b}" for a, b in graph.edges), metric="cost")
    network = replace(network, links=[replace(link, cost=rng.choice([1, 1, 9])) for link in network.links])
    src, dst = rng.sample(list(graph), 2)
    [found] = requiring(network, lane(f"hs{src}", f"hs{dst}", 1, protect=True)).lanes
    crossed = [{network.interface(*outlet).link for outlet in outlets(route[:-1])} for route in found.routes]
    unavoidable = [
        edge for edge in graph.edges if not nx.has_path(nx.restricted_view(graph, (), [edge]), src, dst)
    ]
    assert len(set.intersection(*crossed)) == len(unavoidable)
    assert all(len({hop.switch for hop in route}) == len(route) for route in found.routes)


def test_a_trap_is_no_obstacle():
    network = wired(
        "s-a a-b b-t s-c c-d d-b a-e e-f f-t", "x@s y@t", require=[lane("x", "y", 1, protect=True)]
    )
    assert sorted(routes(network)) == ["saeft", "scdbt"]


def test_a_backup_avoids_the_first_route_s_switches_where_it_can():
    edges = "s-m m-t s-a a-m m-b b-t s-c c-d d-e e-f f-t"
    assert routes(wired(edges, "x@s y@t", require=[lane("x", "y", 1, protect=True)])) == ["smt", "scdeft"]


def test_a_link_that_both_routes_cross_counts_once():
    network = wired("s-a a-b b-t a-t", "x@s y@t", require=[lane("x", "y", 10, protect=True)])
    assert routes(network) == ["sat", "sabt"]
    assert all(link.proven for link in make_plan(network).links)


def test_a_lane_goes_round_a_full_link_and_moves_no_earlier_one():
    hosts, first = "x@a y@a u@b v@b", lane("x", "u", 8)
    network = wired("a-b b-c c-a", hosts, require=[first, lane("y", "v", 8)])
    assert (routes(network, 0), routes(network, 1)) == (["ab"], ["acb"])


def test_equal_routes_share_the_lanes():
    network = load_network("leaf-spine:2,4,8")
    network = requiring(network, *(lane(f"h{a}", f"h{b}", 1) for a in range(1, 9) for b in range(9, 17)))
    spines = Counter(each.routes[0][1].switch for each in network.lanes)
    assert len(spines) == 4
    assert min(spines.values()) >= 8


@pytest.mark.parametrize(
    ("edges", "contracts", "message"),
    [
        (
            "a-b",
            [lane("x", "u", 8), lane("y", "v", 4)],
            "the lane from 'y' to 'v' needs 4 Mbps, and the link from 'a' to 'b' has 2 Mbps left of 10 Mbps",
        ),
        ("a-b", [lane("x", "u", 11)], "the link from 'x' to 'a' has room for 10 Mbps$"),
        (
            "a-b b-c c-a",
            [lane("x", "u", 8, via=["c"]), lane("y", "v", 4, protect=True)],
            "needs 4 Mbps for its backup, and the link from 'a' to 'c' has 2 Mbps left",
        ),
        ("a-b b-c c-a", [lane("x", "u", 8), lane("y", "v", 4, via=["a", "b"])], "The lane is pinned there"),
        ("a-c b-d", [lane("x", "u", 1)], "has no route: no links join their switches"),
    ],
)
def test_a_lane_that_does_not_fit_names_the_link(edges, contracts, message):
    with pytest.raises(InputError, match=message):
        make_plan(wired(edges, "x@a y@a u@b v@b", require=contracts))


@pytest.mark.parametrize(
    ("contract", "message"),
    [
        (Contract("ha", "hc", 1, via=["b"]), "only a lane can have 'via'"),
        (lane("ha", "hc", 1, via=["b"], backup=["d"]), "'backup' pins a protected lane"),
        (lane("ha", "hc", 1, via=["c"]), "via: 'c' is not next to 'a'"),
        (lane("ha", "hc", 1, protect="yes"), "protect must be True or False"),
        (lane("ha", "nobody", 1), "^paths: require: unknown host 'nobody'"),
    ],
)
def test_a_wrong_contract_is_refused(contract, message):
    with pytest.raises(NetworkError, match=message):
        square(contract, pairs=[])


def test_lanes_and_policies_together_keep_a_ceiling():
    policies = {"b": Proportional(ceiling=0.5)}
    network = wired("a-b", policies=policies, require=[lane("ha", "hb", 3)], k=1)
    assert network.matrix("b").divergent[network.port_index["b"][2]] == 2 * MBPS
    with pytest.raises(InputError, match="has room for 5 Mbps"):
        make_plan(requiring(network, lane("ha", "hb", 6)))


def test_only_the_rows_and_columns_that_exceed_the_remainder_are_scaled():
    entries = {("x", "b"): 6 * MBPS, ("y", "b"): 2 * MBPS, ("b", "x"): 10 * MBPS}
    network = wired("a-b", "x@a y@a z@a u@b", policies={"a": Explicit(entries)}, require=[lane("z", "u", 6)])
    matrix = network.exact_matrix("a")
    assert dict(matrix.entries) == {(0, 3): 3 * MBPS, (1, 3): MBPS, (3, 0): 10 * MBPS}


def test_a_lane_is_its_pair_s_first_path_even_if_the_pair_is_not_listed():
    plan = make_plan(square(lane("ha", "hc", 2, via=["d"]), pairs=[], k=2))
    assert [(path.rank, path.dscp, path.dedicated) for path in plan.paths] == [(0, 46, True), (1, 47, False)]
    assert plan.paths[0].switches == ("a", "d", "c")


def test_a_lane_takes_its_backup_and_then_a_route_by_gma():
    network = wired("a-b b-c c-d d-a a-e e-f f-c", require=[lane("ha", "hc", 4, protect=True, via=["b"])])
    [once], [twice] = (reroute(make_plan(network), down).between("ha", "hc") for down in ([0], [0, 2]))
    assert (once.switches, once.meter_kbps, once.dedicated) == (("a", "d", "c"), 4000, True)
    assert (twice.switches, twice.dedicated) == (("a", "e", "f", "c"), False)
    assert 0 < twice.meter_kbps < 4000


def test_pinned_lanes_load_back_and_plan_alike(tmp_path):
    network = square(lane("ha", "hc", 2, protect=True), lane("hb", "ha", 1))
    (file := tmp_path / "pinned.yaml").write_text(dump_network(with_lanes_pinned(network)))
    pinned = load_network(file)
    assert all(contract.via for contract in pinned.paths.require)
    assert [each.routes for each in pinned.lanes] == [each.routes for each in network.lanes]
    assert make_plan(pinned).paths == make_plan(network).paths
