"""Lanes as rows of a table."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..model.lanes import Lane
from ..paths import Route
from .meters import burst_kbit, rounded_down
from .path_table import PathTable
from .planned import PlannedPath
from .wiring import Array


def lane_rows(like: PathTable, routes: Iterable[tuple[Lane, Route]]) -> PathTable:
    """A row for each lane on the given route, with the network and the burst time of `like`."""
    network, paths = like.network, []
    for lane, route in routes:
        contract, (allocation_bps, kbps) = lane.contract, rounded_down(lane.contract.rate_bps)
        meter = allocation_bps, kbps, burst_kbit(kbps, like.burst_s, network)
        paths.append(PlannedPath(contract.src, contract.dst, 0, network.paths.dscp[0], route, *meter, True))
    return replace(PathTable.of_paths(network, paths), burst_s=like.burst_s)


def lanes_in(table: PathTable, rows: Array) -> dict[int, Lane]:
    """For those of these rows that are a lane's, on its own routes or not, the lane."""
    lanes = table.wiring.lanes
    rows = rows[table.rank[rows] == 0] if lanes else rows[:0]
    pairs = zip(rows.tolist(), table.pairs_of(rows).tolist(), strict=True)
    return {row: lanes[pair] for row, pair in pairs if pair in lanes}


def with_lanes(table: PathTable, asked: Array, places: Array) -> tuple[PathTable, Array]:
    """`table` with the lanes among the pairs `asked`, and the place in `asked` of each row's pair.

    `places` has that for the rows of `table`. A lane is its pair's first path, and the others move up.
    """
    lanes, options = table.wiring.lanes, table.network.paths
    if not (lanes and len(own := np.flatnonzero(np.isin(asked, list(lanes))))):
        return table, places
    rank = table.rank + np.isin(places, own)
    kept = np.flatnonzero(rank < options.k)
    others = replace(table.take(kept), rank=rank[kept], dscp=np.array(options.dscp, np.uint8)[rank[kept]])
    first = lane_rows(table, ((lanes[pair], lanes[pair].routes[0]) for pair in asked[own].tolist()))
    places = np.concatenate([own, places[kept]])
    order = np.argsort(places, kind="stable")
    return PathTable.concatenate([first, others]).take(order), places[order]
