"""The plan while links are down."""

from collections import defaultdict
from collections.abc import Collection

from .model.network import link_indices
from .paths import select_paths
from .plan import Plan, PlannedPath, plan_path


def reroute(plan: Plan, down: Collection[int]) -> Plan:
    """`plan` with each path over a link in `down` (indices into `Network.links`) moved to a spare one.

    A moved path keeps its rank and DSCP, takes the pair's best route that none of its other paths has, and
    gets that route's own allocation. Without such a route it is left out. Every other path stays as it is.
    """
    network = plan.network
    down = link_indices(network, down)
    dead = {(link.a, link.a_port) for link in (network.links[n] for n in down)}
    dead |= {(link.b, link.b_port) for link in (network.links[n] for n in down)}
    broken: dict[tuple[str, str], list[PlannedPath]] = defaultdict(list)
    for path in plan.paths:
        if not dead.isdisjoint(path.outlets):
            broken[path.src, path.dst].append(path)
    in_use = {path.hops for path in plan.paths if (path.src, path.dst) in broken}
    moved: dict[tuple[str, str, int], PlannedPath | None] = {}
    cut_off = []
    for src, dst, routes in select_paths(network, broken, network.paths.k, down):
        spare = [route for route in routes if route not in in_use]
        for path in broken[src, dst]:
            moved[src, dst, path.rank] = (
                plan_path(network, src, dst, path.rank, spare.pop(0), plan.algorithm) if spare else None
            )
        if not routes:
            cut_off.append((src, dst))
    paths = (moved.get((path.src, path.dst, path.rank), path) for path in plan.paths)
    return Plan(network, plan.algorithm, tuple(filter(None, paths)), (*plan.unreachable, *cut_off))
