"""Path selection: the k shortest simple paths that the policies allow."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from functools import cache

from .errors import InputError
from .fabric import flatten
from .model import Hop, Network
from .search import Search

Route = tuple[Hop, ...]


def select_paths(
    network: Network, pairs: Iterable[tuple[str, str]], k: int, avoid: Collection[int] = ()
) -> Iterator[tuple[str, str, list[Route]]]:
    """For each (source host, destination host), in order, its up to `k` best routes, best first.

    Fewer hops win, then the larger GMA allocation, then lower port numbers, read from the destination back.
    No route visits a switch twice. `avoid` holds indices of links that no route may use; the matrices stay
    those of the whole network.
    """
    pairs = list(pairs)
    fabric = flatten(network, avoid)
    ports = fabric.host_ports
    targets: dict[int, list[int]] = defaultdict(list)
    for src, dst in pairs:
        if src not in ports or dst not in ports:
            raise InputError(f"there is no host called {dst if src in ports else src!r}")
        targets[ports[src]].append(ports[dst])
    hop = cache(fabric.hop)
    routes = {}
    for source, wanted in targets.items():
        search = Search(fabric, source)
        for target in wanted:
            routes[source, target] = [
                tuple(hop(i, j) for i, j in fabric.turns(source, exits)) for exits in search.best(target, k)
            ]
    for src, dst in pairs:
        yield src, dst, list(routes[ports[src], ports[dst]])
