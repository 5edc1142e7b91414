from collections import Counter

import numpy as np
import pytest
from allocation_invariants import random_policy_network

from gmanet.allocation import make_plan
from gmanet.allocation.fit.path_tree import PathTree
from gmanet.allocation.fit.turns import Turns


def tree_of(seed):
    turns = Turns(random_policy_network(seed, unit=1000).with_paths(1 + seed % 3))
    return PathTree.select(turns, turns.original, None, lambda work: None)


@pytest.mark.parametrize("seed", range(12))
def test_allocations_are_those_of_the_plan(seed):
    turns = tree_of(seed).turns
    entries = turns.entries_of(turns.source)
    tree, planned = PathTree.select(turns, turns.fabric(entries), None, lambda work: None), Counter()
    for path in make_plan(turns.network(entries)).paths:
        planned[path.src, path.dst] += path.allocation_bps
    found = dict(zip(tree.named_pairs(), np.exp(tree.allocations_under(entries)), strict=True))
    assert found == pytest.approx(planned, rel=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_slopes_are_the_gradient(seed):
    tree, rng = tree_of(seed), np.random.default_rng(seed)
    sizes = len(tree.used), len(tree.turns.row), len(tree.turns.row)
    point, direction = ([rng.normal(size=size) for size in sizes] for _ in range(2))
    weights = rng.random(len(tree.pairs))

    def value(step):
        moved = (start + step * way for start, way in zip(point, direction, strict=True))
        return weights @ tree.allocations(*moved, blur=0.5)

    measured = (value(1e-6) - value(-1e-6)) / 2e-6
    slopes = tree.slopes(weights)
    expected = (
        slopes.entry @ direction[0] - slopes.divergent @ direction[1] - slopes.convergent @ direction[2]
    )
    assert measured == pytest.approx(expected, rel=1e-4)
