"""CAIDA's AS relationships: `provider|customer|-1` and `peer|peer|0`, perhaps with a fourth field.

An AS carries traffic only to or from its customers, so none is guaranteed between its providers and peers.
"""

import re
from collections import defaultdict

from ...allocation import Network, Proportional
from ...allocation.errors import quoted
from ...allocation.limits import check_size
from ..parsing.source import Source
from ..parsing.tables import error_cell_fault
from .any_graph import GraphEdge, GraphNode, import_graph

_ROW = re.compile(r"([0-9]{1,10}) *\| *([0-9]{1,10}) *\| *(-1|0) *(?:\|([^|]*))?")
_FIRST_ROW = re.compile(r"(?m)^[ \t]*([^#\s].*)")


def is_as_relationships(text: str) -> bool:
    """Whether the first line that is no comment is a relationship."""
    first = _FIRST_ROW.search(text)
    return bool(first and _ROW.fullmatch(first[1].strip()))


def read_as_relationships(source: Source) -> Network:
    """A switch for each AS, named by its number. The file has no speeds."""
    first_lines: dict[str, int] = {}
    seen: dict[frozenset[str], tuple[int, str | None]] = {}
    not_customers: dict[str, list[str]] = defaultdict(list)
    edges: list[GraphEdge] = []
    for number, written in enumerate(source.text.split("\n"), 1):
        line = written.strip()
        if fault := error_cell_fault(line.split("|")[:1]):
            source.error(number, fault)
        if fault or not line.strip("| ") or line.startswith("#"):
            continue
        if not (row := _ROW.fullmatch(line)):
            source.error(number, f"expected provider|customer|-1 or peer|peer|0, not {quoted(line)}")
            continue
        a, b = str(int(row[1])), str(int(row[2]))
        provider = None if row[3] == "0" else a
        first, earlier_provider = seen.setdefault(frozenset((a, b)), (number, provider))
        if provider != earlier_provider:
            source.error(number, f"a second relationship between {a} and {b}, after line {first}")
        if first != number:
            continue
        first_lines.setdefault(a, number)
        first_lines.setdefault(b, number)
        edges.append(GraphEdge(number, a, b, attributes={"column 4": row[4]} if row[4] else {}))
        check_size(len(first_lines), len(edges))
        if a != b:
            not_customers[b].append(a)
            if row[3] == "0":
                not_customers[a].append(b)
    nodes = []
    for name, number in first_lines.items():
        groups = (tuple(not_customers[name]),) if len(not_customers[name]) > 1 else ()
        nodes.append(GraphNode(number, name, policy=Proportional(no_transit=groups)))
    return import_graph(source, nodes, edges)
