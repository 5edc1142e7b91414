"""The routes of hosts that have no path to follow."""

from collections.abc import Collection, Iterator
from functools import lru_cache, partial
from itertools import chain, groupby
from operator import itemgetter

import numpy as np

from ..allocation.paths.shortest import ShortestRoutes
from ..allocation.placement.draining import links_to_keep_off
from ..allocation.table.path_table import PathTable, offsets_of
from ..allocation.table.wiring import Array


def with_shortest_routes(table: PathTable, pairs: Array, down: Collection[int] = ()) -> PathTable:
    """`table`, and after it a row without a meter for each of `pairs` that is connected.

    The route is the pair's pinned one, or else a shortest by the network's metric and ties, policy aside.
    A failure changes only the routes that cross the dead link. What is drained is the last resort.
    """
    if not len(pairs):
        return table
    found = [table]
    for places, drained in links_to_keep_off(table.wiring, *np.divmod(pairs, len(table.network.hosts))):
        clear = list(_shortest(table, pairs[places], drained.union(down)))
        found += clear
        if drained:
            found += _shortest(table, np.setdiff1d(pairs[places], PathTable.concatenate(clear).pairs), down)
    return PathTable.concatenate(found)


def pairs_without_a_path(table: PathTable) -> Array:
    """The pairs of different hosts that `table` lacks, numbered as in `PathTable.pairs`."""
    missing = ~np.eye(len(table.network.hosts), dtype=np.bool_)
    missing[table.src, table.dst] = False
    return np.flatnonzero(missing)


def _shortest(like: PathTable, pairs: Array, down: Collection[int]) -> Iterator[PathTable]:
    wiring = like.wiring
    fabric, whole_port, host_port = wiring.without(down)
    ports, shortest = host_port.tolist(), lru_cache(1)(partial(ShortestRoutes, fabric))
    for src, group in groupby((divmod(pair, len(ports)) for pair in map(int, pairs)), itemgetter(0)):
        tree = shortest(fabric.owner[ports[src]])
        found = {dst: fabric.pinned(ports[src], ports[dst]) or tree.to(ports[dst]) for _, dst in group}
        targets, routes = [dst for dst in found if found[dst]], list(filter(None, found.values()))
        zeros = np.zeros(len(targets), np.uint8)
        yield PathTable(
            wiring.network,
            offsets_of(np.array([len(route) for route in routes], np.int64)),
            whole_port[np.fromiter(chain.from_iterable(routes), np.intp)],
            np.full(len(targets), src, np.int32),
            np.array(targets, np.int32),
            rank=zeros,
            dscp=zeros,
            allocation_bps=zeros,
            meter_kbps=zeros,
            burst_kbit=zeros,
            dedicated=zeros.astype(np.bool_),
            express=zeros.astype(np.bool_),
            burst_s=like.burst_s,
        )
