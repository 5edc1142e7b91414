"""Links in a table: a list with a row for each link, or a matrix with a cell for each direction."""

import ast
import re
from collections.abc import Sequence
from dataclasses import replace

from ...allocation import Network
from ...allocation.errors import quoted, some
from ...allocation.model.names import distinct_names
from ..parsing.headings import key_of
from ..parsing.labels import is_speed
from ..parsing.matrices import Matrix, is_bare_matrix, is_matrix, read_matrix, read_rows
from ..parsing.source import Source
from ..parsing.tables import (
    Columns,
    Grid,
    Line,
    error_cell_fault,
    find_header,
    is_comment,
    is_figure,
    is_zero,
    read_grid,
)
from ..parsing.tree import MAX_VALUES, TOO_MANY
from .any_graph import GraphEdge, GraphNode, import_graph
from .link_speeds import is_speed_field

_ENDS = Columns(
    {
        "source": ("src", "from", "a", "node a", "node 1", "switch a", "switch 1", "site a", "a end"),
        "target": (
            *("dst", "to", "b", "node b", "node 2", "switch b", "switch 2", "site b", "b end"),
            "destination",
        ),
    }
)
# The other headings of the ends are also what people call their switches.
_NEVER_NAMES = ("source", "target", "src", "dst", "from", "to", "destination")
# Gephi's column `Type`, and a column `directed`.
_IS_DIRECTED = {
    "type": {"directed": True, "undirected": False, "mutual": False},
    "directed": {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False},
}
# As networkx's write_edgelist writes an edge.
_WITH_A_DICT = re.compile(r"(?m)^([^\s#,;|]+) ([^\s,;|]+) (\{.*\}) *$")
_ADD_A_HEADER = "head the columns source, target and capacity"
_MATRIX_OR_LIST = (
    f"this may be a matrix or a list: give its rows and columns the same names, or {_ADD_A_HEADER}"
)


def read_link_list(source: Source) -> Network:
    """The network of the links. Switches come in the order in which they are first named."""
    if _WITH_A_DICT.search(source.text[:10_000]):
        return _read_networkx_list(source)
    if is_matrix(source):
        return _read_link_matrix(source)
    grid, columns = _with_header(source) if _has_header(source) else _without_header(source)
    headings = grid.header.cells
    others = [n for n, text in enumerate(headings) if n not in columns.values()]
    for n in others:
        if is_speed_field(headings[n]) and headings[n] in headings[:n]:
            source.error(grid.header.number, f"the column {quoted(headings[n])} is repeated")
    kinds = {n: _IS_DIRECTED[key] for n in others if (key := key_of(headings[n])) in _IS_DIRECTED}
    names = distinct_names([text or f"column {n + 1}" for n, text in enumerate(headings)])
    nodes: dict[str, GraphNode] = {}
    edges = []
    for line, cells in grid.body:
        cells = cells + [""] * (len(headings) - len(cells))
        a, b = cells[columns["source"]], cells[columns["target"]]
        if not (a and b):
            source.error(line, f"the {'target' if a else 'source'} is missing")
            continue
        # `read_grid` has checked the first column.
        if fault := error_cell_fault(cells[n] for n in columns.values() if n):
            source.error(line, fault)
        for name in (a, b):
            nodes.setdefault(name, GraphNode(line, name))
        said = next((n for n in kinds if cells[n].lower() in kinds[n]), None)
        directed = None if said is None else kinds[said][cells[said].lower()]
        edges.append(GraphEdge(line, a, b, directed, {names[n]: cells[n] for n in others if n != said}))
    ends = [headings[n] for n in columns.values()]
    heads_figures = any(is_figure(cells[n]) for _, cells in grid.body[:1] for n in others if n < len(cells))
    if not (_is_surely_a_header(headings) or heads_figures) and any(end in nodes for end in ends):
        _refuse_row(source, Line(grid.header.number, ends))
    _warn_of_look_alikes(source, nodes)
    title = " ".join(cell for line in grid.title for cell in line.cells)
    return import_graph(source, list(nodes.values()), edges, grid.decimal, title)


def _header_likeness(top: Sequence[Line], n: int) -> int:
    """A row with a figure in it is a link, as `node1,node2,10M` is, whatever its ends are called."""
    cells = top[n].cells
    if any(is_figure(cell) or is_speed(cell) for cell in cells) and not _is_surely_a_header(cells):
        return 0
    return 2 * _ENDS.likeness(top, n) + any(map(_names_a_speed, cells))


def _names_a_speed(cell: str) -> bool:
    return is_speed_field(cell) and not is_figure(cell)


def _is_surely_a_header(cells: Sequence[str]) -> bool:
    if any(map(_names_a_speed, cells)):
        return True
    return sum(key_of(cell) in _NEVER_NAMES for cell in cells) > 1 and not any(map(is_speed, cells))


def _has_header(source: Source) -> bool:
    """Whether a row looks like a header, with no link above it. A comment has to name both ends."""
    header = find_header(source, _header_likeness)
    if not header.likeness or (is_comment(header.top[header.row]) and header.likeness < 4):
        return False
    above = (line.cells for line in header.top[: header.row] if not is_comment(line))
    if header.likeness >= 4:
        return not any(len(cells) > 2 and is_speed(cells[2]) for cells in above)
    # One end alone, as in `a,x`, says little.
    return header.likeness % 2 == 1 or any(key_of(c) in _NEVER_NAMES for c in header.top[header.row].cells)


def _with_header(source: Source) -> tuple[Grid, dict[str, int]]:
    grid, columns = _ENDS.locate(source, read_grid(source, _header_likeness))
    ends = [grid.header.cells[n] for n in columns.values()]
    links_above = any(
        len(line.cells) == len(grid.header.cells) and not is_comment(line) for line in grid.title
    )
    if links_above and not _is_surely_a_header(grid.header.cells):
        _refuse_row(source, Line(grid.header.number, ends))
    keys = [key_of(cell) for cell in grid.header.cells]
    is_lettered = "abc" in "".join(key if len(key) == 1 else " " for key in keys)
    is_settled = _is_surely_a_header(grid.header.cells) or source.reading.options.capacity_field
    if not is_settled and (is_lettered or (len(grid.body) > 2 and is_bare_matrix(grid.body))):
        source.fail(grid.header.number, _MATRIX_OR_LIST)
    return grid, columns


def _without_header(source: Source) -> tuple[Grid, dict[str, int]]:
    """Rows of source, target and perhaps a speed, if the first row is clearly one of them."""
    grid = read_rows(source)
    first, *rest = rows = grid.body
    if len(first.cells) < 2:
        source.fail(first.number, f"expected links, each with two ends: {_ADD_A_HEADER}")
    if is_bare_matrix(rows):
        source.fail(first.number, _MATRIX_OR_LIST)
    if _counts_the_rest(first, rest):
        source.warn("took this row for the numbers of nodes and links, and not for a link", first.number)
        grid, is_a_link = replace(grid, body=rest), True
        first, *rest = rest
    elif len(first.cells) > 2:
        is_a_link = is_speed(first.cells[2]) or (len(first.cells) == 3 and is_figure(first.cells[2]))
    else:
        named_again = {cell for line in rest for cell in line.cells[:2]}
        # Above wider rows, two numbers may count the nodes and the links.
        are_numbers = all(map(is_figure, first.cells))
        is_a_link = (
            all(len(line.cells) < 3 for line in rest) if are_numbers else bool(named_again & {*first.cells})
        )
    if not is_a_link or (is_figure(first.cells[1]) and is_speed(first.cells[1])):
        if len(first.cells) == 2:
            _refuse_row(source, first)
        if not any(map(is_figure, first.cells)):
            _ENDS.locate(source, replace(grid, header=first, body=rest))
        source.fail(first.number, f"cannot tell which of {some(first.cells)} are the ends: {_ADD_A_HEADER}")
    width = max(3, len(first.cells))
    for line in rest:
        if len(line.cells) > width:
            source.error(
                line.number, f"{len(line.cells)} cells, but line {first.number} has {len(first.cells)}"
            )
    headings = ["source", "target", "capacity", *(f"column {n + 1}" for n in range(3, width))]
    return replace(grid, header=Line(first.number, headings)), {"source": 0, "target": 1}


def _counts_the_rest(first: Line, rest: Sequence[Line]) -> bool:
    """Whether the row has the numbers of nodes and of links, above rows that are wider."""
    if len(first.cells) != 2 or not all(re.fullmatch("[0-9]{1,9}", cell) for cell in first.cells):
        return False
    nodes, links = map(int, first.cells)
    named = {cell for line in rest for cell in line.cells[:2]}
    return nodes == len(named) and 0 < links == len(rest) and all(len(line.cells) > 2 for line in rest)


def _refuse_row(source: Source, row: Line) -> None:
    a, b = map(quoted, row.cells)
    source.fail(row.number, f"this row may be the header or a link from {a} to {b}: {_ADD_A_HEADER}")


def _warn_of_look_alikes(source: Source, nodes: dict[str, GraphNode]) -> None:
    spellings: dict[str, str] = {}
    for name, node in nodes.items():
        if (first := spellings.setdefault(name.casefold(), name)) != name:
            source.warn(
                f"{quoted(name)} and {quoted(first)} differ only in case, and are two switches", node.line
            )


def _read_link_matrix(source: Source) -> Network:
    """Each cell above 0 is a direction of a link. Ones alone, without a unit, only say where links are."""
    matrix = read_matrix(source)
    if _may_be_a_list(source, matrix):
        source.fail(matrix.header_line, _MATRIX_OR_LIST)
    rows = {name.casefold(): name for name in matrix.row_lines} | {name: name for name in matrix.row_lines}
    ends = {column: rows.get(column) or rows.get(column.casefold(), "") for column in matrix.columns}
    for name in (name for name, row in ends.items() if not row):
        source.error(matrix.header_line, f"this is a matrix, but the column {quoted(name)} has no row")
    named = {*ends.values(), *(cell.row for cell in matrix.cells)}
    nodes = [GraphNode(line, name) for name, line in matrix.row_lines.items() if name in named]
    source.reading.raise_errors()
    cells = [cell for cell in matrix.cells if not is_zero(cell.text)]
    has_speeds = source.reading.options.unit_bps or any(
        cell.text not in ("1", "1.0") or cell.column.unit for cell in cells
    )
    edges = []
    for line, row, column, text in cells:
        attributes = {f"capacity {column.unit and f'({column.unit})'}".strip(): text} if has_speeds else {}
        edges.append(GraphEdge(line, row, ends[column.name], True, attributes))
    return import_graph(source, nodes, edges, matrix.decimal)


def _may_be_a_list(source: Source, matrix: Matrix) -> bool:
    """Two numbers without a corner cell may be a link, unless a square with an empty diagonal follows."""
    if len(matrix.columns) != 2 or not all(map(is_figure, matrix.columns)):
        return False
    header = source.text.split("\n")[matrix.header_line - 1]
    has_loops = any(cell.row == cell.column.name and not is_zero(cell.text) for cell in matrix.cells)
    return header.lstrip(' "').startswith(matrix.columns[0]) and (has_loops or len(matrix.row_lines) != 2)


def _read_networkx_list(source: Source) -> Network:
    nodes: dict[str, GraphNode] = {}
    edges: list[GraphEdge] = []
    for number, line in enumerate(source.text.split("\n"), 1):
        if not line.strip() or line.startswith("#"):
            continue
        if len(edges) >= MAX_VALUES // 3:
            source.fail(number, TOO_MANY)
        row = _WITH_A_DICT.fullmatch(line)
        if not row or (attributes := _literal_dict(row[3])) is None:
            source.error(number, f"expected two ends and a dict, as networkx writes, not {quoted(line)}")
            continue
        for name in row.group(1, 2):
            nodes.setdefault(name, GraphNode(number, name))
        edges.append(GraphEdge(number, row[1], row[2], None, attributes))
    return import_graph(source, list(nodes.values()), edges)


def _literal_dict(text: str) -> dict[str, str] | None:
    try:
        return {str(key): str(value) for key, value in ast.literal_eval(text).items()}
    except (SyntaxError, ValueError, TypeError, AttributeError, RecursionError, MemoryError):
        return None
