"""The demand table: a CSV file of source, destination and rate."""

import os

from ...allocation import InputError, Network
from ...allocation.errors import quoted
from ...allocation.limits import MAX_RATE_BPS
from ...allocation.pairs import find_host, find_pair
from ...allocation.units import Rate, format_rate
from ..parsing.source import Reading
from ..parsing.tables import CsvTable, Row, read_table

_COLUMNS = {
    "source": ("src", "from", "origin", "sender"),
    "destination": ("dst", "dest", "to", "target", "receiver"),
    "rate": ("demand", "bandwidth", "traffic", "allocation"),
}


def read_demands(
    path: str | os.PathLike[str], network: Network, reading: Reading | None = None
) -> dict[tuple[str, str], Rate]:
    """The bit/s wanted from host to host. A switch stands for its only host; rows with 0 ask for nothing.

    Raises `ReadError`, with every faulty row at once.
    """
    table = read_table(path, _COLUMNS, reading=reading)
    demands: dict[tuple[str, str], Rate] = {}
    lines: dict[tuple[str, str], int] = {}
    for row in table.rows:
        with table.source.at(row.line):
            if empty := [column for column in _COLUMNS if not row[column]]:
                raise InputError(f"the row has no {' and no '.join(empty)}")
            rate = _rate(table, row)
            src, dst = (find_host(network, row[end]) for end in ("source", "destination"))
            if lines.setdefault((src, dst), row.line) != row.line:
                raise InputError(
                    f"a second demand from {quoted(src)} to {quoted(dst)}, after line {lines[src, dst]}: "
                    "add them up in one row"
                )
            if rate:
                demands[find_pair(network, src, dst)] = rate
    table.source.reading.raise_errors()
    if not demands:
        table.source.fail(0, "the table has no demand above 0")
    return demands


def _rate(table: CsvTable, row: Row) -> Rate:
    rate = table.rate(row, "rate")
    if rate > MAX_RATE_BPS:
        raise InputError(f"the rate is above the limit of {format_rate(MAX_RATE_BPS)}")
    return rate
