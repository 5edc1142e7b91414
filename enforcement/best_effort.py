"""The routes of best-effort traffic."""

from collections.abc import Collection, Iterator

from ..allocation import Hop, Host, Network, Plan
from ..allocation.paths import Route


def best_effort_routes(plan: Plan, down: Collection[int]) -> Iterator[tuple[Host, Host, Route]]:
    """A route for every two connected hosts: their first path, or else a shortest one, policy aside."""
    first: dict[tuple[str, str], Route] = {}
    for path in plan.paths:
        first.setdefault((path.src, path.dst), path.hops)
    for src in plan.network.hosts:
        tree = None
        for dst in plan.network.hosts:
            if route := first.get((src.name, dst.name)):
                yield src, dst, route
            elif src is not dst:
                tree = tree or _shortest_tree(plan.network, src, down)
                if dst.switch in tree:
                    before, in_port = tree[dst.switch]
                    yield src, dst, (*before, Hop(dst.switch, in_port, dst.port))


def _shortest_tree(network: Network, src: Host, down: Collection[int]) -> dict[str, tuple[Route, int]]:
    """For each switch that `src` reaches, the hops before it and the port of arrival."""
    tree: dict[str, tuple[Route, int]] = {src.switch: ((), src.port)}
    queue = [src.switch]
    for switch in queue:
        before, in_port = tree[switch]
        for out in network.interfaces[switch]:
            if not out.is_local and out.link not in down and out.peer not in tree:
                tree[out.peer] = (*before, Hop(switch, in_port, out.port)), out.peer_port
                queue.append(out.peer)
    return tree
