import random
from fractions import Fraction
from itertools import product

import pytest

from gmanet.allocation import Host, Link, Proportional, Switch, build_network, make_plan


def star(policy, capacities, hosts=((10, 10),)):
    """Switch x with hosts l0, l1, ... and neighbours n0, n1, ..., which have hosts m0, m1, ..."""
    return build_network(
        [Switch("x", policy=policy), *(Switch(f"n{n}") for n in range(len(capacities)))],
        [Link("x", f"n{n}", *rates) for n, rates in enumerate(capacities)],
        [Host(f"l{n}", "x", *rates) for n, rates in enumerate(hosts)]
        + [Host(f"m{n}", f"n{n}", 10, 10) for n in range(len(capacities))],
    )


def entries(network):
    matrix, names = network.exact_matrix("x"), list(enumerate(i.name for i in network.interfaces["x"]))
    return {(a, b): matrix.entry(i, j) for (i, a), (j, b) in product(names, names)}


def by_the_book(ports, policy):
    """The three steps, on a dense matrix."""
    incoming = {i.name: Fraction(i.in_bps) * policy.ceiling.get(i.name, 1) for i in ports}
    outgoing = {i.name: Fraction(i.out_bps) * policy.ceiling.get(i.name, 1) for i in ports}
    m = {}
    for i, j in product(ports, ports):
        barred = i is j or not incoming[i.name] or any({i.name, j.name} <= set(g) for g in policy.no_transit)
        start = outgoing[j.name] if j.is_local else incoming[i.name]
        m[i.name, j.name] = 0 if barred else start * policy.weights.get(i.name, 1)
    for j in outgoing:
        if total := sum(m[i, j] for i in incoming):
            m |= {(i, j): m[i, j] * outgoing[j] / total for i in incoming}
    for i in incoming:
        if (total := sum(m[i, j] for j in outgoing)) > incoming[i]:
            m |= {(i, j): m[i, j] * incoming[i] / total for j in outgoing}
    return m


@pytest.mark.parametrize("seed", range(60))
def test_matrices_follow_the_definition_and_fit_the_capacities(seed):
    rng = random.Random(seed)
    rates = [(rng.randint(1, 99), rng.randint(1, 99)) for _ in range(rng.randint(4, 7))]
    policy = Proportional(
        {"n0": rng.choice([0, 1, 3, Fraction(1, 2)]), "l0": rng.choice([1, 2])},
        rng.choice([(), (), (("n0", "n1"), ("n1", "l1"))]),
        {"n1": rng.choice([0, 1, 1, Fraction(1, 4)]), "l1": rng.choice([1, Fraction(2, 3)])},
    )
    network = star(policy, rates[2:], rates[:2])
    ports, exact, rough = network.interfaces["x"], network.exact_matrix("x"), network.matrix("x")
    expected = by_the_book(ports, policy)
    assert entries(network) == expected
    for n, port in enumerate(ports):
        share = policy.ceiling.get(port.name, 1)
        assert exact.divergent[n] == sum(expected[port.name, j.name] for j in ports) <= port.in_bps * share
        assert exact.convergent[n] == sum(expected[i.name, port.name] for i in ports) <= port.out_bps * share
        for j in range(len(ports)):
            assert rough.entry(n, j) == pytest.approx(float(exact.entry(n, j)), rel=1e-14)
    assert not make_plan(network).over_allocated


def test_a_weight_multiplies_a_neighbours_share_of_a_link():
    found = entries(star(Proportional({"n0": 3}), [(1, 100), (1, 100), (8, 100)], hosts=()))
    assert (found["n0", "n2"], found["n1", "n2"]) == (6, 2)


def test_no_transit_cuts_only_the_named_pairs():
    plan = make_plan(star(Proportional(no_transit=(("n0", "n1"),)), [(10, 10)] * 3))
    assert set(plan.unreachable) == {("m0", "m1"), ("m1", "m0")}


def test_one_ceiling_scales_the_whole_matrix():
    capacities = [(10, 20), (5, 7)]
    whole = entries(star(Proportional(), capacities))
    assert entries(star(Proportional(ceiling=0.5), capacities)) == {pair: m / 2 for pair, m in whole.items()}
