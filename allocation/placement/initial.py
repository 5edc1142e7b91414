"""From pairs of hosts to the table of their paths."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..model import Network
from ..paths.selection import kernels_pay
from ..paths.survey import make_chooser
from ..table.lanes import with_lanes
from ..table.path_table import CHUNK_PATHS, PathTable, Routes, offsets_of
from ..table.rates import with_rates
from ..table.wiring import Array, Wiring, wiring_of

Pairs = tuple[tuple[str, str], ...]


class Found(NamedTuple):
    """The best routes of some pairs, by pair and rank. `pair` says which of them a route is for."""

    routes: Routes
    pair: Array
    rank: Array
    gma_bps: Array


class Router:
    """Finds the best routes while the links in `down` are out of use, with the kernels if `compiled`."""

    def __init__(self, wiring: Wiring, compiled: bool, down: Sequence[int] = ()) -> None:
        self._network = wiring.network
        fabric, self._whole_port, self._host_port = wiring.without(down)
        self._chooser = make_chooser(fabric, compiled)

    def find(self, src: Array, dst: Array) -> Found:
        """The network's `k` best routes for each of one or more pairs. Each source is swept once."""
        order = np.argsort(src, kind="stable")
        sources, targets, k = self._host_port[src[order]], self._host_port[dst[order]], self._network.paths.k
        starts = [0, *(np.flatnonzero(sources[1:] != sources[:-1]) + 1).tolist(), len(order)]
        choices = [self._chooser.choose(int(sources[a]), targets[a:b], k) for a, b in pairwise(starts)]
        lengths = np.concatenate([choice.lengths for choice in choices])
        place, rank = np.nonzero(lengths)
        pair = order[place]
        exits = self._whole_port[np.concatenate([choice.exits for choice in choices])]
        routes = Routes(self._network, offsets_of(lengths[place, rank]), exits, src[pair], dst[pair])
        gma_bps = np.concatenate([choice.allocations_bps for choice in choices])[place, rank]
        if (pair[1:] >= pair[:-1]).all():
            return Found(routes, pair, rank, gma_bps)
        asked = np.argsort(pair, kind="stable")
        return Found(routes.take(asked), pair[asked], rank[asked], gma_bps[asked])


def plan_pairs(
    network: Network, pairs: Pairs | None, algorithm: str, progress: Callable[[int, int], None] | None = None
) -> tuple[PathTable, Pairs]:
    """The paths of these pairs, or else of all, and the pairs that have none."""
    wiring = wiring_of(network)
    src, dst = host_indices(wiring, pairs)
    table, reached = plan_indices(network, src, dst, algorithm, progress)
    return table, named_pairs(wiring, src[~reached], dst[~reached])


def plan_indices(
    network: Network,
    src: Array,
    dst: Array,
    algorithm: str,
    progress: Callable[[int, int], None] | None = None,
) -> tuple[PathTable, Array]:
    """The paths from each of the hosts `src` to its `dst`, and for each pair whether it has any."""
    wiring, k = wiring_of(network), network.paths.k
    if not len(src):
        return PathTable.of_paths(network, ()), np.zeros(0, np.bool_)
    router = Router(wiring, kernels_pay(wiring.fabric, k, int(np.count_nonzero(np.bincount(src))), len(src)))
    reached, size = np.zeros(len(src), np.bool_), CHUNK_PATHS // k

    def tables() -> Iterator[PathTable]:
        for start in range(0, len(src), size):
            if progress:
                progress(start, len(src))
            found = router.find(src[start : start + size], dst[start : start + size])
            asked = (
                src[start : start + size].astype(np.int64) * len(network.hosts) + dst[start : start + size]
            )
            table = with_rates(found.routes, found.rank, found.gma_bps, algorithm)
            table, places = with_lanes(table, asked, found.pair)
            reached[start + places] = True
            yield table
        if progress:
            progress(len(src), len(src))

    return PathTable.concatenate(tables()), reached


def named_pairs(wiring: Wiring, src: Array, dst: Array) -> Pairs:
    """Pairs of hosts by name."""
    name = wiring.host_names.__getitem__
    return tuple(zip(map(name, src.tolist()), map(name, dst.tolist()), strict=True))


def host_indices(wiring: Wiring, pairs: Pairs | None) -> tuple[Array, Array]:
    """The sources and destinations of these pairs, or else of all."""
    if pairs is None:
        hosts = np.arange(len(wiring.host_names), dtype=np.int32)
        others = hosts[:-1] + (hosts[:-1] >= hosts[:, None])
        return np.repeat(hosts, others.shape[1]), others.ravel()
    indices = np.array([wiring.host_index[name] for pair in pairs for name in pair], np.int32)
    return indices[0::2], indices[1::2]
