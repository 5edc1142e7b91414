"""A table as text, a few thousand rows at a time, with no object for any path."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .path_table import PathTable, Routes
from .planned import JSON_KEYS, LANE_KEYS
from .wiring import Array

# About 10 ms of work and 500 kB of text.
TEXT_ROWS = 2048


def json_rows(table: PathTable, more: Mapping[str, Array] | None = None) -> Iterator[str]:
    """Pieces of what `json.dumps` puts between the brackets of a list of `PlannedPath.to_json`.

    `more` has further keys, with a number for each row. One that is masked or not finite becomes null.
    """
    wiring = table.wiring
    hosts = lookup([json.dumps(name) for name in wiring.host_names])
    switches = lookup([json.dumps(name) for name in wiring.fabric.switch_names])
    numbers = lookup([str(number) for number in wiring.number.tolist()])
    for start in range(0, len(table), TEXT_ROWS):
        part, rows = table.part(start, start + TEXT_ROWS), slice(start, start + TEXT_ROWS)
        texts = {
            "src": hosts(part.src),
            "dst": hosts(part.dst),
            "switches": by_route(part, switches(wiring.owner[part.exits]), ", "),
            "out_ports": by_route(part, numbers(part.exits), ", "),
        }
        columns: dict[str, list[Any]] = {}
        for key in JSON_KEYS:
            form = "[%s]" if key in ("switches", "out_ports") else "%s"
            columns[f'"{key}": {form}'] = last = texts[key] if key in texts else getattr(part, key).tolist()
        for row in np.flatnonzero(part.dedicated).tolist():
            of_lane = {key: bool(getattr(part, key)[row]) for key in LANE_KEYS}
            last[row] = f"{last[row]}, {json.dumps(of_lane)[1:-1]}"
        columns |= {f'"{key}": %s': cells(column[rows], "null") for key, column in (more or {}).items()}
        template = "{" + ", ".join(columns) + "}"
        yield ", " * bool(start) + ", ".join(map(template.__mod__, zip(*columns.values(), strict=True)))


def lookup(texts: Sequence[str]) -> Callable[[Array], list[str]]:
    """A function from an array of indices to those of `texts`."""
    array = np.array(texts, object)
    return lambda indices: array[indices].tolist()


def by_route(routes: Routes, texts: Sequence[str], separator: str) -> list[str]:
    """A text for each of `routes.exits`, joined route by route."""
    return [separator.join(texts[start:stop]) for start, stop in pairwise(routes.offsets.tolist())]


def cells(column: Array, missing: str) -> list[Any]:
    """A column's numbers, with `missing` for each that is masked or not finite."""
    numbers = np.ma.getdata(column)
    values = numbers.astype(object)
    values[np.ma.getmaskarray(column) | ~np.isfinite(numbers)] = missing
    return list(values)
