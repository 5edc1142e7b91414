"""Where the paths of a table go while links are down.

With several paths a pair, the links that are down do not settle that. Each of two paths takes the best backup
route when it fails alone. Once both have failed, that route belongs to whichever failed first. So the caller
can say which backup routes are in use, and those stay as they are.

A lane takes its other route. Without one it is moved like any path, unless it runs beside its pair's paths.
Drained links and switches are avoided as if they were down, except by a pair that would then have no route.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..model.lanes import Lane
from ..paths.selection import kernels_pay
from ..table.lanes import lane_rows, lanes_in
from ..table.path_table import PathTable, Routes
from ..table.rates import with_burst, with_rates
from ..table.wiring import Array
from .draining import links_to_keep_off, on_drained
from .initial import Pairs, Router, named_pairs

# Sources times ports that the plain search sweeps in about the second that numba takes to load.
_PLAIN_SWEEP_PORTS = 400_000
_DSCPS = 64


class Moved(NamedTuple):
    """What a failure does to a table. The rows `broken` cross a dead link.

    `paths` take the place of the rows `replaced`, one for one; the other broken rows have no backup route.
    The pairs in `cut_off` have no route at all.
    """

    broken: Array
    replaced: Array
    paths: PathTable
    cut_off: Pairs

    def applied_to(self, table: PathTable) -> PathTable:
        """The whole table after the failure."""
        source = np.arange(len(table))
        source[self.broken] = -1
        source[self.replaced] = len(table) + np.arange(len(self.replaced))
        return PathTable.concatenate([table, self.paths]).take(source[source >= 0])


def moved_paths(
    table: PathTable,
    down: Collection[int],
    algorithm: str = "gma",
    *,
    compiled: bool | None = None,
    backups: PathTable | None = None,
) -> Moved:
    """Move each path over a link in `down` to its pair's best route that none of the pair's paths has.

    It keeps its rank, and gets that route's own allocation. Apart from one scan of the exits, this costs a
    sweep for each source that loses a path and a search for each such pair. `compiled` says whether to use
    the kernels; left out, that depends on the size of this one job. A path needs no search if `backups` has a
    working route with its hosts and DSCP.
    """
    broken = table.crossing(sorted(down))
    search = _Search(table, algorithm, compiled, backups)
    found = search.round_drains(broken, down)
    if table.network.drains:
        found += search.moves(_stranded(table, broken, found), down)
    return _outcome(table, broken, found)


def drained_paths(table: PathTable, algorithm: str = "gma") -> Moved:
    """As `moved_paths`, for the paths on what is drained. A pair that has no other way keeps its paths."""
    broken = on_drained(table)
    found = _Search(table, algorithm).round_drains(broken, ())
    return _outcome(table, np.setdiff1d(broken, _stranded(table, broken, found)), found)


class _Move(NamedTuple):
    rows: Array
    paths: PathTable


@dataclass(frozen=True)
class _Search:
    table: PathTable
    algorithm: str
    compiled: bool | None = None
    backups: PathTable | None = None

    def round_drains(self, broken: Array, down: Collection[int]) -> list[_Move]:
        table = self.table
        groups = links_to_keep_off(table.wiring, table.src[broken], table.dst[broken])
        return [move for places, links in groups for move in self.moves(broken[places], links.union(down))]

    def moves(self, broken: Array, down: Collection[int]) -> list[_Move]:
        """Lanes to their other routes, paths to the backups in use, and the rest to the best routes."""
        table, found, kept = self.table, [], None
        if lanes := lanes_in(table, broken):
            found.append(_on_their_other_routes(table, lanes, down))
            broken = np.setdiff1d(broken[table.rank[broken] < table.network.paths.k], found[-1].rows)
        if self.backups and len(broken):
            found.append(_on_their_backups(table, broken, down, self.algorithm, self.backups.by_policy()))
            broken, kept = np.setdiff1d(broken, found[-1].rows), found[-1].paths
        if len(broken):
            found.append(_to_best_routes(table, broken, down, self.algorithm, self.compiled, kept))
        return found


def _stranded(table: PathTable, broken: Array, found: Sequence[_Move]) -> Array:
    """The `broken` rows whose pairs are left with no path at all."""
    lost = np.setdiff1d(broken, np.concatenate([broken[:0], *(move.rows for move in found)]))
    if not (len(lost) and table.wiring.has_several_paths):
        return lost
    stranded: Array = lost[~np.isin(table.pairs_of(lost), np.delete(table.pairs, lost))]
    return stranded


def _outcome(table: PathTable, broken: Array, found: Sequence[_Move]) -> Moved:
    replaced, paths = found[0] if len(found) == 1 else (broken[:0], table.part(0, 0))
    if len(found) > 1:
        replaced = np.concatenate([move.rows for move in found])
        paths = PathTable.concatenate([move.paths for move in found]).take(np.argsort(replaced))
    lost = _stranded(table, broken, found)
    lost = lost[np.sort(np.unique(table.pairs_of(lost), return_index=True)[1])]
    return Moved(
        broken, np.sort(replaced), paths, named_pairs(table.wiring, table.src[lost], table.dst[lost])
    )


def _on_their_other_routes(table: PathTable, lanes: Mapping[int, Lane], down: Collection[int]) -> _Move:
    network, found = table.network, {}
    for row, lane in lanes.items():
        for route in reversed(lane.routes):
            if not any(network.interface(hop.switch, hop.out_port).link in down for hop in route):
                found[row] = lane, route
    return _Move(np.array(list(found), np.intp), lane_rows(table, found.values()))


def _on_their_backups(
    table: PathTable, broken: Array, down: Collection[int], algorithm: str, backups: PathTable
) -> _Move:
    """The `broken` rows that have one of `backups`, and those."""
    taken = set(_identities(table.of_pairs(backups.pairs).by_policy()))
    free = {route: row for row, route in enumerate(_identities(backups)) if route not in taken}
    backups = backups.take(np.setdiff1d(list(free.values()), backups.crossing(sorted(down))))
    slots = table.pairs_of(broken) * _DSCPS + table.dscp[broken]
    _, rows, theirs = np.intersect1d(slots, backups.pairs * _DSCPS + backups.dscp, return_indices=True)
    rows, kept = np.sort(rows), backups.take(theirs[np.argsort(rows)])
    kept = with_rates(kept, table.rank[broken[rows]], kept.allocation_bps, algorithm)
    return _Move(broken[rows], with_burst(kept, table.burst_s))


def _to_best_routes(
    table: PathTable,
    broken: Array,
    down: Collection[int],
    algorithm: str,
    compiled: bool | None,
    also_in_use: Routes | None,
) -> _Move:
    pairs, first, pair_of = np.unique(table.pairs_of(broken), return_index=True, return_inverse=True)
    src, dst = table.src[broken[first]], table.dst[broken[first]]
    if compiled is None:
        compiled = kernels_pay(table.fabric, table.network.paths.k, len(np.unique(src)), len(src))
    found = Router(table.wiring, compiled, sorted(down)).find(src, dst)
    backup = np.arange(len(found.pair))
    if table.network.paths.k > 1:
        in_use = set(_identities(table.of_pairs(pairs).by_policy()))
        in_use.update(_identities(also_in_use) if also_in_use else ())
        backup = backup[[route not in in_use for route in _identities(found.routes)]]
    # A pair's nth broken path takes its nth backup route.
    backups = np.bincount(found.pair[backup], minlength=len(pairs))
    nth = _positions_among_equals(pair_of)
    lucky = nth < backups[pair_of]
    taken = backup[((np.cumsum(backups) - backups)[pair_of] + nth)[lucky]]
    replaced = broken[lucky]
    paths = with_rates(found.routes.take(taken), table.rank[replaced], found.gma_bps[taken], algorithm)
    return _Move(replaced, with_burst(paths, table.burst_s))


def distinct_failures(
    table: PathTable, algorithm: str = "gma", *, compiled: bool = False
) -> Iterator[tuple[int, PathTable, Moved]]:
    """Links, each with some pairs' rows and what its failure does to those. No pair's outcome is missed.

    Where a path passes a switch that has only these two links within their loops (their biconnected block),
    all of the pair's routes take both links or neither. The second one's failure then does to the pair what
    the first one's does, and is left out. So a path round a ring has one failure to look at, and not dozens.
    The kernels are used if they pay, or with `compiled`.
    """
    wiring = table.wiring
    places = wiring.owner.astype(np.int64) * (len(wiring.owner) + 1) + np.asarray(table.fabric.block) + 1
    places[wiring.host_port] = -1 - np.arange(len(wiring.host_port))
    _, place, ports = np.unique(places, return_inverse=True, return_counts=True)
    entries, exits = table.entries, table.exits
    follows = (places[entries] == places[exits]) & (ports == 2)[place][exits]
    hops = np.flatnonzero(~follows & (wiring.link[exits] >= 0))
    links, rows = wiring.link[exits[hops]], np.searchsorted(table.offsets, hops, "right") - 1
    sweeps = len(np.unique(links * len(wiring.host_port) + table.src[rows]))
    compiled = compiled or sweeps * len(wiring.owner) > _PLAIN_SWEEP_PORTS
    order = np.argsort(links, kind="stable")
    failing, starts = np.unique(links[order], return_index=True)
    for link, own in zip(failing.tolist(), np.split(rows[order], starts[1:]), strict=False):
        part = table.whole_pairs(own)
        yield link, part, moved_paths(part, [link], algorithm, compiled=compiled or None)


def failures_need_kernels(table: PathTable) -> bool:
    """Whether the plain search would take longer over all single failures than the kernels take to load."""
    sources = int(np.count_nonzero(np.bincount(table.src)))
    sweeps = min(len(table.network.links) * sources, len(table.exits) - len(table))
    return sweeps * len(table.fabric.owner) > _PLAIN_SWEEP_PORTS


def each_route_once(tables: Sequence[PathTable]) -> PathTable:
    """The paths of one or more tables, none of which has a route twice, with one path for each route."""
    if len(tables) == 1:
        return tables[0]
    table = PathTable.concatenate(tables)
    # The first table can be huge, and only its pairs that another has too can have a route twice.
    suspects = np.flatnonzero(np.isin(table.pairs, table.pairs[len(tables[0]) :]))
    rows, places = np.arange(len(table)), dict[tuple[int, bytes], int]()
    for row, route in zip(suspects.tolist(), _identities(table.take(suspects)), strict=True):
        rows[row] = -1
        rows[places.setdefault(route, row)] = row
    return table.take(rows[rows >= 0])


def _identities(routes: Routes) -> Iterator[tuple[int, bytes]]:
    exits, ends = routes.exits.tobytes(), (routes.offsets * routes.exits.itemsize).tolist()
    return zip(routes.src.tolist(), (exits[start:stop] for start, stop in pairwise(ends)), strict=True)


def _positions_among_equals(values: Array) -> Array:
    """For each value, how many equal ones come before it."""
    order = np.argsort(values, kind="stable")
    ranked, positions = values[order], np.empty(len(values), np.int64)
    positions[order] = np.arange(len(values)) - np.searchsorted(ranked, ranked)
    return positions
