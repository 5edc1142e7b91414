"""Path selection: the k shortest simple paths that the policies allow."""

from collections.abc import Collection, Iterable, Iterator
from functools import cache, lru_cache, partial
from itertools import groupby
from operator import itemgetter

from ..errors import InputError, unknown
from ..limits import MAX_PATHS
from ..model import Hop, Network
from ..model.frozen import as_pair
from ..units import check_range
from .fabric import Fabric, flatten
from .search import Search

Route = tuple[Hop, ...]

# Even in a large network, the plain search finds this many paths before numba would be loaded.
_FEW_PATHS = 200


def select_paths(
    network: Network, pairs: Iterable[tuple[str, str]], k: int, avoid: Collection[int] = ()
) -> Iterator[tuple[str, str, list[Route]]]:
    """For each (source host, destination host), in order, its up to `k` best routes, best first.

    A pinned route comes first. Then the shorter route wins, by the network's metric. Unless the network
    spreads ties, the larger GMA allocation settles them, then lower ports, read from the destination back.
    No route visits a switch twice. `avoid` holds indices of links that no route may use; the matrices stay
    those of the whole network.

    Pairs are read one source at a time, and a source's pairs cost least when they follow one another. Many
    pairs in a large network go to the compiled kernels, which select the same routes.
    """
    check_range("k", k, 1, MAX_PATHS)
    fabric = flatten(network, avoid)
    hop, search = cache(fabric.hop), lru_cache(64)(partial(Search, fabric))
    chooser, compiled, sources, asked = None, False, 0, 0
    for src, group in groupby(map(partial(as_pair, "each of the pairs"), pairs), itemgetter(0)):
        names = [dst for _, dst in group]
        if src in names:
            raise InputError(f"a pair needs two different hosts, not {src!r} twice")
        source, *targets = (_port(fabric, name) for name in (src, *names))
        sources, asked = sources + 1, asked + len(targets)
        pays = kernels_pay(fabric, k, sources, asked)
        if pays != compiled or not (chooser or fabric.routing.is_default):
            from .survey import make_chooser

            chooser, compiled = make_chooser(fabric, pays), pays
        if chooser:
            chosen = chooser.choose(source, targets, k).paths()
        else:
            chosen = [search(source).best(target, k) for target in targets]
        for dst, paths in zip(names, chosen, strict=True):
            yield src, dst, [tuple([hop(i, j) for i, j in fabric.turns(source, exits)]) for exits in paths]


def kernels_pay(fabric: Fabric, k: int, sources: int, pairs: int) -> bool:
    """Whether this many pairs are found sooner by loading the kernels than by the plain search."""
    return k * pairs + sources * (len(fabric.owner) // 100) > _FEW_PATHS and fabric.is_large(k)


def _port(fabric: Fabric, host: str) -> int:
    if host not in fabric.host_ports:
        raise InputError(unknown("host", host, fabric.host_ports))
    return fabric.host_ports[host]
