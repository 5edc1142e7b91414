"""The three claims hold while messages are delayed. `./run long domains` tries many more seeds."""

import random
from ipaddress import ip_network

import pytest
from domain_claims import (
    assert_exact,
    check_honest_domains,
    check_lying_neighbours,
    choices,
    journeys,
    lie,
    settle_safely,
)

from gmanet import load_network
from gmanet.domains import Simulation, split


@pytest.mark.parametrize("first", [0, 3, 6, 9])
def test_routes_settle_on_exact_allocations_through_changes(first):
    assert sum(map(check_honest_domains, range(first, first + 3))) > 10


@pytest.mark.parametrize("seed", range(9))
def test_no_announcement_over_allocates_a_domain(seed):
    assert check_lying_neighbours(seed)


@pytest.mark.parametrize("domains", ["each", 4, 1])
def test_every_pair_of_a_mesh_gets_its_allocation(domains):
    network = load_network("ba:16,2")
    simulation = Simulation(parts := split(network, domains))
    assert simulation.settle()
    found = list(journeys(simulation, parts))
    assert len(found) == 240 and all(legs[0].offer for legs in found)
    assert assert_exact(network, simulation, parts) == sum(len(legs) > 1 for legs in found)
    assert domains != "each" or all(len(legs) > 1 for legs in found)


def test_a_liar_takes_nothing_from_routes_that_avoid_it():
    network = load_network("ba:10,2")
    simulation = Simulation(parts := split(network))
    assert simulation.settle()
    before, rng = choices(simulation), random.Random(1)
    liar, prefixes = parts.domains["s3"], [ip_network(f"198.51.{n}.0/24") for n in range(20)]
    for (name, _), (victim, neighbour) in parts.far_ends().items():
        if name == "s3":
            simulation.routers[victim].receive(neighbour, [lie(liar.asn, prefixes, rng) for _ in range(40)])
    settle_safely(simulation, honest=False)
    after = choices(simulation)
    spared = [
        (place, prefix)
        for place, routes in before.items()
        for prefix, route in routes.items()
        if place[0] != "s3" and liar.asn not in route.as_path
    ]
    assert len(spared) > 100 and after != before
    assert all(after[place][prefix] == before[place][prefix] for place, prefix in spared)
