"""What the paths of a table add up to on each link and each matrix entry."""

from typing import NamedTuple

import numpy as np

from ..model import Hop
from ..units import FLOAT_NOISE
from .path_table import PathTable
from .wiring import Array

# Up to this many matrix entries (32 MB) each get a sum of their own. Beyond it, only those in use do.
_MOST_DIRECT_ENTRIES = 2**22


class OutletLoads(NamedTuple):
    """Sums over the paths through each outlet, numbered as in `Wiring`."""

    allocated_bps: Array
    metered_kbps: Array
    burst_kbit: Array


def outlet_loads(table: PathTable) -> OutletLoads:
    """The load on each direction of each link.

    A plain sum of 100,000 floats is too rough to tell a full link from an over-full one. So each allocation
    is split into a coarse part, on a grid on which sums up to the link's capacity are exact, and a tiny rest.
    """
    capacity_bps = table.wiring.capacity_bps
    grid = np.ldexp(2.0, np.frexp(capacity_bps)[1])
    coarse_bps, rest_bps = np.zeros(len(grid)), np.zeros(len(grid))
    metered_kbps, burst_kbit = np.zeros(len(grid), np.int64), np.zeros(len(grid), np.int64)
    for part in table.chunks():
        outlets = np.concatenate([len(table.wiring.owner) + part.src, part.exits], dtype=np.intp)
        rows = np.concatenate([np.arange(len(part)), np.repeat(np.arange(len(part)), part.lengths)])
        allocations, shift = part.allocation_bps[rows], grid[outlets]
        coarse = (allocations + shift) - shift
        np.add.at(coarse_bps, outlets, coarse)
        np.add.at(rest_bps, outlets, allocations - coarse)
        np.add.at(metered_kbps, outlets, part.meter_kbps[rows])
        np.add.at(burst_kbit, outlets, part.burst_kbit[rows])
    allocated_bps = coarse_bps + rest_bps
    # A link filled exactly must not read as over-full from the float noise in each allocation.
    full = np.abs(allocated_bps - capacity_bps) <= 1e-13 * capacity_bps
    return OutletLoads(np.where(full, capacity_bps, allocated_bps), metered_kbps, burst_kbit)


def exceeded_entries(table: PathTable) -> list[tuple[Hop, float, float]]:
    """The matrix entries that the paths exceed, with limit and load, in the order that paths meet them."""
    wiring, table = table.wiring, table.by_policy()
    first = np.asarray(wiring.fabric.first, np.int64)
    widths = np.diff(first)[wiring.owner]
    row_starts = np.cumsum(widths) - widths
    rows = row_starts - first[wiring.owner]

    def cells_of(part: PathTable) -> Array:
        cells: Array = rows[part.entries] + part.exits
        return cells

    in_use = None if widths.sum() <= _MOST_DIRECT_ENTRIES else np.unique(cells_of(table))
    totals = np.zeros(widths.sum() if in_use is None else len(in_use))
    for part in table.chunks():
        places = cells_of(part) if in_use is None else np.searchsorted(in_use, cells_of(part))
        np.add.at(totals, places, np.repeat(part.allocation_bps, part.lengths))
    cells, totals = np.flatnonzero(totals) if in_use is None else in_use[totals > 0], totals[totals > 0]
    entries = np.searchsorted(row_starts, cells, "right") - 1
    exits = cells - rows[entries]
    limits = wiring.pair_allocations(entries, exits)
    over = np.flatnonzero(totals > limits * (1 + FLOAT_NOISE))
    if len(over):
        met = cells_of(table)
        over = over[np.argsort(np.unique(met[np.isin(met, cells[over])], return_index=True)[1])]
    hops = wiring.hops(entries[over], exits[over])
    return list(zip(hops, limits[over].tolist(), totals[over].tolist(), strict=True))
