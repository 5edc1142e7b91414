"""Policies from counting paths: where the optimiser starts, and the study's third variant.

A switch counts the paths through each of its turns. The turn then gets its share of the count on the busier
of its two ports, which never exceeds a capacity. Counting holds no paths, so it works at any size.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ..errors import InputError
from ..model import Hop, Network
from ..paths.choice import Floats
from ..paths.fabric import Fabric
from ..paths.survey import Survey
from .turns import RESERVE, Turns

ROUNDS = 2


def by_counts(turns: Turns, counts: Floats) -> Floats:
    """The entries that follow from a count for each turn. A switch that no path crosses shares evenly."""
    entries = turns.even.copy()
    for (_, own, matrix), (_, _, counted) in zip(turns.blocks(entries), turns.blocks(counts), strict=True):
        if (claims := counted * (matrix > 0)).any():
            matrix[:] = turns.reserve * matrix + (1 - turns.reserve) * turns.share_out(claims, own)
    return entries


def count_all_pairs(
    turns: Turns,
    survey: Callable[[Fabric, int], Survey] = Survey,
    advance: Callable[[int], object] = lambda sources: None,
) -> Floats:
    """Entries for the paths of all pairs of hosts, in `ROUNDS` rounds. `advance` hears of each source done.

    The first round counts every path once. The next selects again under the policies so far, and weighs a
    path by the inverse square root of its allocation, which lifts the smallest ones. (The plain inverse
    would give all to the few paths that a thin link keeps small anyway.)
    """
    k, hosts = turns.source.paths.k, len(turns.original.host_ports)
    thinnest = min(turns.incoming.min(initial=2**62), turns.outgoing.min(initial=2**62))
    # Far below an equal share of the thinnest link: a path under this gains no further weight.
    hopeless = max(1, thinnest) / (100 * k * max(1, hosts) ** 2)
    entries = turns.even
    for done in range(ROUNDS):
        counts = np.zeros_like(entries)
        for choice in survey(turns.fabric(entries) if done else turns.original, k).choices():
            weights = (choice.allocations_bps + hopeless) ** (-0.5 if done else 0)
            np.add.at(counts, turns.taken(choice), np.repeat(weights.ravel(), choice.lengths.ravel()))
            advance(1)
        entries = by_counts(turns, counts)
    return entries


def fit_to_all_pairs(network: Network, *, reserve: float = RESERVE) -> Network:
    """`network` with the policies of `count_all_pairs`."""
    turns = Turns(network, reserve)
    return turns.network(count_all_pairs(turns))


def fit_to_routes(
    network: Network,
    routes: Iterable[Sequence[Hop]],
    weights: Iterable[float] | None = None,
    *,
    reserve: float = RESERVE,
) -> Network:
    """`network` with policies from counting `routes`, each of which counts as its weight (default 1)."""
    turns, routes = Turns(network, reserve), list(routes)
    counts, ports = np.zeros_like(turns.even), turns.original.ports
    for route, weight in zip(routes, [1.0] * len(routes) if weights is None else weights, strict=True):
        if not 0 <= weight < np.inf:
            raise InputError(f"a route's weight must be a number of at least 0, not {weight}")
        for switch, in_port, out_port in route:
            counts[turns.row[ports[switch, in_port]] + ports[switch, out_port]] += weight
    return turns.network(by_counts(turns, counts))
