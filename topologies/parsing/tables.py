"""The one CSV reader: tables as spreadsheets save them, in any locale, with a title above the header."""

import csv
import io
import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice, zip_longest
from pathlib import Path
from typing import NamedTuple

from ...allocation.errors import quoted, some
from ...allocation.model.graph_fields import left_out
from ...allocation.model.names import tidy_name
from ...allocation.units import Rate
from .headings import Heading, heading, key_of
from .quantities import is_time_unit
from .source import Reading, Source, open_source
from .tree import MAX_VALUES, TOO_MANY

TOTALS = ("total", "totals", "sum", "grandtotal")

# The header has to be among this many rows at the top.
_TOP_ROWS = 50
_DELIMITERS = "\t;,|"
_COMMENT_MARKS = ("#", "//", "%", ";")
# What a spreadsheet shows for a formula that failed, in the commoner languages.
_ERROR_CELL = re.compile(
    r"#(N/[ABDV]|NV|\u041d/\u0414|[\xa1\xbf]?(?!TODO|FIXME|NOTE|XXX)[^\Wa-z]{3,12}(/0)?[!?])|Err:5[0-9]{2}"
)
_FIGURE = re.compile(r"(?i)[-+]?[.,]?[0-9][0-9.,' ]*(e[-+]?[0-9]+)? ?([kmgt]?(bits?|b)(ps|/s)?|[kmgt])?")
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


class Header(NamedTuple):
    """The best candidate for the header: row `row` of the `top` rows, as split by `delimiter`."""

    likeness: int
    delimiter: str
    top: list[Line]
    row: int


Likeness = Callable[[Sequence[Line], int], int]
"""How much row n of the top rows looks like the header."""


class Columns:
    """The columns that a table must have, each given with its other names."""

    def __init__(self, columns: Mapping[str, Collection[str]]) -> None:
        self._wanted = list(columns)
        self._meaning = {
            key_of(name): column for column, others in columns.items() for name in (column, *others)
        }

    def likeness(self, top: Sequence[Line], n: int) -> int:
        """How many of the columns row n names."""
        return len({self._meaning.get(heading(cell).key) for cell in top[n].cells} - {None})

    def locate(self, source: Source, grid: Grid) -> tuple[Grid, dict[str, int]]:
        """The grid without margins, and each column's position. A unit alone can head `rate`."""
        number, cells = grid.header
        found: dict[str, int] = {}
        for n, cell in enumerate(cells):
            if (column := self._meaning.get(heading(cell).key)) and found.setdefault(column, n) != n:
                first = quoted(cells[found[column]])
                source.error(
                    number, f"both {first} and {quoted(cell)} could be the {column} column: rename one"
                )
        if (
            "rate" in self._wanted
            and len(units := [n for n, cell in enumerate(cells) if _is_unit(cell)]) == 1
        ):
            found.setdefault("rate", units[0])
        if missing := [column for column in self._wanted if column not in found]:
            others = [cell for n, cell in enumerate(cells) if n not in found.values()]
            source.fail(number, _missing_columns(missing, others, self._wanted))
        return _without_margins(grid, [found[column] for column in self._wanted]), found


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
    names: Collection[str] = (),
) -> CsvTable:
    """A CSV file with these columns, each given with its other names. Other columns get a warning."""
    source = open_source(Path(path), reading or Reading())
    grid, found = find_columns(source, columns, names)
    source.reading.raise_errors()
    filled = {n for _, cells in grid.body for n, cell in enumerate(cells) if cell} - {*found.values()}
    if unread := left_out(grid.header.cells[n] or f"column {n + 1}" for n in sorted(filled)):
        source.warn(unread)
    rows = [
        Row(number, {column: cells[n] for column, n in found.items() if n < len(cells)})
        for number, cells in grid.body
    ]
    headings = {column: heading(grid.header.cells[n]) for column, n in found.items()}
    return CsvTable(source, headings, rows, grid.decimal)


def find_columns(
    source: Source, columns: Mapping[str, Collection[str]], names: Collection[str] = ()
) -> tuple[Grid, dict[str, int]]:
    """The file's grid, and the position of each wanted column. `names` is as for `is_comment`."""
    wanted = Columns(columns)
    return wanted.locate(source, read_grid(source, wanted.likeness, names))


def is_figure(cell: str) -> bool:
    """Whether this is a number, with or without a unit of rate."""
    return bool(_FIGURE.fullmatch(cell))


def is_zero(cell: str) -> bool:
    """Whether this is the figure 0, however it is written."""
    return is_figure(cell) and not re.search("[1-9]", cell.lower().partition("e")[0])


def is_comment(line: Line, names: Collection[str] = ()) -> bool:
    """Whether a row is commented out. `names` (in lower case) are names, however they start."""
    first = line.cells[0]
    return (
        first.startswith(_COMMENT_MARKS)
        and first.casefold() not in names
        and not _ERROR_CELL.fullmatch(first)
    )


def error_cell_fault(cells: Iterable[str], names: Collection[str] = ()) -> str | None:
    """The message for the first of these that is a spreadsheet's error, where a name should be."""
    cell = next(
        (cell for cell in cells if _ERROR_CELL.fullmatch(cell) and cell.casefold() not in names), None
    )
    return cell and f"{quoted(cell)} is a spreadsheet's error: mend its formula, or delete the row"


def _without_margins(grid: Grid, required: Sequence[int]) -> Grid:
    """Move a row of units up into the header, and drop a row of totals at the end."""
    header, body = grid.header, list(grid.body)
    if body and all(cell in ("", "-") or _unit(cell) for cell in body[0].cells):
        units = list(map(_unit, body.pop(0).cells))
        cells = [
            f"{name} ({unit})" if unit and not re.search(rf"[\W_]{re.escape(unit)}\W*$", name) else name
            for name, unit in zip_longest(header.cells, units, fillvalue="")
        ]
        header = Line(header.number, cells)
    if body and any(key_of(cell) in TOTALS for cell in body[-1].cells):
        last = body[-1].cells
        if not all(n < len(last) and last[n] for n in required):
            body.pop()
    return replace(grid, header=header, body=body)


def _is_unit(cell: str) -> bool:
    return bool(heading(cell).unit) and not heading(cell).key


def _unit(cell: str) -> str:
    """The unit of rate or of time that is all that the cell says, or ''."""
    bare = cell.strip("()[] ")
    return heading(cell).unit if _is_unit(cell) else bare if is_time_unit(bare) and bare != "S" else ""


def find_header(source: Source, likeness: Likeness) -> Header:
    """The delimiter and the row that give the best header. Spaces split only what nothing else does."""
    if max(map(source.text.count, _DELIMITERS)) > MAX_VALUES:
        source.fail(0, TOO_MANY)
    declared = _DECLARED_DELIMITER.match(source.text)
    best: tuple[tuple[int, bool, int], Header] | None = None
    is_split = False
    for delimiter in declared[1] if declared and declared[1] in _DELIMITERS else f"{_DELIMITERS} ":
        if delimiter == " " and is_split:
            break
        top = list(islice(_lines(source, delimiter, strict=False), _TOP_ROWS))
        widths = [len(line.cells) for line in top if not is_comment(line)]
        split = sum(width > 1 for width in widths)
        is_split |= 2 * split > len(widths)
        for n, line in enumerate(top):
            # A header may be written as a comment, but then it has to fit the rows.
            fits = not is_comment(line) or not widths or len(line.cells) >= widths[-1]
            if delimiter == " " and is_comment(line):
                fits = len(line.cells) in widths
            score = (int(likeness(top, n)) if fits else 0, len(line.cells) > 1, split)
            if best is None or score > best[0] or (score == best[0] and _gives_way(best[1], top, line)):
                best = score, Header(score[0], delimiter, top, n)
    if best is None:
        list(_lines(source, ",", strict=True))
        source.fail(0, "the file is empty")
    return best[1]


def _gives_way(header: Header, top: list[Line], line: Line) -> bool:
    """A header that is commented out gives way to one as good that is not."""
    return header.top is top and is_comment(top[header.row]) and not is_comment(line)


def read_grid(
    source: Source,
    likeness: Likeness,
    names: Collection[str] = (),
    *,
    headed: bool = True,
    may_lack_corner: bool = False,
) -> Grid:
    """The file from its best header on, without the rows that `is_comment` finds.

    Without `headed`, that row is the body's first too. With `may_lack_corner`, a header that starts with the
    first row's name and is one cell short gets an empty cell in front, as R and aligned text leave it out.
    """
    found = find_header(source, likeness)
    lines = list(_lines(source, found.delimiter, strict=True))
    header, below = lines[found.row], lines[found.row + 1 :]
    # Rows that all start with #1, #2 and so on are numbered, not commented out.
    if not all(re.fullmatch("#[0-9]+", line.cells[0]) for line in below):
        below = [line for line in below if not is_comment(line, names)]
    for line in below if headed else [header, *below]:
        if fault := error_cell_fault(line.cells[:1], names):
            source.error(line.number, fault)
    below = [line for line in below if not error_cell_fault(line.cells[:1], names)]
    if not headed:
        return Grid(
            lines[: found.row], header, [header, *below], _decimal_mark([header, *below], found.delimiter)
        )
    widest = max((len(line.cells) for line in below), default=0)
    if may_lack_corner and widest == len(header.cells) + 1 and header.cells[0] == below[0].cells[0] != "":
        header = Line(header.number, ["", *header.cells])
    body = []
    for line in below:
        if len(line.cells) > len(header.cells):
            cure = {",": "a comma", " ": "a space"}.get(found.delimiter, "")
            cure = cure and f": put quotes around a value that has {cure} in it"
            if found.likeness:
                source.error(line.number, f"{len(line.cells)} cells under {len(header.cells)} headings{cure}")
        elif line.cells != header.cells:
            body.append(line)
    return Grid(lines[: found.row], header, body, _decimal_mark(body, found.delimiter))


def _lines(source: Source, delimiter: str, strict: bool) -> Iterator[Line]:
    text = source.text.replace("\t", " ") if delimiter == " " else source.text
    if delimiter == " " and len(text.split(maxsplit=MAX_VALUES)) > MAX_VALUES:
        source.fail(0, TOO_MANY)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    number, count = 1, 0
    try:
        for row in reader:
            cells = [tidy_name(match[1] if (match := _AS_TEXT.fullmatch(cell)) else cell) for cell in row]
            if delimiter == " ":
                cells = _rejoined(cells)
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


def _rejoined(words: Sequence[str]) -> list[str]:
    """The cells of a row split by spaces, where `10 Mbps` is one and a remark at the end is none."""
    cells: list[str] = []
    for word in filter(None, words):
        if cells and word == "#":
            break
        is_unit = (
            (_is_unit(word) or len(_unit(word)) > 1) and cells and (word[0] in "([" or is_figure(cells[-1]))
        )
        if is_unit or (len(cells) == 1 and cells[0] in _COMMENT_MARKS):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells


def _is_unclosed(row: Sequence[str], delimiter: str) -> bool:
    """Whether the last cell's further lines look like whole rows, and run to the end of the file."""
    return row[-1].endswith("\n") and delimiter in row[-1].partition("\n")[2]


def _decimal_mark(body: Sequence[Line], delimiter: str) -> str:
    cells = (cell for line in body for cell in line.cells)
    seen = {match[1] or match[2] for match in map(_DECIMAL.fullmatch, cells) if match}
    if len(seen) == 1:
        return str(seen.pop())
    # With no example to go by, only commas between cells settle it: 1.250 is otherwise ambiguous.
    return {",": ".", " ": ".", ";": ","}.get(delimiter, "")


def _missing_columns(missing: Sequence[str], others: Sequence[str], columns: Sequence[str]) -> str:
    from difflib import get_close_matches

    for cell in others[:100]:
        if nearest := get_close_matches(heading(cell).key, missing, n=1, cutoff=0.75):
            return f"unknown column {quoted(cell)}: did you mean {nearest[0]!r}?"
    among = f" among {some(others)}" if others else ""
    return (
        f"no column {' or '.join(map(repr, missing))}{among}: the header row should name {', '.join(columns)}"
    )
