"""Demands: a table of source, destination and rate, a matrix, or an SNDlib file."""

import os
from collections.abc import Collection, Iterator
from pathlib import Path

from ...allocation import InputError, Network
from ...allocation.errors import quoted
from ...allocation.limits import MAX_RATE_BPS
from ...allocation.pairs import find_host, find_pair
from ...allocation.units import Rate, format_rate
from ..parsing.matrices import is_matrix, read_matrix
from ..parsing.source import Reading, Source, open_source
from ..parsing.tables import read_table
from .sndlib import is_sndlib, sndlib_demands

_COLUMNS = {
    "source": ("src", "from", "origin", "sender"),
    "destination": ("dst", "dest", "to", "target", "receiver"),
    "rate": ("demand", "bandwidth", "bw", "traffic", "allocation"),
}

# The line, source, destination and bit/s of each demand. A rate that could not be read is 0.
_Entries = Iterator[tuple[int, str, str, Rate]]


def read_demands(
    path: str | os.PathLike[str], network: Network, reading: Reading | None = None
) -> dict[tuple[str, str], Rate]:
    """The bit/s wanted from host to host. A switch stands for its only host; rows with 0 ask for nothing.

    Traffic from a host to itself crosses no link, and is left out. Raises `ReadError`, with every faulty row.
    """
    source = open_source(Path(path), reading or Reading())
    names = {name.casefold() for name in (*network.host_by_name, *network.switch_by_name)}
    if may_repeat := is_sndlib(source.text):
        entries = sndlib_demands(source)
    else:
        entries = _from_matrix(source, names) if is_matrix(source, names) else _from_list(source, names)
    demands: dict[tuple[str, str], Rate] = {}
    lines: dict[tuple[str, str], int] = {}
    for line, src, dst, rate in entries:
        with source.at(line):
            pair = find_host(network, src), find_host(network, dst)
            if pair in lines and not may_repeat:
                raise InputError(
                    f"a second demand from {quoted(pair[0])} to {quoted(pair[1])}, after line {lines[pair]}: "
                    "add them up in one row"
                )
            lines[pair] = line
            if rate and src != dst:
                find_pair(network, src, dst)  # Refuses a host and its own switch.
            if rate:
                demands[pair] = demands.get(pair, 0) + rate
                if demands[pair] > MAX_RATE_BPS:
                    raise InputError(f"the rate is above the limit of {format_rate(MAX_RATE_BPS)}")
    source.reading.raise_errors()
    if diagonal := [pair for pair in demands if pair[0] == pair[1]]:
        source.warn(f"left out demands from a host to itself: {len(diagonal)}", lines[diagonal[0]])
    if len(diagonal) == len(demands):
        source.fail(0, "the table has no demand above 0 between two different hosts")
    return {pair: rate for pair, rate in demands.items() if pair[0] != pair[1]}


def _from_list(source: Source, names: Collection[str]) -> _Entries:
    table = read_table(source.name, _COLUMNS, source.reading, names)
    for row in table.rows:
        if empty := [column for column in _COLUMNS if not row[column]]:
            source.error(row.line, f"the row has no {' and no '.join(empty)}")
            continue
        rate: Rate = 0
        with source.at(row.line):
            rate = table.rate(row, "rate")
        yield row.line, row["source"], row["destination"], rate


def _from_matrix(source: Source, names: Collection[str]) -> _Entries:
    matrix = read_matrix(source, names)
    for cell in matrix.cells:
        rate: Rate = 0
        with source.at(cell.line, cell.title):
            rate = cell.column.rate(cell.text, source.reading.options.unit_bps, matrix.decimal)
        yield cell.line, cell.row, cell.column.name, rate
