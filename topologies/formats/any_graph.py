"""From the nodes and edges of any graph format to a network: names, coordinates and link speeds."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ...allocation import Network, Switch
from ...allocation.errors import InputError, quoted, unknown
from ...allocation.limits import check_size
from ...allocation.model.checks import capacity_fault
from ...allocation.model.graphs import Edge, from_edges
from ...allocation.model.names import name_fault, tidy_name
from ...allocation.units import Rate, is_between
from ..parsing.fields import parse_coordinate
from ..parsing.headings import heading, key_of
from ..parsing.quantities import parse_rate, parse_unit
from ..parsing.source import Source

_CAPACITY_KEYS = ("capacity", "bandwidth", "speed", "linkspeed", "linkcapacity", "rate", "bw")
_UNIT_KEYS = ("linkspeedunits", "unit", "units")
# The Topology Zoo's attribute, in bit/s.
_ZOO_KEY = "linkspeedraw"
_NOT_GIVEN = ("", "-", "n/a", "na", "nan", "none", "null", "unknown")


@dataclass(frozen=True, slots=True)
class GraphNode:
    """A node as its file has it."""

    line: int
    id: str
    attributes: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class GraphEdge:
    """An edge as its file has it, between the nodes with these ids."""

    line: int
    source: str
    target: str
    directed: bool = False
    attributes: dict[str, str] = field(default_factory=dict)


def import_graph(
    source: Source, nodes: Sequence[GraphNode], edges: Sequence[GraphEdge], decimal: str = "."
) -> Network:
    """Every node becomes a switch with one host, and every edge a link. See `from_edges`."""
    check_size(len(nodes), len(edges))
    if not nodes:
        source.reading.raise_errors()
        source.fail(0, "the graph has no nodes")
    index: dict[str, int] = {}
    for n, node in enumerate(nodes):
        if (first := index.setdefault(tidy_name(node.id), n)) != n:
            source.error(
                node.line, f"the node id {quoted(node.id)} is repeated from line {nodes[first].line}"
            )
    switches = [_switch(source, node) for node in nodes]
    speeds = _speed_fields(source, edges)
    known = []
    for edge in edges:
        with source.at(edge.line, f"link {quoted(edge.source)} - {quoted(edge.target)}"):
            a, b = (_position(index, tidy_name(end)) for end in (edge.source, edge.target))
            capacity = None if a == b else _capacity(source, edge.attributes, speeds, decimal)
            known.append(Edge(a, b, capacity, edge.directed))
    source.reading.raise_errors()
    return from_edges(switches, known, source.warn, source.reading.options.default_capacity)


def is_speed_field(name: str) -> bool:
    """Whether this is a usual name for a link's speed, or a unit alone, such as `Mbps`."""
    _, key, unit = heading(name)
    return key in (*_CAPACITY_KEYS, _ZOO_KEY) if key else bool(unit)


def _position(index: Mapping[str, int], node: str) -> int:
    if node not in index:
        raise InputError(unknown("node", node, index))
    return index[node]


def _switch(source: Source, node: GraphNode) -> Switch:
    attributes = {heading(name).key: text.strip() for name, text in node.attributes.items()}
    label = _first(attributes, "label", "name") or node.id
    name = tidy_name(re.sub("[\t\r\n]", " ", label))
    if fault := name_fault(name):
        source.error(node.line, fault)
    texts = _first(attributes, "longitude", "lon", "lng"), _first(attributes, "latitude", "lat")
    if any(text.lower() in _NOT_GIVEN for text in texts):
        return Switch(name)
    with source.at(node.line, f"node {quoted(name)}"):
        longitude, latitude = map(parse_coordinate, texts)
        if not (is_between(longitude, -1e15, 1e15) and is_between(latitude, -1e15, 1e15)):
            raise InputError("its coordinates are out of range")
        return Switch(name, position=(longitude, latitude))
    return Switch(name)


def _first(attributes: Mapping[str, str], *keys: str) -> str:
    return next((attributes[key] for key in keys if attributes.get(key)), "")


def _speed_fields(source: Source, edges: Sequence[GraphEdge]) -> set[str]:
    """The names of the attributes that hold link speeds."""
    names = dict.fromkeys(name for edge in edges for name in edge.attributes)
    if chosen := source.reading.options.capacity_field:
        found = {name for name in names if key_of(name) == key_of(chosen)}
        found = found or {name for name in names if heading(name).key == key_of(chosen)}
        return found or source.fail(0, f"--capacity-field: {unknown('field', chosen, names)}")
    found = set(filter(is_speed_field, names))
    if names and not found:
        _refuse_misspelling(source, list(names))
    return found


def _refuse_misspelling(source: Source, names: Sequence[str]) -> None:
    """Filling in speeds would be wrong if the file has them under a name that was not recognised."""
    from difflib import get_close_matches

    if source.reading.options.default_capacity is not None:
        return
    for name in names[:100]:
        nearest = get_close_matches(heading(name).key, ("capacity", "bandwidth", "speed"), n=1, cutoff=0.75)
        if nearest or heading(name).unit:
            source.fail(
                0,
                f"unknown field {quoted(name)}: did you mean {(nearest or ['capacity'])[0]!r}? "
                "Read it with --capacity-field, or ignore it with --default-capacity",
            )


def _capacity(source: Source, attributes: Mapping[str, str], speeds: set[str], decimal: str) -> Rate | None:
    given = {
        n: text for n, text in attributes.items() if n in speeds and text.strip().lower() not in _NOT_GIVEN
    }
    if raw := [text for name, text in given.items() if heading(name).key == _ZOO_KEY]:
        rates = {parse_rate(raw[0], unit=1)}
    else:
        units = [
            text for name, text in attributes.items() if heading(name).key in _UNIT_KEYS and text.strip()
        ]
        unit_bps = parse_unit(units[0]) if units and given else source.reading.options.unit_bps
        rates = {heading(name).rate(text, unit_bps, decimal) for name, text in given.items()}
    if len(rates) > 1:
        raise InputError(f"{' and '.join(map(quoted, given))} disagree: choose one with --capacity-field")
    if rates and (fault := capacity_fault(*rates)):
        raise InputError(fault)
    return rates.pop() if rates else None
