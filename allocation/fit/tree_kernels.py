"""The compiled passes over a `PathTree`, whose module says how they work. Importing this loads numba."""

import numpy as np
from numpy.typing import NDArray

from ..paths.choice import Floats
from ..paths.jit import kernel
from .turns import Whole

_Nodes = NDArray[np.int32]


@kernel
def grow(
    turns: Whole, lengths: _Nodes, latest: _Nodes, first: int, parent: _Nodes, step: _Nodes, leaf: _Nodes
) -> int:
    """Add nodes from the number `first` on, and count them. `leaf` gets the last node of each path.

    `latest` remembers one node for each turn. Where that misses a shared beginning, a node is merely doubled.
    """
    size = position = 0
    for path in range(len(lengths)):
        node = 0
        for turn in turns[position : position + lengths[path]]:
            if latest[turn] < first or parent[latest[turn] - first] != node:
                parent[size], step[size], latest[turn] = node, turn, first + size
                size += 1
            node = latest[turn]
        position += lengths[path]
        leaf[path] = node
    return size


@kernel
def forward(
    parent: _Nodes,
    step: _Nodes,
    leaf: _Nodes,
    terms: Floats,
    blur: float,
    state: Floats,
    lean: NDArray[np.float32],
    allocations: Floats,
) -> None:
    """Fill `state` with each node's allocation and share, and `lean` with the slope of its minimum."""
    state[0, 0], state[0, 1] = 1e30, 0.0
    steepness = 1 / max(blur, 1e-30)
    for node in range(1, len(parent)):
        before, turn = parent[node], step[node]
        by_allocation = state[before, 0] + terms[turn, 1]
        by_share = state[before, 1] + terms[turn, 0]
        gap = min(1.0, max(-1.0, (by_share - by_allocation) * steepness))
        lean[node] = 0.5 + 0.5 * gap
        state[node, 0] = min(by_allocation, by_share) - 0.25 * blur * (1 - abs(gap)) ** 2
        state[node, 1] = state[before, 1] + terms[turn, 2]
    for path in range(len(leaf)):
        allocations[path] = state[leaf[path], 0]


@kernel
def backward(
    parent: _Nodes,
    step: _Nodes,
    leaf: _Nodes,
    weights: Floats,
    lean: NDArray[np.float32],
    state: Floats,
    sums: Floats,
) -> None:
    """Add to `sums` the slope in each of the `terms` of `forward`. `state` is working memory."""
    for node in range(len(parent)):
        state[node, 0] = state[node, 1] = 0.0
    for path in range(len(leaf)):
        state[leaf[path], 0] += weights[path]
    for node in range(len(parent) - 1, 0, -1):
        before, turn = parent[node], step[node]
        by_allocation = lean[node] * state[node, 0]
        by_share = state[node, 0] - by_allocation
        sums[turn, 0] += by_share
        sums[turn, 1] += by_allocation
        sums[turn, 2] += state[node, 1]
        state[before, 0] += by_allocation
        state[before, 1] += by_share + state[node, 1]


def warm_up() -> None:
    """Compile the kernels, or load them from the cache."""
    parent, step, leaf, latest = np.zeros((4, 1), np.int32)
    state, lean, terms, weights = np.zeros((1, 2)), np.zeros(1, np.float32), np.zeros((1, 3)), np.zeros(1)
    grow(np.zeros(0, np.int64), np.zeros(0, np.int32), latest, 1, parent, step, leaf)
    forward(parent, step, leaf, terms, 0.0, state, lean, weights)
    backward(parent, step, leaf, weights, lean, state, terms)
