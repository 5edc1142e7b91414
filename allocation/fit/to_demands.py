"""Entries that meet demands, or as many of them as can be met.

Demands are weights in the optimiser's problem: it raises the smallest share served. If that reaches 1, all
are met. If not, the paths are chosen again, and spread over equally long ones. If that fails too, some
demands must give way. Which ones is a knapsack problem, so this part is a greedy search: make the sum of the
shortfalls least, give up those that are furthest off, and repeat. What is left goes to those given up.
"""

import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from ..model import Network, outlets
from ..paths import Route, select_paths
from ..paths.choice import Choice, Floats
from .optimiser import Goal, Optimiser, Tick, smallest
from .path_tree import PathTree, targets_of
from .score import Demands, Pair
from .turns import Turns

_SPARE_ROUTES = 6
_PATH_CHOICES = 4
# Rounding the entries down to whole bit/s costs a path less than 1 bit/s for each switch.
_ROUNDING_BPS = 16
# The share of the demands that fall short that is given up at a time.
_GIVEN_UP = 0.25
# As logarithms: how far above a demand the search aims, and what one that is not met may lose to other pairs.
_MARGIN = 0.01
_SLACK = 0.002


class DemandSearch:
    """The demands that have a path. Arrays follow `pairs`, and hold logarithms of bit/s."""

    def __init__(self, turns: Turns, demands: Demands, tick: Tick) -> None:
        self._turns, self._demands, self._tick = turns, demands, tick
        self._targets = targets_of(turns.original, demands)
        self._first = tree = PathTree.select(turns, turns.original, self._targets, tick)
        self.ports, self.pairs = tree.pairs, tree.named_pairs()
        rates_bps = np.array([float(demands[pair]) for pair in self.pairs])
        # Each of a pair's meters is rounded down to whole kbit/s on its own.
        needed_kbps = np.ceil(rates_bps / 1000) + tree.path_counts - 1
        self._needs = np.log(needed_kbps * 1000 * (1 + 1e-9) + _ROUNDING_BPS)

    def tree_under(self, entries: Floats) -> PathTree:
        """The demands' paths under these entries."""
        return PathTree.select(self._turns, self._turns.fabric(entries), self._targets, self._tick)

    def holds_under(self, entries: Floats) -> Floats:
        """What the demands must keep of what `entries` give them, while the other pairs are seen to."""
        given = self.tree_under(entries).allocations_under(entries)
        return np.where(given >= self._needs, self._needs, given - _SLACK)

    def proposals(self, start: Floats, keep: Collection[Pair]) -> Iterator[Floats]:
        """Entries that meet the most demands, then ones that only serve them better than `start` does.

        The demands in `keep` come before all others.
        """
        kept = np.array([pair in keep for pair in self.pairs])
        share, tree, entries = self._meet_all(self._first, start)
        if share < 0:
            share, tree, entries = max(
                (share, tree, entries), self._meet_all(self._spread_tree(), start), key=lambda found: found[0]
            )
        yield entries if share >= 0 else self._meet_most(Optimiser(tree, self._tick), entries, kept)
        holds = np.where(kept, self._needs, -np.inf)
        yield Optimiser(self._first, self._tick).maximise_holding(_served(self._needs), start, holds)

    def _meet_all(self, tree: PathTree, entries: Floats) -> tuple[float, PathTree, Floats]:
        """The log of the smallest share served, with its paths and entries."""
        for _ in range(_PATH_CHOICES):
            optimum = Optimiser(tree, self._tick).maximise(smallest(self._needs), entries)
            entries, tree = optimum.entries, self.tree_under(optimum.entries)
            allocations = tree.allocations_under(entries)
            share = (allocations - self._needs).min()
            if share >= _MARGIN or (allocations - optimum.allocations).max() < _SLACK:
                break
        return share, tree, entries

    def _meet_most(self, optimiser: Optimiser, entries: Floats, kept: NDArray[np.bool_]) -> Floats:
        needs, wanted = self._needs, np.ones(len(kept), bool)
        holds = np.where(kept, needs + _SLACK, -np.inf)
        while True:
            optimum = optimiser.maximise(
                _shortfall(np.where(wanted, needs + _MARGIN, -np.inf)), entries, holds
            )
            entries, missing = optimum.entries, needs - optimum.allocations
            short = np.flatnonzero(wanted & (missing > 0) & ~kept)
            if not len(short):
                break
            wanted[short[np.argsort(-missing[short])[: math.ceil(_GIVEN_UP * len(short))]]] = False
        if (missing[wanted] > 0).any():
            entries = optimiser.maximise(smallest(np.where(wanted, needs, -np.inf)), entries).entries
        return optimiser.maximise_holding(
            _served(needs), entries, np.where(wanted, needs + _MARGIN / 2, -np.inf)
        )

    def _spread_tree(self) -> PathTree:
        turns = self._turns
        fabric, k = turns.original, turns.source.paths.k
        routes = _spread(turns.source, {pair: self._demands[pair] for pair in self.pairs})

        def chosen() -> Iterator[tuple[Choice, Sequence[int]]]:
            for pair, (source, target) in zip(self.pairs, self.ports.tolist(), strict=True):
                lengths = np.zeros((1, k), np.int32)
                lengths[0, : len(routes[pair])] = [len(route) for route in routes[pair]]
                exits = [fabric.ports[hop.switch, hop.out_port] for route in routes[pair] for hop in route]
                yield Choice(source, lengths, np.array(exits, np.uint32), np.zeros((1, k))), [target]

        return PathTree(turns, chosen())


def _shortfall(needs: Floats) -> Goal:
    """The mean, negated, of how far the log allocations fall short. A need of -inf never does."""

    def goal(allocations: Floats, sharpness: float) -> tuple[float, Floats]:
        missing = sharpness * (needs - allocations)
        return -np.logaddexp(0, missing).mean() / sharpness, expit(missing) / len(needs)

    return goal


def _served(needs: Floats) -> Goal:
    """The log of the sum of the shares served, none counted above 1."""

    def goal(allocations: Floats, sharpness: float) -> tuple[float, Floats]:
        missing = sharpness * (needs - allocations)
        shares = np.exp(-np.minimum(np.logaddexp(0, missing) / sharpness, 600))
        return np.log(shares.sum()), shares * expit(missing) / shares.sum()

    return goal


def _spread(network: Network, demands: Demands) -> dict[Pair, list[Route]]:
    """Largest demand first, swap each route for the equally long one whose fullest link is emptiest.

    Path selection prefers the larger allocation among equally long routes, so it will follow the policies.
    """
    choices = {
        (src, dst): found
        for src, dst, found in select_paths(network, demands, network.paths.k + _SPARE_ROUTES)
    }
    load: dict[tuple[str, int], float] = {}
    spread = {}
    for pair in sorted(demands, key=lambda pair: -demands[pair]):
        count = min(network.paths.k, len(choices[pair]))
        rate = float(demands[pair] / count)

        def fullness(route: Route, rate: float = rate) -> list[float]:
            ports = outlets(route)
            return sorted(
                ((load.get(p, 0) + rate) / network.interface(*p).out_bps for p in ports), reverse=True
            )

        spread[pair] = sorted(choices[pair], key=lambda r: (len(r), fullness(r)))[:count]
        for route in spread[pair]:
            for switch, _, port in route:
                load[switch, port] = load.get((switch, port), 0) + rate
    return spread
