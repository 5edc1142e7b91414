"""Which pairs of hosts differ between two tables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .path_table import CHUNK_PATHS, PathTable
from .wiring import RANKS, Array


class Side(NamedTuple):
    """A table in terms that the other one shares: a number for each row's pair, and a label for each port."""

    table: PathTable
    pairs: Array
    labels: Array


def common_rows(old: Side, new: Side) -> tuple[Array, Array]:
    """For each pair and rank that both tables have, its row in the one and in the other."""
    old_slots, new_slots = (side.pairs * RANKS + side.table.rank for side in (old, new))
    if np.array_equal(old_slots, new_slots):
        return np.arange(len(old_slots)), np.arange(len(old_slots))
    return np.intersect1d(old_slots, new_slots, return_indices=True)[1:]


def differing_pairs(old: Side, new: Side, columns: Sequence[str]) -> Array:
    """The pairs whose paths differ in their ranks, in the labels of their exits, or in one of `columns`."""
    old_rows, new_rows = common_rows(old, new)
    same = old.table.lengths[old_rows] == new.table.lengths[new_rows]
    for name in columns:
        same &= getattr(old.table, name)[old_rows] == getattr(new.table, name)[new_rows]
    alike = np.flatnonzero(same)
    for start in range(0, len(alike), CHUNK_PATHS):
        rows = alike[start : start + CHUNK_PATHS]
        before, after = old.table.take(old_rows[rows]), new.table.take(new_rows[rows])
        equal = old.labels[before.exits] == new.labels[after.exits]
        same[rows] = np.logical_and.reduceat(equal, before.offsets[:-1])
    return np.union1d(np.delete(old.pairs, old_rows[same]), np.delete(new.pairs, new_rows[same]))
