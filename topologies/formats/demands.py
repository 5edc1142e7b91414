"""Demands: a table of source, destination and rate, a matrix, or an SNDlib file."""

import os
import re
from collections.abc import Collection, Iterator
from pathlib import Path

from ...allocation import InputError, Network
from ...allocation.errors import quoted, some
from ...allocation.limits import MAX_RATE_BPS
from ...allocation.pairs import find_host, find_pair
from ...allocation.units import Rate, format_rate
from ..parsing.matrices import is_bare_matrix, is_matrix, read_matrix, read_rows
from ..parsing.quantities import parse_rate
from ..parsing.source import Reading, Source, open_source
from ..parsing.tables import Grid, find_header, is_comment, is_figure, read_table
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
    elif is_matrix(source, names):
        entries = _from_matrix(source, names)
    elif _has_no_names(source) and is_bare_matrix((grid := read_rows(source)).body):
        entries = _from_bare_matrix(source, grid, network)
    else:
        entries = _from_list(source, names)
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


def _has_no_names(source: Source) -> bool:
    header = find_header(source, lambda top, n: len(top[n].cells) > 1 and not is_comment(top[n]))
    return all(map(is_figure, header.top[header.row].cells))


def _from_bare_matrix(source: Source, grid: Grid, network: Network) -> _Entries:
    """Rows and columns stand for the hosts: by their switches' numbers, if those are their names."""
    hosts = list(network.hosts)
    if len(grid.body) != len(hosts):
        source.fail(
            grid.header.number,
            f"this matrix has {len(grid.body)} rows and no names, but there are {len(hosts)} hosts: "
            "name its rows and columns",
        )
    if len({host.switch for host in hosts if re.fullmatch("[0-9]+", host.switch)}) == len(hosts):
        hosts.sort(key=lambda host: int(host.switch))
    else:
        source.warn(
            f"the matrix has no names, so its rows are the hosts in order: {some([h.name for h in hosts])}"
        )
    for src, (line, cells) in zip(hosts, grid.body, strict=True):
        for dst, cell in zip(hosts, cells, strict=True):
            rate: Rate = 0
            with source.at(line):
                rate = parse_rate(cell, unit=source.reading.options.unit_bps, decimal=grid.decimal)
            yield line, src.name, dst.name, rate


def _from_matrix(source: Source, names: Collection[str]) -> _Entries:
    matrix = read_matrix(source, names)
    for cell in matrix.cells:
        rate: Rate = 0
        with source.at(cell.line, cell.title):
            rate = cell.column.rate(cell.text, source.reading.options.unit_bps, matrix.decimal)
        yield cell.line, cell.row, cell.column.name, rate
