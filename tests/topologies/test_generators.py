from collections import Counter

import networkx
import pytest

from gmanet.allocation import InputError, gma, make_plan
from gmanet.topologies import load_network


@pytest.mark.parametrize(("source", "seed"), [("ba:30,2", 1), ("ba:30, 2, 7", 7)])
def test_ba_is_the_networkx_graph_with_gravity_capacities(source, seed):
    graph, network = networkx.barabasi_albert_graph(30, 2, seed=seed), load_network(source)
    assert [(k.a, k.b) for k in network.links] == [(f"s{a + 1}", f"s{b + 1}") for a, b in graph.edges]
    assert [(h.name, h.switch) for h in network.hosts] == [(f"h{n}", f"s{n}") for n in range(1, 31)]
    products = [graph.degree[a] * graph.degree[b] for a, b in graph.edges]
    low, span = min(products), max(products) - min(products)
    for link, product in zip(network.links, products, strict=True):
        assert link.ab_bps == 40e9 * next(n for n in range(1, 11) if 10 * (product - low) <= n * span)


@pytest.mark.parametrize("length", [2, 3, 4, 7])
def test_tight_fills_the_middle_link_and_its_pairs_exactly(length):
    network = load_network(f"tight:{length}")
    plan, middle = make_plan(network), f"s{length // 2}"
    full = [link for link in plan.links if link.allocated_bps == link.capacity_bps]
    assert {(k.source, k.target) for k in full} >= {(middle, f"s{length // 2 + 1}")}
    assert len(full) == 2 and not plan.over_allocated and not plan.unreachable
    used = Counter()
    for path in plan.paths:
        allocation = gma([network.exact_terms(hop) for hop in path.hops])
        used.update(
            {hop: allocation for hop in path.hops if (hop.switch, hop.out_port) == (middle, full[0].port)}
        )
    assert len(used) >= 2
    assert all(total == network.exact_terms(hop).pair for hop, total in used.items())


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (
            "ba:4,9",
            "ba:4,9: each new switch links to M earlier ones, so M (9) must be at least 1 and below N",
        ),
        ("ba:4", "write ba:N,M or ba:N,M,SEED"),
        ("ba:4,-1", "write ba:N,M"),
        ("ba:999999999,2", "999,999,999 switches are more than the limit of 100,000"),
        ("ba:90000,500", "links are more than the limit of 1,000,000"),
        ("tight:1", "must have 2 to 100 switches"),
        ("tight:", "write tight:N"),
        ("tihgt:4", "did you mean 'tight'?"),
    ],
)
def test_refusals(source, cause):
    with pytest.raises(InputError) as caught:
        load_network(source)
    assert cause in str(caught.value)


@pytest.mark.parametrize(
    ("source", "sizes", "ports"),
    [
        ("fat-tree:6", (45, 108, 54), {6}),
        ("leaf-spine:5,3,4", (8, 15, 20), {5, 7}),
        ("ring:7", (7, 7, 7), {3}),
        ("dumbbell:3", (2, 1, 6), {4}),
    ],
)
def test_regular_networks_have_their_shape_and_spread(source, sizes, ports):
    network = load_network(source)
    assert (len(network.switches), len(network.links), len(network.hosts)) == sizes
    assert set(map(len, network.interfaces.values())) == ports
    assert network.paths.ties == "spread"


@pytest.mark.parametrize(
    "source", ["fat-tree:3", "fat-tree:1000", "leaf-spine:2,2", "leaf-spine:2,0,1", "ring:2", "dumbbell:0"]
)
def test_a_shape_that_cannot_be_is_refused(source):
    with pytest.raises(InputError, match=f"^{source}: "):
        load_network(source)
