"""From the nodes and edges of any graph format to a network: names, coordinates, speeds and other fields."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from ...allocation import Network, Proportional, Switch
from ...allocation.errors import InputError, quoted, unknown
from ...allocation.limits import check_size
from ...allocation.model.graph_fields import NOT_GIVEN, Edge, GraphFields, left_out, words_of
from ...allocation.model.graphs import from_edges
from ...allocation.model.names import name_fault, tidy_name
from ...allocation.units import is_between
from ..parsing.fields import parse_coordinate
from ..parsing.headings import heading
from ..parsing.quantities import parse_seconds
from ..parsing.source import Source
from .link_speeds import LinkSpeeds

_NAME_KEYS, _LONGITUDE_KEYS, _LATITUDE_KEYS = (
    ("label", "name"),
    ("longitude", "lon", "lng"),
    ("latitude", "lat"),
)
_NODE_KEYS = (*_NAME_KEYS, *_LONGITUDE_KEYS, *_LATITUDE_KEYS)
_UNIT_OF_ALL = "(capacity|bandwidth|speed|bw|delay|latency) ?units?"
# What only holds a file together, or is read where the file is parsed.
_FRAME_KEYS = ("id", "key", "pos", "directed", "multigraph")


@dataclass(frozen=True, slots=True)
class GraphNode:
    """A node as its file has it."""

    line: int
    id: str
    attributes: dict[str, str] = field(default_factory=dict)
    policy: Proportional = field(default_factory=Proportional)


@dataclass(frozen=True, slots=True)
class GraphEdge:
    """An edge as its file has it, between the nodes with these ids. `directed` is None if it does not say."""

    line: int
    source: str
    target: str
    directed: bool | None = False
    attributes: dict[str, str] = field(default_factory=dict)


def import_graph(
    source: Source,
    nodes: Sequence[GraphNode],
    edges: Sequence[GraphEdge],
    decimal: str = ".",
    title: str = "",
    about: Mapping[str, str] | None = None,
) -> Network:
    """See `GraphFields` and `from_edges`. `about` has the fields of the graph as a whole."""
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
    about = {name: text for name, text in (about or {}).items() if text.strip()}
    units = {name: text for name, text in about.items() if re.fullmatch(_UNIT_OF_ALL, words_of(name))}
    given = [units | edge.attributes if units else edge.attributes for edge in edges]
    seconds = partial(parse_seconds, decimal=decimal)
    fields = GraphFields([node.attributes for node in nodes], given, source.warn, seconds)
    if taken := fields.taken:
        given = [{name: text for name, text in each.items() if name not in taken} for each in given]
    speeds = LinkSpeeds(source, given, decimal, title)
    unless_given = _directions(source, edges)
    known = []
    for edge, attributes in zip(edges, given, strict=True):
        with source.at(edge.line, f"link {quoted(edge.source)} - {quoted(edge.target)}"):
            a, b = (_position(index, tidy_name(end)) for end in (edge.source, edge.target))
            speed = None if a == b else speeds.read(attributes)
            directed = unless_given if edge.directed is None else edge.directed
            if speed and speed.is_bound:
                known.append(Edge(a, b, None, directed, at_most_bps=speed.bps))
            else:
                known.append(Edge(a, b, speed.bps if speed else None, directed))
    source.reading.raise_errors()
    speeds.finish()
    details = fields.read([switch.name for switch in switches], known)
    of_nodes, of_edges = fields.unread
    read = speeds.accounted_for
    unread = [name for name in of_edges if name not in read]
    unread += [name for name in of_nodes if heading(name).key not in _NODE_KEYS]
    unread += [name for name in about if name not in units and name.lower() not in _NAME_KEYS]
    # The catalogue's networks are no file of the user's.
    if source.reading.files and (text := left_out(n for n in unread if n.lower() not in _FRAME_KEYS)):
        source.warn(text)
    return from_edges(switches, details, source.warn, source.reading.options.default_capacity)


def _position(index: Mapping[str, int], node: str) -> int:
    if node not in index:
        raise InputError(unknown("node", node, index))
    return index[node]


def _switch(source: Source, node: GraphNode) -> Switch:
    attributes = {heading(name).key: text.strip() for name, text in node.attributes.items()}
    label = _first(attributes, *_NAME_KEYS) or node.id
    name = tidy_name(re.sub("[\t\r\n]", " ", label))
    if fault := name_fault(name):
        source.error(node.line, fault)
    texts = _first(attributes, *_LONGITUDE_KEYS), _first(attributes, *_LATITUDE_KEYS)
    if any(text.lower() in NOT_GIVEN for text in texts):
        return Switch(name, policy=node.policy)
    with source.at(node.line, f"node {quoted(name)}"):
        longitude, latitude = map(parse_coordinate, texts)
        if not (is_between(longitude, -1e15, 1e15) and is_between(latitude, -1e15, 1e15)):
            raise InputError("its coordinates are out of range")
        return Switch(name, policy=node.policy, position=(longitude, latitude))
    return Switch(name)


def _first(attributes: Mapping[str, str], *keys: str) -> str:
    return next((attributes[key] for key in keys if attributes.get(key)), "")


def _directions(source: Source, edges: Sequence[GraphEdge]) -> bool | None:
    """Whether edges are directed where their file does not say. None if the user does not say either."""
    if choice := source.reading.options.opposite_rows:
        return choice == "directions"
    listed = {(edge.source, edge.target) for edge in edges if edge.directed is None}
    for edge in edges:
        if edge.directed is None and edge.source != edge.target and (edge.target, edge.source) in listed:
            source.warn(
                f"{quoted(edge.source)} - {quoted(edge.target)} is also listed the other way round: "
                "each such pair became one link at the lower speed. Decide with --opposite-rows",
                edge.line,
            )
            break
    return None
