"""A policy matrix from a spreadsheet: a row for where traffic comes from, a column for where it goes."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from ...allocation.errors import quoted
from ...allocation.units import Rate
from ..parsing.headings import Heading, heading, key_of
from ..parsing.source import Source
from ..parsing.tables import TOTALS, Grid, Line, read_grid

_REMARKS = ("remark", "remarks", "note", "notes", "comment", "comments")
_NOTHING = ("", "-", "\u2013", "\u2014")


@dataclass(frozen=True, slots=True)
class PolicySheet:
    """The entries of a matrix, and the line of each row."""

    header_line: int
    entries_bps: dict[tuple[str, str], Rate] = field(default_factory=dict)
    row_lines: dict[str, int] = field(default_factory=dict)


def read_policy_csv(source: Source, names: Collection[str]) -> PolicySheet:
    """The matrix. A bare number takes its unit from its column's heading, the corner cell or the title.

    Rows and columns of totals or remarks are skipped, unless `names` (in lower case) has such a name.
    """

    def is_margin(name: str) -> bool:
        return key_of(name) in (*TOTALS, *_REMARKS) and name.casefold() not in names

    grid = read_grid(source, _likeness)
    header = grid.header
    corner = min(_label_position(line) for line in grid.body) if grid.body else 0
    shared_unit = _shared_unit(grid, corner)
    columns = [_column(cell, shared_unit) for cell in header.cells[corner + 1 :]]
    if not columns or not grid.body:
        source.fail(header.number, "expected a matrix, with interface names above it and to its left")
    seen = set()
    for column in columns:
        if column.name and column.name in seen:
            source.error(header.number, f"the column {quoted(column.name)} is repeated")
        seen.add(column.name)
    sheet = PolicySheet(header.number)
    unit_bps = source.reading.options.unit_bps
    for number, cells in grid.body:
        name, *values = cells[corner:]
        if is_margin(name):
            continue
        if name in sheet.row_lines:
            source.error(number, f"the row {quoted(name)} is repeated from line {sheet.row_lines[name]}")
            continue
        sheet.row_lines[name] = number
        for column, cell in zip(columns, values, strict=False):
            if cell in _NOTHING or is_margin(column.name):
                continue
            if not name or not column.name:
                source.error(number, f"{quoted(cell)} is in a {'column' if name else 'row'} without a name")
                continue
            with source.at(number, f"from {quoted(name)} to {quoted(column.name)}"):
                sheet.entries_bps[name, column.name] = column.rate(cell, unit_bps, grid.decimal)
    return sheet


def _likeness(top: Sequence[Line], n: int) -> int:
    """The header names the interfaces that the rows below it name too, and no row above has as many cells."""
    if len(top[n].cells) < 2 or n == len(top) - 1:
        return 0
    labels = {line.cells[_label_position(line)].casefold() for line in top[n + 1 :]}
    names = [_column(cell, "").name.casefold() for cell in top[n].cells[1:]]
    is_widest_so_far = all(len(line.cells) < len(top[n].cells) for line in top[:n])
    return 1 + sum(name in labels for name in names) if is_widest_so_far else 0


def _label_position(line: Line) -> int:
    return next(n for n, cell in enumerate(line.cells) if cell)


def _column(cell: str, shared_unit: str) -> Heading:
    """An interface may be called `uplink 10Gbps`, so only a unit in brackets is a unit."""
    if (parts := heading(cell)).unit and re.search(r"(?i)[^(\[ ]{3} ?[)\]]$", cell):
        return parts
    return Heading(cell, "", shared_unit)


def _shared_unit(grid: Grid, corner: int) -> str:
    cells = [*grid.header.cells[corner : corner + 1], *(cell for line in grid.title for cell in line.cells)]
    return next((heading(cell).unit for cell in cells if heading(cell).unit), "")
