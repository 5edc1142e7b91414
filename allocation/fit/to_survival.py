"""Entries under which every pair keeps a share of the smallest allocation after any one link has failed.

What a pair gets after a failure is one more row of the optimiser's problem, whose target is that share of the
others'. The backup routes are those that a failover would take. They follow the policies where allocations
settle ties, so choosing them and fitting to them alternate.
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from ..paths.choice import Floats
from ..placement.backups import distinct_failures
from ..plan import make_plan
from .optimiser import Optimiser, Tick, as_far_as_holds, geometric_mean, smallest
from .path_tree import PathTree, Targets, choices_of
from .protected_rows import Held
from .to_objective import HELD, ObjectiveSearch
from .turns import Turns

_BACKUP_CHOICES = 2
# As a logarithm. The second stage lets the smallest allocations drift, the usual one upwards too.
_MARGIN = 0.02


class SurvivalSearch(ObjectiveSearch):
    """Raises the smallest allocation as far as the share `survive` of it can outlast a failure."""

    def __init__(self, turns: Turns, targets: Targets | None, survive: float, tick: Tick) -> None:
        super().__init__(turns, targets, "smallest", tick)
        self._share = float(np.log(survive))

    def _proposals(self, start: Floats, held: Held) -> Iterator[Floats]:
        entries = start
        for _ in range(_BACKUP_CHOICES):
            tree, usual = self._with_backups(entries)
            holds, targets = held.on(tree), np.zeros(len(tree.pairs))
            targets[usual:] = self._share + _MARGIN
            optimiser = Optimiser(tree, self._tick)
            entries = optimiser.maximise_holding(smallest(targets), entries, holds)

        def of_usual_paths(allocations: Floats, sharpness: float) -> tuple[float, Floats]:
            value, gradient = geometric_mean(allocations[:usual], sharpness)
            return value, np.pad(gradient, (0, len(allocations) - usual))

        holds = np.maximum(holds, (tree.allocations_under(entries) - targets).min() + np.log(HELD) + targets)
        found = optimiser.maximise_holding(of_usual_paths, entries, holds)
        # Where that has lifted the smallest allocation too, the backups must follow it.
        holds[usual:] = self._share + tree.allocations_under(found)[:usual].min() + _MARGIN / 4
        holds = np.maximum(holds, held.on(tree))
        yield as_far_as_holds(tree, entries, found, holds)
        yield entries

    def _with_backups(self, entries: Floats) -> tuple[PathTree, int]:
        """A tree of the pairs and then of each as a failure leaves it, and the number of the first."""
        table = make_plan(self._turns.network(entries)).table.by_policy()
        tables = [table]
        for _, part, moved in distinct_failures(table):
            tables.append(moved.applied_to(part))
            self._tick(0)
        choices = (choice for each in tables for choice in choices_of(each))
        return PathTree(self._turns, chain(choices, self._backups)), len(np.unique(table.pairs))
