"""A policy matrix from a spreadsheet: a row for where traffic comes from, a column for where it goes."""

from collections.abc import Collection
from dataclasses import dataclass, field

from ...allocation.units import Rate
from ..parsing.matrices import read_matrix
from ..parsing.source import Source


@dataclass(frozen=True, slots=True)
class PolicySheet:
    """The entries of a matrix, and the line of each row."""

    header_line: int
    entries_bps: dict[tuple[str, str], Rate] = field(default_factory=dict)
    row_lines: dict[str, int] = field(default_factory=dict)


def read_policy_csv(source: Source, names: Collection[str]) -> PolicySheet:
    """The matrix. `names` (in lower case) are never taken for totals, remarks or comments."""
    matrix = read_matrix(source, names)
    sheet = PolicySheet(matrix.header_line, row_lines=matrix.row_lines)
    for cell in matrix.cells:
        with source.at(cell.line, cell.title):
            rate = cell.column.rate(cell.text, source.reading.options.unit_bps, matrix.decimal)
            sheet.entries_bps[cell.row, cell.column.name] = rate
    return sheet
