"""The routes of hosts that have no path to follow."""

from collections.abc import Collection, Iterator
from itertools import chain, groupby
from operator import itemgetter

import numpy as np

from ..allocation.paths.fabric import Exits
from ..allocation.table.path_table import PathTable, offsets_of
from ..allocation.table.wiring import Array


def with_shortest_routes(table: PathTable, pairs: Array, down: Collection[int] = ()) -> PathTable:
    """`table`, and after it a row without a meter for each of `pairs` that is connected, rising.

    The route is a shortest one, policy aside, and among those has the lowest ports. So a failure changes only
    the routes that cross the dead link.
    """
    return PathTable.concatenate(chain([table], _shortest(table, pairs, down))) if len(pairs) else table


def pairs_without_a_path(table: PathTable) -> Array:
    """The pairs of different hosts that `table` lacks, numbered as in `PathTable.pairs`."""
    missing = ~np.eye(len(table.network.hosts), dtype=np.bool_)
    missing[table.src, table.dst] = False
    return np.flatnonzero(missing)


def _shortest(like: PathTable, pairs: Array, down: Collection[int]) -> Iterator[PathTable]:
    wiring = like.wiring
    fabric, far = wiring.fabric, wiring.owner[wiring.peer].tolist()
    dead = set(wiring.link_ports[list(down)].ravel().tolist())
    ways_out = [
        [(port, far[port]) for port in fabric.links(switch) if port not in dead]
        for switch in range(len(fabric.switch_names))
    ]
    ports, homes = wiring.host_port.tolist(), wiring.owner[wiring.host_port].tolist()
    for src, group in groupby((divmod(pair, len(ports)) for pair in map(int, pairs)), itemgetter(0)):
        tree = _tree(ways_out, homes[src])
        targets = [dst for _, dst in group if homes[dst] in tree]
        routes = [(*tree[homes[dst]], ports[dst]) for dst in targets]
        zeros = np.zeros(len(targets), np.uint8)
        yield PathTable(
            wiring.network,
            offsets_of(np.array([len(route) for route in routes], np.int64)),
            np.fromiter(chain.from_iterable(routes), np.uint32),
            np.full(len(targets), src, np.int32),
            np.array(targets, np.int32),
            rank=zeros,
            dscp=zeros,
            allocation_bps=zeros,
            meter_kbps=zeros,
            burst_kbit=zeros,
            burst_s=like.burst_s,
        )


def _tree(ways_out: list[list[tuple[int, int]]], root: int) -> dict[int, Exits]:
    """For each switch that `root` reaches, the exits that lead there."""
    tree: dict[int, Exits] = {root: ()}
    queue = [root]
    for switch in queue:
        for port, neighbour in ways_out[switch]:
            if neighbour not in tree:
                tree[neighbour] = (*tree[switch], port)
                queue.append(neighbour)
    return tree
