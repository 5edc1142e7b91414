"""Which series a scrape of `/metrics` asks for. Those of paths grow with the square of the hosts."""

from dataclasses import dataclass
from typing import Any, Self
from urllib.parse import parse_qs

import numpy as np

from ...allocation import InputError
from ...allocation.table.path_table import PathTable
from ...allocation.table.wiring import Array

_CHOICES = {"paths": ("all", "contracts", "none"), "health": ("yes", "no")}


@dataclass(frozen=True)
class Series:
    """A path is chosen if `paths` has it, and its ends are among `src` and `dst`, where those are given."""

    paths: str = "all"
    of_health: bool = True
    src: frozenset[str] = frozenset()
    dst: frozenset[str] = frozenset()

    @classmethod
    def asked(cls, query: str) -> Self:
        """Other keys are ignored. An unknown host has no paths, so that removing one fails no scrape."""
        asked = parse_qs(query, keep_blank_values=True)
        for key, choices in _CHOICES.items():
            first, *more = asked.setdefault(key, [choices[0]])
            if more or first not in choices:
                raise InputError(f"give {key}= once, with one of: {', '.join(choices)}")
        src, dst = (frozenset(asked.get(key, ())) for key in ("src", "dst"))
        return cls(asked["paths"][0], asked["health"][0] == "yes", src, dst)

    def chosen(self, table: PathTable) -> Array:
        """For each path, whether it is."""
        index, chosen = table.wiring.host_index, np.ones(len(table), np.bool_)
        for names, column in ((self.src, table.src), (self.dst, table.dst)):
            if names:
                chosen &= np.isin(column, [index.get(name, -1) for name in names])
        if self.paths == "contracts":
            pairs = [index[each.src] * len(index) + index[each.dst] for each in table.network.paths.require]
            chosen &= np.isin(table.pairs, pairs)
        return chosen

    def has_route(self, route: dict[str, Any]) -> bool:
        """The same for a domain's route from or to a border."""
        ends = ((self.src, route["entry"]), (self.dst, route["exit"]))
        return self.paths == "all" and all(end in names for names, end in ends if names)


EVERY_SERIES = Series()
