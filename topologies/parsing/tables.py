"""The one CSV reader: tables as spreadsheets save them, in any locale, with a title above the header."""

import csv
import io
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice, zip_longest
from pathlib import Path
from typing import NamedTuple

from ...allocation.errors import quoted
from ...allocation.model.names import tidy_name
from ...allocation.units import Rate
from .headings import Heading, heading, key_of
from .source import Reading, Source, open_source
from .tree import MAX_VALUES, TOO_MANY

TOTALS = ("total", "totals", "sum", "grandtotal")

# The header has to be among this many rows at the top.
_TOP_ROWS = 50
_DELIMITERS = "\t;,|"
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_AS_TEXT = re.compile(r'="(.*)"')
# A decimal mark that cannot be a thousands separator.
_DECIMAL = re.compile(r"(?:0([.,])[0-9]+|[0-9]+([.,])(?:[0-9]{1,2}|[0-9]{4,})) ?(?:[kKMGT]?b\S*|[kMGT])?")


class Line(NamedTuple):
    """A row that is not empty, without spaces around its cells or empty cells at its end."""

    number: int
    cells: list[str]


@dataclass(frozen=True, slots=True)
class Grid:
    """A file's header and the rows below it. `decimal` is the decimal mark of its numbers."""

    title: list[Line]
    header: Line
    body: list[Line]
    decimal: str


@dataclass(frozen=True, slots=True)
class Row:
    """A row's cells by column. A cell that a short row lacks reads as empty."""

    line: int
    cells: Mapping[str, str]

    def __getitem__(self, column: str) -> str:
        return self.cells.get(column, "")


@dataclass(frozen=True, slots=True)
class CsvTable:
    """The wanted columns of a file."""

    source: Source
    headings: Mapping[str, Heading]
    rows: Sequence[Row]
    decimal: str

    def rate(self, row: Row, column: str) -> Rate:
        """A cell in bit/s, with the unit from the cell, the heading or the options."""
        return self.headings[column].rate(row[column], self.source.reading.options.unit_bps, self.decimal)


def read_table(
    path: str | os.PathLike[str],
    columns: Mapping[str, Collection[str]],
    reading: Reading | None = None,
) -> CsvTable:
    """A CSV file with these columns, each given with its other names. Other columns are ignored."""
    source = open_source(Path(path), reading or Reading())
    grid, found = find_columns(source, columns)
    source.reading.raise_errors()
    rows = [
        Row(number, {column: cells[n] for column, n in found.items() if n < len(cells)})
        for number, cells in grid.body
    ]
    headings = {column: heading(grid.header.cells[n]) for column, n in found.items()}
    return CsvTable(source, headings, rows, grid.decimal)


def find_columns(source: Source, columns: Mapping[str, Collection[str]]) -> tuple[Grid, dict[str, int]]:
    """The file's grid, and the position of each wanted column. A unit alone can head the column `rate`."""
    meaning = {key_of(name): column for column, others in columns.items() for name in (column, *others)}

    def matches(top: Sequence[Line], n: int) -> int:
        present = {meaning.get(heading(cell).key) for cell in top[n].cells}
        return sum(column in present for column in columns)

    grid = read_grid(source, matches)
    number, cells = grid.header
    found: dict[str, int] = {}
    for n, cell in enumerate(cells):
        if (column := meaning.get(heading(cell).key)) and found.setdefault(column, n) != n:
            first = quoted(cells[found[column]])
            source.error(number, f"both {first} and {quoted(cell)} could be the {column} column: rename one")
    if "rate" in columns and len(units := [n for n, cell in enumerate(cells) if _is_unit(cell)]) == 1:
        found.setdefault("rate", units[0])
    if missing := [column for column in columns if column not in found]:
        others = [cell for n, cell in enumerate(cells) if n not in found.values()]
        source.fail(number, _missing_columns(missing, others, list(columns)))
    return _without_margins(grid, [found[column] for column in columns]), found


def _without_margins(grid: Grid, required: Sequence[int]) -> Grid:
    """Move a row of units up into the header, and drop a row of totals at the end."""
    header, body = grid.header, list(grid.body)
    if body and all(cell in ("", "-") or _is_unit(cell) for cell in body[0].cells):
        units = [heading(cell).unit for cell in body.pop(0).cells]
        cells = [f"{name} ({unit})" if unit else name for name, unit in zip_longest(header.cells, units)]
        header = Line(header.number, cells)
    if body and any(key_of(cell) in TOTALS for cell in body[-1].cells):
        last = body[-1].cells
        if not all(n < len(last) and last[n] for n in required):
            body.pop()
    return replace(grid, header=header, body=body)


def _is_unit(cell: str) -> bool:
    return bool(heading(cell).unit) and not heading(cell).key


def read_grid(source: Source, likeness: Callable[[Sequence[Line], int], int]) -> Grid:
    """Split the file with the delimiter, and at the row, that give the best header.

    `likeness(top, n)` says how much row n of the top rows looks like the header.
    """
    declared = _DECLARED_DELIMITER.match(source.text)
    best: tuple[tuple[int, bool, int], str, int] | None = None
    for delimiter in declared[1] if declared and declared[1] in _DELIMITERS else _DELIMITERS:
        top = list(islice(_lines(source, delimiter, strict=False), _TOP_ROWS))
        split = sum(len(line.cells) > 1 for line in top)
        for n, line in enumerate(top):
            score = (likeness(top, n), len(line.cells) > 1, split)
            if best is None or score > best[0]:
                best = score, delimiter, n
    if best is None:
        list(_lines(source, ",", strict=True))
        source.fail(0, "the file is empty")
    _, delimiter, start = best
    lines = list(_lines(source, delimiter, strict=True))
    header, body = lines[start], []
    for line in lines[start + 1 :]:
        if len(line.cells) > len(header.cells):
            cure = ": put quotes around a value that has a comma in it" if delimiter == "," else ""
            if best[0][0]:
                source.error(line.number, f"{len(line.cells)} cells under {len(header.cells)} headings{cure}")
        elif line.cells != header.cells and not (len(line.cells) == 1 and line.cells[0].startswith("#")):
            body.append(line)
    return Grid(lines[:start], header, body, _decimal_mark(body, delimiter))


def _lines(source: Source, delimiter: str, strict: bool) -> Iterator[Line]:
    reader = csv.reader(io.StringIO(source.text), delimiter=delimiter, skipinitialspace=True)
    number, count = 1, 0
    try:
        for row in reader:
            cells = [tidy_name(match[1] if (match := _AS_TEXT.fullmatch(cell)) else cell) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if strict and reader.line_num > number and _is_unclosed(row, delimiter):
                source.fail(number, "a quote opens on this line and swallows the rows below it")
            if (count := count + (len(row) or 1)) > MAX_VALUES:
                source.fail(number, TOO_MANY)
            if any(cell.strip(_DELIMITERS) for cell in cells):
                yield Line(number, cells)
            number = reader.line_num + 1
    except csv.Error as error:
        if strict:
            source.fail(number, f"not valid CSV, perhaps from a quote that is never closed: {error}")


def _is_unclosed(row: Sequence[str], delimiter: str) -> bool:
    """Whether the last cell's further lines look like whole rows, and run to the end of the file."""
    return row[-1].endswith("\n") and delimiter in row[-1].partition("\n")[2]


def _decimal_mark(body: Sequence[Line], delimiter: str) -> str:
    cells = (cell for line in body for cell in line.cells)
    seen = {match[1] or match[2] for match in map(_DECIMAL.fullmatch, cells) if match}
    if len(seen) == 1:
        return str(seen.pop())
    # With no example to go by, only commas between cells settle it: 1.250 is otherwise ambiguous.
    return {",": ".", ";": ","}.get(delimiter, "")


def _missing_columns(missing: Sequence[str], others: Sequence[str], columns: Sequence[str]) -> str:
    from difflib import get_close_matches

    for cell in others[:100]:
        if nearest := get_close_matches(heading(cell).key, missing, n=1):
            return f"unknown column {quoted(cell)}: did you mean {nearest[0]!r}?"
    return f"no column {' or '.join(map(repr, missing))}: the header row should name {', '.join(columns)}"
