"""A matrix from a spreadsheet: a row for where traffic comes from, a column for where it goes."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ...allocation.errors import quoted
from ...allocation.model.graph_fields import left_out
from .headings import Heading, heading, key_of
from .source import Source
from .tables import TOTALS, Grid, Line, find_header, is_comment, is_figure, is_zero, read_grid

_REMARKS = ("remark", "remarks", "note", "notes", "comment", "comments")
_NOTHING = ("", "-", "\u2013", "\u2014")


class Cell(NamedTuple):
    """A cell that is not empty. Its column has the unit that a bare number takes, if the file gives one."""

    line: int
    row: str
    column: Heading
    text: str

    @property
    def title(self) -> str:
        """How a message refers to the cell."""
        return f"from {quoted(self.row)} to {quoted(self.column.name)}"


@dataclass(frozen=True, slots=True)
class Matrix:
    """The names of the columns, the line of each row, and the cells."""

    header_line: int
    decimal: str
    columns: list[str]
    row_lines: dict[str, int] = field(default_factory=dict)
    cells: list[Cell] = field(default_factory=list)


def is_matrix(source: Source, names: Collection[str] = ()) -> bool:
    """Whether most headings, and at least two, name a row too or are among `names` (in lower case)."""

    def likeness(top: Sequence[Line], n: int) -> int:
        header, below = top[n].cells, [line for line in top[n + 1 :] if not is_comment(line, names)]
        if not below or is_comment(top[n], names):
            return 0
        lacks_corner = any(len(line.cells) > len(header) for line in below)
        if is_figure(header[0]) and not lacks_corner:
            return 0
        # Below a wider row, this is a row of a list that lacks its last cell.
        if any(len(line.cells) > len(header) for line in top[:n] if not is_comment(line, names)):
            return 0
        labels = {line.cells[_label_position(line)].casefold() for line in below}
        columns = [_column(cell, "").name.casefold() for cell in header[not lacks_corner :] if cell]
        named = sum(name in labels or name in names for name in columns)
        values = below[0].cells[_label_position(below[0]) + 1 :]
        has_figures = 2 * sum(cell in _NOTHING or is_figure(cell) for cell in values) > len(values) - 1
        return named if named >= 2 and 2 * named >= min(len(columns), len(below)) and has_figures else 0

    return find_header(source, likeness).likeness > 0


def read_rows(source: Source) -> Grid:
    """A table that has no header, from its first row of several cells on."""
    return read_grid(source, lambda top, n: len(top[n].cells) > 1 and not is_comment(top[n]), headed=False)


def is_bare_matrix(rows: Sequence[Line]) -> bool:
    """Whether this is a square of figures without names, with 0 on its diagonal."""
    return all(
        len(line.cells) == len(rows) and is_zero(line.cells[n]) and all(map(is_figure, line.cells))
        for n, line in enumerate(rows)
    )


def read_matrix(source: Source, names: Collection[str] = ()) -> Matrix:
    """The matrix. A bare number takes its unit from its column's heading, the corner cell or the title.

    Rows and columns of totals or remarks are skipped, unless `names` (in lower case) has such a name.
    A warning names the remarks, since they may say what the figures do not.
    """

    def is_margin(name: str) -> bool:
        return key_of(name) in (*TOTALS, *_REMARKS) and name.casefold() not in names

    grid = read_grid(source, _likeness, names, may_lack_corner=True)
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
    matrix = Matrix(
        header.number, grid.decimal, [c.name for c in columns if c.name and not is_margin(c.name)]
    )
    filled: dict[str, None] = {}
    for number, cells in grid.body:
        name, *values = cells[corner:]
        pairs = [
            (column, cell) for column, cell in zip(columns, values, strict=False) if cell not in _NOTHING
        ]
        filled |= {each: None for column, _ in pairs for each in (name, column.name)}
        if is_margin(name):
            continue
        if name in matrix.row_lines:
            source.error(number, f"the row {quoted(name)} is repeated from line {matrix.row_lines[name]}")
            continue
        matrix.row_lines[name] = number
        for column, cell in pairs:
            if is_margin(column.name):
                continue
            if name and column.name:
                matrix.cells.append(Cell(number, name, column, cell))
            else:
                source.error(number, f"{quoted(cell)} is in a {'column' if name else 'row'} without a name")
    if text := left_out(name for name in filled if key_of(name) in _REMARKS and is_margin(name)):
        source.warn(text)
    return matrix


def _likeness(top: Sequence[Line], n: int) -> int:
    """The header names the interfaces that the rows below it name too, and no row above has as many cells."""
    if len(top[n].cells) < 2 or n == len(top) - 1:
        return 0
    labels = {line.cells[_label_position(line)].casefold() for line in top[n + 1 :]}
    names = [_column(cell, "").name.casefold() for cell in top[n].cells[1:]]
    is_widest_so_far = all(len(line.cells) < len(top[n].cells) for line in top[:n] if not is_comment(line))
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
