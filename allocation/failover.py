"""The plan while links are down. `placement.backups` gives just the paths that move."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from .model.network import link_indices
from .plan import Plan
from .table.path_tuple import PlannedPaths

if TYPE_CHECKING:
    from .placement.backups import Moved


def reroute(plan: Plan, down: Collection[int]) -> Plan:
    """`plan` with each path over a link in `down` (indices into `Network.links`) moved to a backup route.

    A moved path keeps its rank and DSCP, takes the pair's best route that none of its other paths has, and
    gets that route's own allocation. Without such a route it is left out. Every other path stays as it is.
    For one failure after another, reroute the rerouted plan: where a path goes can depend on their order.
    """
    from .placement.backups import moved_paths

    down = link_indices(plan.network, down)
    return after_failure(plan, down, moved_paths(plan.table, plan.down.union(down), plan.algorithm))


def after_failure(plan: Plan, down: Collection[int], moved: Moved) -> Plan:
    """`plan` with the paths `moved` off these links. Its table is put together only once it is read."""
    return replace(
        plan,
        paths=PlannedPaths.of(partial(moved.applied_to, plan.table)),
        unreachable=(*plan.unreachable, *moved.cut_off),
        down=plan.down.union(down),
        intact=plan.intact or plan,
    )
