"""The plan while links are down. `table.detours` gives just the paths that move."""

from collections.abc import Collection
from dataclasses import replace

from .model.network import link_indices
from .plan import Plan
from .table.planned import PlannedPaths


def reroute(plan: Plan, down: Collection[int]) -> Plan:
    """`plan` with each path over a link in `down` (indices into `Network.links`) moved to a spare one.

    A moved path keeps its rank and DSCP, takes the pair's best route that none of its other paths has, and
    gets that route's own allocation. Without such a route it is left out. Every other path stays as it is.
    """
    from .table.detours import moved_paths

    down = frozenset(link_indices(plan.network, down))
    moved = moved_paths(plan.table, down, plan.algorithm)
    paths = PlannedPaths(moved.applied_to(plan.table))
    unreachable = (*plan.unreachable, *moved.cut_off)
    return replace(
        plan, paths=paths, unreachable=unreachable, down=plan.down | down, intact=plan.intact or plan
    )
