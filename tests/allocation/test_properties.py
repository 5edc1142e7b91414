"""The paper's requirements, on seeded random networks, with one checker for all algorithms."""

import math
from fractions import Fraction
from itertools import pairwise

import pytest
from allocation_invariants import (
    algorithm,
    broken_properties,
    is_simple,
    pair_use,
    random_policy_network,
    walks,
)

from gmanet.allocation import Preliminary, gma, make_plan
from gmanet.allocation.formulas import limits
from gmanet.topologies import load_network

SEEDS = range(40)


def broken_by(allocate, seeds):
    return set().union(*(broken_properties(random_policy_network(s), allocate, longest=5) for s in seeds))


@pytest.mark.parametrize("seed", SEEDS)
def test_gma_breaks_nothing(seed):
    assert broken_properties(random_policy_network(seed), algorithm("gma")) == set()


def test_the_networks_are_a_sharp_test():
    networks = [random_policy_network(seed) for seed in SEEDS]
    assert sum(not is_simple(route) for network in networks for route in walks(network, 6)) > 5000
    fullest = [max(pair_use(network, algorithm("gma"), walks(network, 4)).values()) for network in networks]
    assert sum(share > 0.9 for share in fullest) > len(networks) / 2


def test_the_checker_catches_a1():
    assert broken_by(algorithm("a1"), range(6)) == {"pair over-allocation", "link over-allocation"}


def test_the_checker_catches_a2():
    assert broken_by(algorithm("a2"), range(6)) == {"monotonicity"}


@pytest.mark.parametrize(
    ("flaw", "factor"),
    [
        ("pair over-allocation", lambda network, route: Fraction(101, 100)),
        ("usability", lambda network, route: len(route) < 4),
        ("extensibility", lambda network, route: Fraction(1, 1000) if len(route) == 1 else 1),
        (
            "locality",
            lambda network, route: Fraction(1, sum(len(s.policy.entries_bps) for s in network.switches)),
        ),
    ],
)
def test_the_checker_catches_a_spoiled_gma(flaw, factor):
    def spoiled(network, route):
        return algorithm("gma")(network, route) * factor(network, route)

    assert any(flaw in broken_by(spoiled, [seed]) for seed in SEEDS)


def recursive_formula(path):
    """The paper's form with scaling factors f, which shares no step with the product's."""
    f = 1
    for previous, hop in pairwise(path):
        f = min(1, previous.convergent * f / hop.divergent)
    return f * math.prod(hop.pair for hop in path) / math.prod(hop.convergent for hop in path[:-1])


@pytest.mark.parametrize("seed", SEEDS)
def test_direct_recursive_and_hop_by_hop_formulas_agree(seed):
    network = random_policy_network(seed)
    for route in walks(network, 5):
        path = [network.exact_terms(hop) for hop in route]
        assert isinstance(gma(path), Fraction)
        assert gma(path) == min(limits(path)) == recursive_formula(path)
        assert gma(path) >= algorithm("a2")(network, route)
        assert gma([network.terms(hop) for hop in route]) == pytest.approx(gma(path), rel=1e-13)


def test_a_preliminary_path_carries_the_allocation_of_each_prefix():
    network = random_policy_network(19)
    path = [network.exact_terms(hop) for hop in max(walks(network, 7), key=len)]
    assert len(path) == 7
    preliminary = Preliminary.start(path[0])
    for n, hop in enumerate(path[1:], 2):
        preliminary = preliminary.extend(hop)
        assert preliminary.allocation == min(limits(path[:n]))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_plan_never_meters_more_than_the_exact_allocation(seed):
    network = random_policy_network(seed, unit=1000).with_paths(3)
    plan = make_plan(network)
    assert not plan.over_allocated
    for path in plan.paths:
        assert path.meter_kbps == algorithm("gma")(network, path.hops) // 1000
    assert all(link.metered_bps <= link.capacity_bps for link in plan.links)


@pytest.mark.parametrize("length", [2, 3, 4, 7])
def test_the_tight_graph_is_used_to_exactly_100_percent(length):
    network = load_network(f"tight:{length}")
    routes = list(walks(network, 2 * length))
    use = pair_use(network, algorithm("gma"), routes)
    near, far = f"s{length // 2}", f"s{length // 2 + 1}"
    crossing = [hop for hop in use if (hop.switch, network.interface(*hop[::2]).peer) == (near, far)]
    assert {use[hop] for hop in crossing} == {1}
    assert max(use.values()) == 1
    assert broken_properties(network, algorithm("gma"), longest=length + 2) == set()
