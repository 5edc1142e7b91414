"""Links that carry no path although routes over them are as short as those in use."""

from dataclasses import replace

import numpy as np

from ..model.network import as_valid
from ..table.path_table import PathTable
from .initial import named_pairs, plan_pairs

# The routes of this many sources show whether spreading would help, in a time that hardly grows.
_SOURCES = 16


def idle_links(table: PathTable) -> list[int]:
    """The links that no path of a whole plan crosses, and that some would if its network spread its ties."""
    network, wiring = table.network, table.wiring
    if not len(table) or network.paths.ties == "spread":
        return []
    crossed = np.zeros(len(wiring.owner), np.bool_)
    crossed[table.exits] = True
    idle = ~crossed[wiring.link_ports].any(axis=1)
    if not idle.any():
        return []
    sources = np.flatnonzero(np.bincount(table.src))
    sample = sources[np.linspace(0, len(sources) - 1, _SOURCES).astype(int)]
    rows = np.isin(table.src, sample) & (table.rank == 0) & ~table.dedicated
    spread = as_valid(replace(network, paths=replace(network.paths, k=1, ties="spread")))
    crossed[plan_pairs(spread, named_pairs(wiring, table.src[rows], table.dst[rows]), "gma")[0].exits] = True
    found: list[int] = np.flatnonzero(idle & crossed[wiring.link_ports].any(axis=1)).tolist()
    return found
