"""Entries that meet demands, or as many of them as can be met.

Demands are weights in the optimiser's problem: it raises the smallest share served. If that reaches 1, all
are met. If not, the paths are chosen again, and spread over equally long ones. If that fails too, some
demands must give way. Which ones is a knapsack problem, so this part is a greedy search: make the sum of the
shortfalls least, give up those that are furthest off, and repeat. What is left goes to those given up.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

import numpy as np
from scipy.special import expit

from ..model import Network, outlets
from ..paths import Route, select_paths
from ..paths.choice import Choice, Floats
from .optimiser import Goal, Optimiser, Tick, smallest
from .path_tree import PathTree, targets_of
from .protected_rows import Held, backup_rows, protected_rates
from .score import Demands, Pair
from .turns import Turns

_SPARE_ROUTES = 6
_PATH_CHOICES = 4
# Rounding the entries down to whole bit/s costs a path less than 1 bit/s for each switch.
_ROUNDING_BPS = 16
# The share of the demands that fall short that is given up at a time.
_GIVEN_UP = 0.25
# As logarithms: how far above a demand the search aims, and a difference that does not matter.
_MARGIN = 0.01
_SLACK = 0.002
# What a demand that is not met may lose to other pairs. The optimiser aims a little above a hold, so one at
# the very limit leaves it no room: on ba:16,2 the others' median is 11 times as large at 0.01 as at 0.006.
_YIELDED = 0.02


class DemandSearch:
    """The demands that have a path. Arrays follow `pairs`, and hold logarithms of bit/s.

    A protected contract's pair stands there once more for each of its backups, after all the others.

    The rates in `keep` come before all demands. One may be below its pair's demand.
    """

    def __init__(self, turns: Turns, demands: Demands, keep: Demands, tick: Tick) -> None:
        self._turns, self._demands, self._tick = turns, demands, tick
        self._targets = targets_of(turns.original, demands)
        self._backups = backup_rows(turns.source, demands)
        self._first = tree = PathTree.select(turns, turns.original, self._targets, tick, self._backups)
        self.pairs, protected = tree.named_pairs(), protected_rates(turns.source)
        self._usual = len(self.pairs) - sum(len(targets) for _, targets in self._backups)
        self._needs = self._needs_of(demands, protected)
        self._kept = self._needs_of(keep, {pair: rate for pair, rate in protected.items() if pair in keep})

    def _needs_of(self, usual: Demands, after_a_failure: Mapping[Pair, float]) -> Floats:
        """The allocations at which the meters surely reach these rates; -inf for a pair that has none."""
        rates = [
            (usual if n < self._usual else after_a_failure).get(pair, 0) for n, pair in enumerate(self.pairs)
        ]
        rates_bps = np.array(list(map(float, rates)))
        # Each of a pair's meters is rounded down to whole kbit/s on its own.
        needed_kbps = np.ceil(rates_bps / 1000) + self._first.path_counts - 1
        needs = np.log(needed_kbps * 1000 * (1 + 1e-9) + _ROUNDING_BPS)
        return np.where(rates_bps > 0, needs, -np.inf)

    def tree_under(self, entries: Floats) -> PathTree:
        """The demands' paths under these entries."""
        turns = self._turns
        return PathTree.select(turns, turns.fabric(entries), self._targets, self._tick, self._backups)

    def held_under(self, entries: Floats) -> Held:
        """What the demands must keep of what `entries` give them, while the other pairs are seen to."""
        given = self.tree_under(entries).allocations_under(entries)
        holds = np.where(given >= self._needs, self._needs, np.maximum(given - _YIELDED, self._kept))
        return Held(self._first.pairs[: self._usual], self._backups, holds)

    def proposals(self, start: Floats) -> Iterator[Floats]:
        """Entries that meet the most demands, then ones that only serve them better than `start` does."""
        share, tree, entries = self._meet_all(self._first, start)
        if share < 0:
            share, tree, entries = max(
                (share, tree, entries), self._meet_all(self._spread_tree(), start), key=lambda found: found[0]
            )
        yield entries if share >= 0 else self._meet_most(Optimiser(tree, self._tick), entries)
        yield Optimiser(self._first, self._tick).maximise_holding(_served(self._needs), start, self._kept)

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

    def _meet_most(self, optimiser: Optimiser, entries: Floats) -> Floats:
        needs, kept, wanted = self._needs, self._kept, np.ones(len(self.pairs), bool)
        while True:
            optimum = optimiser.maximise(
                _shortfall(np.where(wanted, needs + _MARGIN, -np.inf)), entries, kept + _SLACK
            )
            entries, missing = optimum.entries, needs - optimum.allocations
            short = np.flatnonzero(wanted & (missing > 0) & (kept < needs))
            if not len(short):
                break
            wanted[short[np.argsort(-missing[short])[: math.ceil(_GIVEN_UP * len(short))]]] = False
        holds = np.where(wanted, needs, kept)
        if (optimum.allocations < holds).any():
            entries = optimiser.maximise(smallest(holds), entries).entries
        return optimiser.maximise_holding(_served(needs), entries, holds + _MARGIN / 2)

    def _spread_tree(self) -> PathTree:
        turns = self._turns
        fabric, k = turns.original, turns.source.paths.k
        routes = _spread(turns.source, {pair: self._demands[pair] for pair in self.pairs})

        def chosen() -> Iterator[tuple[Choice, Sequence[int]]]:
            for pair, (source, target) in zip(
                self.pairs[: self._usual], self._first.pairs.tolist(), strict=False
            ):
                lengths = np.zeros((1, k), np.int32)
                lengths[0, : len(routes[pair])] = [len(route) for route in routes[pair]]
                exits = [fabric.ports[hop.switch, hop.out_port] for route in routes[pair] for hop in route]
                yield Choice(source, lengths, np.array(exits, np.uint32), np.zeros((1, k))), [target]

        return PathTree(turns, chain(chosen(), self._backups))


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
