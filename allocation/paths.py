"""Path selection: the k shortest simple paths that the policies allow."""

import heapq
from collections.abc import Collection, Iterable, Iterator

from .formulas import Preliminary
from .model import Hop, Network

Route = tuple[Hop, ...]


def select_paths(
    network: Network, pairs: Iterable[tuple[str, str]], k: int, avoid: Collection[int] = ()
) -> Iterator[tuple[str, str, list[Route]]]:
    """For each (source host, destination host), in order, its up to `k` best routes, best first.

    Fewer hops win, then the larger GMA allocation, then lower port numbers. `avoid` holds indices of links
    that no route may use; the matrices stay those of the whole network.
    """
    distances: dict[str, dict[str, int]] = {}
    for src, dst in pairs:
        source, target = network.host_by_name[src], network.host_by_name[dst]
        if target.switch not in distances:
            distances[target.switch] = _distances(network, target.switch, avoid)
        distance = distances[target.switch]
        found: list[Route] = []
        queue: list[tuple[int, float, Route, str, int, Preliminary[float] | None]] = []
        if source.switch in distance:
            queue.append((0, 0.0, (), source.switch, source.port, None))
        while queue and len(found) < k:
            _, _, route, switch, in_port, so_far = heapq.heappop(queue)
            if switch == dst:
                found.append(route)
                continue
            for out in network.interfaces[switch]:
                if out.peer != dst and (out.is_local or switch == target.switch or out.link in avoid):
                    continue
                hop = Hop(switch, in_port, out.port)
                terms = network.terms(hop)
                if terms.pair and all(out.peer != earlier.switch for earlier in route):
                    longer = so_far.extend(terms) if so_far else Preliminary.start(terms)
                    length = len(route) + 1 + distance.get(out.peer, -1)
                    rank = -float(f"{longer.allocation:.10g}")
                    heapq.heappush(queue, (length, rank, (*route, hop), out.peer, out.peer_port, longer))
        yield src, dst, found


def _distances(network: Network, target: str, avoid: Collection[int]) -> dict[str, int]:
    distance = {target: 0}
    queue = [target]
    for switch in queue:
        for interface in network.interfaces[switch]:
            if not interface.is_local and interface.link not in avoid and interface.peer not in distance:
                distance[interface.peer] = distance[switch] + 1
                queue.append(interface.peer)
    return distance
