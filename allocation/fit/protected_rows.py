"""The routes that protected contracts would be moved to, as further rows of the optimiser's problem.

They are chosen once. A failover under other entries takes an equally short route with an allocation that is
no smaller, so holding these rows holds the contracts.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..model import Network
from ..paths.choice import Choice, Floats
from ..placement.backups import distinct_failures
from ..plan import make_plan
from .path_tree import PathTree, PortPairs, choices_of
from .score import Demands, Pair

Rows = Sequence[tuple[Choice, Sequence[int]]]


def protected_rates(network: Network) -> dict[Pair, float]:
    """The contracts that the policies must keep through a failure."""
    contracts = network.paths.require
    return {(c.src, c.dst): float(c.rate_bps) for c in contracts if c.protect and not c.dedicated}


def backup_rows(network: Network, demands: Demands) -> Rows:
    """Each protected pair among `demands`, as each failure leaves it."""
    table = make_plan(network, pairs=[pair for pair in protected_rates(network) if pair in demands]).table
    return [
        rows for _, part, moved in distinct_failures(table) for rows in choices_of(moved.applied_to(part))
    ]


class Held(NamedTuple):
    """The log allocations to hold: first of the pairs between `ports`, and then of the `backups`."""

    ports: PortPairs
    backups: Rows
    holds: Floats

    def on(self, tree: PathTree) -> Floats:
        """The holds for each row of a tree that ends with the backups."""
        holds, usual = np.full(len(tree.pairs), -np.inf), len(self.ports)
        holds[tree.positions(self.ports)] = self.holds[:usual]
        holds[len(holds) - len(self.holds[usual:]) :] = self.holds[usual:]
        return holds


NOTHING_HELD = Held(np.zeros((0, 2), np.int32), (), np.zeros(0))
