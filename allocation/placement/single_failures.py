"""What the failure of each single link does to the paths of a table."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model import Link
from ..model.records import link_label
from ..table.path_table import PathTable
from .backups import Moved, failures_need_kernels, moved_paths


@dataclass(frozen=True, slots=True)
class Failure:
    """While `link` is down, `moved` paths take another route, and `cut_off` pairs have no path.

    `smallest_bps` is the smallest allocation of a pair that still has one.
    """

    link: Link
    moved: int
    cut_off: int
    smallest_bps: float | None

    def to_json(self) -> dict[str, Any]:
        """What `gmanet plan --failures --json` lists under `failures`."""
        return {
            "link": link_label(self.link),
            "between": [self.link.a, self.link.b],
            "moved": self.moved,
            "cut_off": self.cut_off,
            "smallest_bps": self.smallest_bps,
        }


def each_failure(
    table: PathTable, algorithm: str, down: Collection[int]
) -> Iterator[tuple[int, PathTable, Moved]]:
    """Each link that a path crosses, with all rows of the pairs that cross it, and what becomes of those."""
    wiring, compiled = table.wiring, failures_need_kernels(table) or None
    links, rows = wiring.link[table.exits], np.repeat(np.arange(len(table)), table.lengths)
    order = np.argsort(links, kind="stable")
    crossed, starts = np.unique(links[order], return_index=True)
    for link, own in zip(crossed.tolist(), np.split(rows[order], starts[1:]), strict=False):
        if link >= 0:
            part = table.whole_pairs(own)
            yield link, part, moved_paths(part, [link, *down], algorithm, compiled=compiled)


def single_failures(table: PathTable, algorithm: str, down: Collection[int] = ()) -> Iterator[Failure]:
    """The failure of each link of the network, in order, beside those that are `down` already."""
    pairs, rates_bps = np.unique(table.pairs), table.by_pair(table.allocation_bps)
    rising = np.argsort(rates_bps, kind="stable")
    usual_bps = float(rates_bps[rising[0]]) if len(pairs) else None
    failures = each_failure(table, algorithm, down)
    found = next(failures, None)
    for index, link in enumerate(table.network.links):
        if not found or found[0] != index:
            yield Failure(link, 0, 0, usual_bps)
            continue
        _, part, moved = found
        after, lowest = moved.applied_to(part), rising[: len(part) + 1]
        others_bps = rates_bps[lowest[~np.isin(pairs[lowest], part.pairs)]]
        left_bps = np.concatenate([others_bps, after.by_pair(after.allocation_bps)])
        smallest_bps = float(left_bps.min()) if len(left_bps) else None
        yield Failure(link, len(moved.replaced), len(moved.cut_off), smallest_bps)
        found = next(failures, None)
