"""The first stage and its bounds, against a general solver that is given the paper's formula as it stands."""

import math
import random

import cvxpy
import numpy as np
import pytest
from allocation_invariants import random_policy_network

from gmanet.allocation import make_plan
from gmanet.allocation.fit.certificates import dual_bound, links_bound
from gmanet.allocation.fit.optimiser import Optimiser, smallest
from gmanet.allocation.fit.path_tree import PathTree
from gmanet.allocation.fit.turns import Turns
from gmanet.topologies import load_network


def solved_factor(network, rates_bps, reserved):
    """The largest factor on all rates, on the plan's paths, with no entry below that of `reserved`."""
    unit = max(rates_bps.values())
    factor, constraints, entries, rows, columns = cvxpy.Variable(pos=True), [], {}, {}, {}
    for switch, ports in network.interfaces.items():
        own = {}
        for (incoming, outgoing), least in reserved.switch_by_name[switch].policy.entries_bps.items():
            own[incoming, outgoing] = entries[switch, incoming, outgoing] = cvxpy.Variable(pos=True)
            constraints.append(own[incoming, outgoing] >= least / unit)
        for port in ports:
            for side, sums, capacity in ((0, rows, port.in_bps), (1, columns, port.out_bps)):
                if line := [entry for turn, entry in own.items() if turn[side] == port.name]:
                    sums[switch, port.name] = total = cvxpy.Variable(pos=True)
                    constraints += [sum(line[1:], line[0]) <= total, total <= capacity / unit]
    for path in make_plan(network).paths:
        turns = [(at, network.interface(at, a).name, network.interface(at, b).name) for at, a, b in path.hops]
        for bottleneck in range(len(turns)):
            sums = [columns[at, outgoing] for at, _, outgoing in turns[:bottleneck]]
            sums += [rows[at, incoming] for at, incoming, _ in turns[bottleneck + 1 :]]
            asked = math.prod(sums, start=factor * (rates_bps[path.src, path.dst] / unit))
            constraints.append(asked <= math.prod(entries[turn] for turn in turns))
    problem = cvxpy.Problem(cvxpy.Maximize(factor), constraints)
    problem.solve(gp=True, solver=cvxpy.CLARABEL)
    assert problem.status == cvxpy.OPTIMAL
    return factor.value


@pytest.mark.parametrize("seed", range(8))
def test_the_first_stage_is_within_two_percent_of_the_optimum_and_the_bounds_are_above_it(seed):
    rng = random.Random(seed)
    network = random_policy_network(seed, unit=10**6) if seed < 5 else load_network(f"ba:7,2,{seed}")
    turns = Turns(network)
    tree = PathTree.select(turns, turns.original, None, lambda work: None)
    rates_bps = {pair: 10 ** (7 + seed % 2 * rng.uniform(-1, 1)) for pair in tree.named_pairs()}
    best = solved_factor(network, rates_bps, turns.network(turns.reserved()))

    optimiser, rates = Optimiser(tree), np.array(list(rates_bps.values()))
    optimum = optimiser.maximise(smallest(np.log(rates)), turns.even)
    assert 0.98 * best <= (np.exp(optimum.allocations) / rates).min() <= best * (1 + 1e-5)
    assert (optimum.entries >= turns.reserved()).all()
    assert best * (1 - 1e-5) <= dual_bound(optimiser, optimum, rates).factor <= 1.02 * best
    assert best * (1 - 1e-5) <= links_bound(tree, rates).factor
