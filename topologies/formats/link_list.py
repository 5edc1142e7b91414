"""A list of links as CSV: one row for each link, in both directions."""

from ...allocation import Network
from ...allocation.errors import quoted
from ..parsing.source import Source
from ..parsing.tables import find_columns
from .any_graph import GraphEdge, GraphNode, import_graph, is_speed_field

_ENDS = {
    "source": ("src", "from", "a", "node a", "node 1", "switch a", "switch 1", "site a", "a end"),
    "target": (
        "dst",
        "to",
        "b",
        "node b",
        "node 2",
        "switch b",
        "switch 2",
        "site b",
        "b end",
        "destination",
    ),
}


def read_link_list(source: Source) -> Network:
    """The network of the links. Switches come in the order in which they are first named."""
    grid, columns = find_columns(source, _ENDS)
    headings = grid.header.cells
    others = [n for n, text in enumerate(headings) if n not in columns.values()]
    for n in others:
        if is_speed_field(headings[n]) and headings[n] in headings[:n]:
            source.error(grid.header.number, f"the column {quoted(headings[n])} is repeated")
    nodes: dict[str, GraphNode] = {}
    edges = []
    for line, cells in grid.body:
        cells = cells + [""] * (len(headings) - len(cells))
        a, b = cells[columns["source"]], cells[columns["target"]]
        if not (a and b):
            source.error(line, f"the {'target' if a else 'source'} is missing")
            continue
        for name in (a, b):
            nodes.setdefault(name, GraphNode(line, name))
        edges.append(GraphEdge(line, a, b, attributes={headings[n]: cells[n] for n in others}))
    ends = [headings[n] for n in columns.values()]
    if _is_a_link(ends, [headings[n] for n in others], nodes):
        source.fail(
            grid.header.number,
            f"this row may be the header or a link from {quoted(ends[0])} to {quoted(ends[1])}: "
            "head the columns source, target and capacity",
        )
    _warn_of_look_alikes(source, nodes, edges)
    return import_graph(source, list(nodes.values()), edges, grid.decimal)


def _is_a_link(ends: list[str], others: list[str], nodes: dict[str, GraphNode]) -> bool:
    """Whether the row taken for the header reads as data, as `a,b,10M` does in a file without a header."""
    if any(len(end) > 1 for end in ends):
        return False
    return all(cell[:1].isdigit() for cell in others) if others else any(end in nodes for end in ends)


def _warn_of_look_alikes(source: Source, nodes: dict[str, GraphNode], edges: list[GraphEdge]) -> None:
    spellings: dict[str, str] = {}
    for name, node in nodes.items():
        if (first := spellings.setdefault(name.casefold(), name)) != name:
            source.warn(
                f"{quoted(name)} and {quoted(first)} differ only in case, and are two switches", node.line
            )
    listed = {(edge.source, edge.target) for edge in edges}
    if turned := [e for e in edges if e.source != e.target and (e.target, e.source) in listed]:
        source.warn(
            f"{quoted(turned[0].source)} - {quoted(turned[0].target)} is also listed the other way round: "
            "each row is a link of its own, in both directions",
            turned[0].line,
        )
