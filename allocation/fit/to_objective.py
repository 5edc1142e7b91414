"""Entries that raise the smallest allocation or the total, over all guaranteed pairs.

The largest smallest allocation alone would leave every other pair to chance. So a second stage gives a tenth
of it back, and raises the geometric mean. Then the paths are chosen again. Among equally short paths a pair
takes the one with the largest allocation, so that step lowers nobody's, and the two can alternate.

Demands come first, and stay in the problem as allocations to hold. So do the input's smallest allocation and
its median, where the result would otherwise fall below them.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.special import expit, softmax

from ..paths.choice import Floats
from .counting import by_counts, count_all_pairs
from .optimiser import Optimiser, Tick, as_far_as_holds, geometric_mean, smallest
from .path_tree import PathTree, Targets
from .protected_rows import NOTHING_HELD, Held, Rows
from .score import Objective
from .to_demands import DemandSearch
from .turns import Turns

# The last tenth of the smallest allocation costs a quarter to two thirds of the total on the benchmark.
HELD = 0.9
# On ba:64,2 and ba:200,2 the second choice of paths adds 5% to the smallest allocation, and later ones less.
_PATH_CHOICES = 3
# As a logarithm. A smaller gain is not worth another round. Also the margin above the input's figures.
_NOTICEABLE = 0.001
_COUNTING_WORK = 0.2


class ObjectiveSearch:
    """Proposes entries for the pairs in `targets`, or for all. Holds are log allocations, by pair."""

    def __init__(self, turns: Turns, targets: Targets | None, objective: Objective, tick: Tick) -> None:
        self._turns, self._targets, self._objective, self._tick = turns, targets, objective, tick
        self._backups: Rows = ()

    def proposals(self, demands: DemandSearch | None = None) -> Iterator[Floats]:
        """Entries, best first. The later ones give up some gain in order to be no worse than the input."""
        counted = self._counted()
        if demands is None:
            yield from self._proposals(counted, NOTHING_HELD)
            return
        for met in demands.proposals(self._turns.entries_of(self._turns.source)):
            held = demands.held_under(met)
            self._backups = held.backups
            # With the other turns at their reserve, all other paths would crowd onto those of the demands.
            start = as_far_as_holds(demands.tree_under(met), met, counted, held.holds)
            yield from self._proposals(start, held)
            yield met

    def _proposals(self, start: Floats, held: Held) -> Iterator[Floats]:
        tree = self._tree_under(start)
        holds = held.on(tree)
        if self._objective == "smallest":
            yield self._alternate(tree, start, holds)
        guarded, usual = holds.copy(), len(self._original)
        guarded[:usual] = np.maximum(holds[:usual], self._never_worse)
        # The input meets the guards, and the start meets the demands. Only the optimiser can find both.
        found = Optimiser(tree, self._tick).maximise(smallest(guarded), start).entries
        start = as_far_as_holds(tree, start, found, holds)
        yield self._alternate(self._tree_under(start), start, guarded)

    def _alternate(self, tree: PathTree, entries: Floats, holds: Floats) -> Floats:
        for _ in range(_PATH_CHOICES):
            optimiser = Optimiser(tree, self._tick)
            stages = self._raise_smallest if self._objective == "smallest" else self._raise_total
            entries = stages(optimiser, entries, holds)
            if not optimiser.is_thorough:
                break
            before, tree = tree.allocations_under(entries), self._tree_under(entries)
            if (tree.allocations_under(entries) - before).max() < _NOTICEABLE:
                break
        return entries

    def _raise_smallest(self, optimiser: Optimiser, entries: Floats, holds: Floats) -> Floats:
        entries = optimiser.maximise_holding(smallest(np.zeros_like(holds)), entries, holds)
        least = optimiser.tree.allocations_under(entries).min() + np.log(HELD)
        return optimiser.maximise_holding(geometric_mean, entries, np.maximum(holds, least))

    def _raise_total(self, optimiser: Optimiser, entries: Floats, holds: Floats) -> Floats:
        fair = optimiser.maximise_holding(geometric_mean, entries, holds)
        least_mean = self._original.mean() + _NOTICEABLE

        def total(allocations: Floats, sharpness: float) -> tuple[float, Floats]:
            """The log of the total, less a penalty for a geometric mean below the input's."""
            shares, missing = softmax(allocations), sharpness * (least_mean - allocations.mean())
            value = allocations.max() - np.log(shares.max()) - 4 * np.logaddexp(0, missing) / sharpness
            return value, shares + 4 * expit(missing) / len(allocations)

        found = optimiser.maximise_holding(total, fair, holds)
        return as_far_as_holds(optimiser.tree, fair, found, holds, least_mean)

    def _tree_under(self, entries: Floats) -> PathTree:
        return PathTree.select(
            self._turns, self._turns.fabric(entries), self._targets, self._tick, self._backups
        )

    def _counted(self) -> Floats:
        turns = self._turns
        if self._targets is None:
            work = _COUNTING_WORK / len(turns.original.host_ports)
            return count_all_pairs(turns, advance=lambda sources: self._tick(work * sources))
        tree, counts = (
            PathTree.select(turns, turns.original, self._targets, self._tick),
            np.zeros_like(turns.even),
        )
        counts[tree.used] = tree.traffic(np.ones(len(tree.pairs)))
        return by_counts(turns, counts)

    @cached_property
    def _original(self) -> Floats:
        turns = self._turns
        tree = PathTree.select(turns, turns.original, self._targets, self._tick)
        return tree.allocations_under(turns.entries_of(turns.source))

    @property
    def _never_worse(self) -> Floats:
        """Holds that keep the input's figures: the median for its upper half, the smallest for the rest."""
        order, middle = np.argsort(self._original), (len(self._original) - 1) // 2
        holds = np.full(len(order), self._original[order[0]] + _NOTICEABLE)
        holds[order[middle:]] = self._original[order[middle]] + _NOTICEABLE
        return holds
