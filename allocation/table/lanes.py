"""Lanes as rows of a table."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..model.lanes import Lane
from ..paths import Route
from .meters import burst_kbit, rounded_down
from .path_table import PathTable
from .planned import PlannedPath
from .wiring import RANKS, Array


def lane_rows(like: PathTable, routes: Iterable[tuple[Lane, Route]]) -> PathTable:
    """A row for each lane on the given route, with the network and the burst time of `like`."""
    network, paths = like.network, []
    for lane, route in routes:
        contract, (allocation_bps, kbps) = lane.contract, rounded_down(lane.contract.rate_bps)
        if lane.express:
            burst = burst_kbit(kbps, network.paths.express_burst_s, network, 2 * network.max_frame_bytes)
        else:
            burst = burst_kbit(kbps, like.burst_s, network)
        place = contract.src, contract.dst, lane.rank, lane.dscp
        paths.append(PlannedPath(*place, route, allocation_bps, kbps, burst, True, lane.express))
    return replace(PathTable.of_paths(network, paths), burst_s=like.burst_s)


def lanes_in(table: PathTable, rows: Array) -> dict[int, Lane]:
    """For those of these rows that are a lane's, on its own routes or not, the lane."""
    lanes = table.wiring.lanes
    slots = (table.pairs_of(rows) * RANKS + table.rank[rows]).tolist() if lanes else []
    return {row: lanes[slot] for row, slot in zip(rows.tolist(), slots, strict=False) if slot in lanes}


def with_lanes(table: PathTable, asked: Array, places: Array) -> tuple[PathTable, Array]:
    """`table` with the lanes among the pairs `asked`, and the place in `asked` of each row's pair.

    `places` has that for the rows of `table`. Where a lane is its pair's first path, the others move up.
    """
    options, pairs = table.network.paths, [slot // RANKS for slot in table.wiring.lanes]
    if not (pairs and len(own := np.flatnonzero(np.isin(asked, pairs)))):
        return table, places
    place_of = dict(zip(asked[own].tolist(), own.tolist(), strict=True))
    lanes = [lane for slot, lane in table.wiring.lanes.items() if slot // RANKS in place_of]
    added = lane_rows(table, ((lane, lane.routes[0]) for lane in lanes))
    rank = table.rank + np.isin(table.pairs, added.pairs[added.rank == 0])
    kept = np.flatnonzero(rank < options.k)
    others = replace(table.take(kept), rank=rank[kept], dscp=np.array(options.dscp, np.uint8)[rank[kept]])
    both = PathTable.concatenate([added, others])
    places = np.concatenate([[place_of[pair] for pair in added.pairs.tolist()], places[kept]])
    order = np.lexsort((both.rank, places))
    return both.take(order), places[order]
