"""Networks from plain graphs, where link speeds may be missing."""

import re
import warnings
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, Literal, NamedTuple

from ..errors import InputError, WrongTypeError, quoted, some
from ..limits import check_size
from ..units import Rate, format_rate
from .building.assembly import build_network
from .building.checks import capacity_fault
from .graph_fields import TIME_UNIT, Details, Edge, GraphFields, left_out, short_time_unit
from .names import distinct_names, tidy_name
from .network import Network
from .policy import Proportional
from .records import Host, Link, PathOptions, Switch

# The capacity of links that have none: a rate, or the degree-gravity model.
Fill = Rate | Literal["gravity"]

_GRAVITY_STEP_BPS = 40 * 10**9
_GRAVITY_BINS = 10


def from_networkx(
    graph: Any,
    *,
    capacity: str = "capacity",
    default_capacity: Fill | None = None,
    hosts: Sequence[Host] | None = None,
    paths: PathOptions | None = None,
) -> Network:
    """The network of a networkx Graph, DiGraph, MultiGraph or MultiDiGraph.

    Each node becomes a switch named `str(node)`; its attributes `policy`, `dpid` and `pos` (longitude,
    latitude) are used if present. The edge attribute named by `capacity` is in bit/s. Delays (`delay="30ms"`,
    `delay_ms=30`, `delay_s=0.03`), a directed edge's ports, and hosts with their addresses are read as in
    files, except that a bare `delay=30` is milliseconds. Edges are read as `from_edges` describes, and what
    was dropped, guessed or filled in is told through `warnings.warn`. `hosts` and `paths` are as for
    `build_network`; with `hosts`, every node is a switch.

    ```pycon
    >>> import networkx
    >>> ring = networkx.cycle_graph(["a", "b", "c"])
    >>> networkx.set_edge_attributes(ring, 10e9, "capacity")
    >>> [host.name for host in from_networkx(ring).hosts]
    ['h1', 'h2', 'h3']

    ```
    """
    if not hasattr(graph, "is_directed"):
        raise WrongTypeError("the graph", "a networkx graph", graph)
    index = {node: n for n, node in enumerate(graph)}
    switches = [
        Switch(str(node), data.get("dpid", 0), data.get("policy", Proportional()), data.get("pos"))
        for node, data in graph.nodes(data=True)
    ]
    directed = graph.is_directed()
    edges = [Edge(index[a], index[b], rate, directed) for a, b, rate in graph.edges(data=capacity)]
    notes: list[str] = []
    node_fields = [_texts(data, "dpid", "policy", "pos") for _, data in graph.nodes(data=True)]
    unit = {name: text for name, text in _texts(graph.graph).items() if name == "delay_unit"}
    edge_fields = [unit | _texts(data, capacity) for *_, data in graph.edges(data=True)]
    # An undirected graph does not keep which end of an edge was its source.
    fields = GraphFields(
        node_fields, edge_fields, notes.append, partial(_seconds, notes.append), has_sides=directed
    )
    details = fields.read([switch.name for switch in switches], edges, find_hosts=hosts is None)
    if unread := left_out(name for names in fields.unread for name in names):
        notes.append(unread)
    network = from_edges(switches, details, notes.append, default_capacity, hosts, paths)
    for note in dict.fromkeys(notes):
        warnings.warn(note, stacklevel=2)
    return network


def _texts(attributes: Mapping[Any, object], *besides: str) -> dict[str, str]:
    return {str(name): str(value) for name, value in attributes.items() if name not in besides}


def _seconds(warn: Callable[[str], None], text: str) -> Fraction:
    if not (
        time := re.fullmatch(rf"([0-9]{{1,30}}(?:\.[0-9]{{1,30}})?(?:e-?[0-9][0-9]?)?) ?({TIME_UNIT})?", text)
    ):
        raise InputError(f"{quoted(text)} is not a time such as '30ms'")
    if not time[2] and Fraction(time[1]):
        warn("took delays without a unit for milliseconds: name it, as in delay_ms or delay_s")
    return Fraction(time[1]) / {"s": 1, "ms": 10**3, "us": 10**6}[short_time_unit(time[2] or "ms")]


def from_edges(
    nodes: Sequence[Switch],
    details: Details,
    warn: Callable[[str], None],
    default_capacity: Fill | None = None,
    hosts: Sequence[Host] | None = None,
    paths: PathOptions | None = None,
) -> Network:
    """The network of a graph. Links are sorted by their ends, so the order of the edges does not matter.

    Repeated names get #2, #3. Self-loops are dropped, and parallel edges stay. Two opposite directed edges
    are one link; a directed edge without an opposite holds both ways. Two opposite edges that may or may not
    be directed are one link at the lower capacity, which fits both readings. Unknown capacities become
    `default_capacity`; without it, the lowest known one, or degree-gravity where none is known.
    If `details` says that some nodes are hosts, the switches get no others.
    """
    edges = details.edges
    check_size(len(nodes), len(edges))
    wanted = [tidy_name(node.name) for node in nodes]
    names = distinct_names(wanted)
    if renamed := [name for name, before in zip(names, wanted, strict=True) if name != before]:
        warn(f"numbered repeated names: {some(renamed)}")
    if loops := [names[edge.a] for edge in edges if edge.a == edge.b]:
        warn(f"dropped {len(loops)} self-loop{'s' * (len(loops) > 1)}, at {some(loops)}")
    cables = _cables([edge for edge in edges if edge.a != edge.b], warn)
    fills = _fills(cables, default_capacity, warn)
    links, found = [], {}
    for cable, fill in zip(cables, fills, strict=True):
        cable = cable.turned() if cable.b in details.hosts else cable
        ends, (forth, back) = (names[cable.a], names[cable.b]), cable.capacities(fill)
        if (own := details.hosts.get(cable.a)) is None:
            links.append(Link(*ends, forth, back, cable.a_port, cable.b_port, delay_s=cable.delay_s))
        else:
            address, mac, address6 = (own.get(key, "") for key in ("address", "mac", "address6"))
            found[cable.a] = Host(*ends, forth, back, cable.b_port, address, mac, address6)
    if delayed := [names[n] for c in cables if c.delay_s for n in (c.a, c.b) if n in details.hosts]:
        warn(f"only links between switches have a delay: left out that of {some(delayed)}")
    switches = [
        replace(node, name=name, dpid=details.dpids.get(n, node.dpid))
        for n, (node, name) in enumerate(zip(nodes, names, strict=True))
        if n not in details.hosts
    ]
    return build_network(switches, links, [found[n] for n in sorted(found)] or hosts, paths)


def degree_gravity(ends: Sequence[tuple[int, int]]) -> list[int]:
    """The paper's capacity of each edge: 40, 80, ... 400 Gbps by the product of its ends' degrees.

    The bins are equally wide between the smallest and the largest product, upper bound included.
    """
    degree = Counter(end for edge in ends for end in edge)
    products = [degree[a] * degree[b] for a, b in ends]
    low = min(products, default=0)
    span = max(products, default=0) - low or 1
    return [_GRAVITY_STEP_BPS * max(1, -(-_GRAVITY_BINS * (product - low) // span)) for product in products]


class _Cable(NamedTuple):
    a: int
    b: int
    forth_bps: Rate | None
    back_bps: Rate | None
    at_most_bps: Rate | None
    is_in_doubt: bool
    delay_s: int | Fraction
    a_port: int
    b_port: int

    def turned(self) -> "_Cable":
        a, b, forth, back, *_ = self
        return self._replace(a=b, b=a, forth_bps=back, back_bps=forth, a_port=self.b_port, b_port=self.a_port)

    def capacities(self, fill: Rate) -> tuple[Rate, Rate]:
        if self.at_most_bps is not None:
            fill = min(fill, self.at_most_bps)
        forth, back = (fill if rate is None else rate for rate in (self.forth_bps, self.back_bps))
        return (min(forth, back),) * 2 if self.is_in_doubt else (forth, back)


def _cables(edges: Sequence[Edge], warn: Callable[[str], None]) -> list[_Cable]:
    cables: list[_Cable] = []
    waiting: dict[tuple[int, ...], deque[int]] = defaultdict(deque)
    for a, b, rate, directed, at_most, delay_s, a_port, b_port in edges:
        # Where an edge has both its ports, they tell which of several parallel ones is its opposite.
        here, there = (a_port, b_port) if a_port and b_port else (0, 0)
        if directed is not False and waiting.get((b, a, there, here)):
            opposite = waiting[b, a, there, here].popleft()
            cable = cables[opposite]
            cables[opposite] = cable._replace(
                back_bps=rate,
                at_most_bps=min(filter(None, (at_most, cable.at_most_bps)), default=None),
                is_in_doubt=cable.is_in_doubt or directed is None,
                delay_s=max(cable.delay_s, delay_s),
                a_port=cable.a_port or b_port,
                b_port=cable.b_port or a_port,
            )
            continue
        if directed is not False:
            waiting[a, b, here, there].append(len(cables))
        cables.append(_Cable(a, b, rate, rate, at_most, directed is None, delay_s, a_port, b_port))
    if lone := sum(not cables[n].is_in_doubt for positions in waiting.values() for n in positions):
        warn(f"directed edges without an opposite became links in both directions: {lone}")
    return sorted((c if c.a < c.b else c.turned() for c in cables), key=lambda cable: cable[:2])


def _fills(cables: Sequence[_Cable], fill: Fill | None, warn: Callable[[str], None]) -> Sequence[Rate]:
    """For each cable, the capacity that it gets if it has none."""
    missing = sum(cable.forth_bps is None or cable.back_bps is None for cable in cables)
    if not missing:
        return [0] * len(cables)
    filled = f"{missing} of {len(cables)} links have no speed: filled"
    source = "as asked"
    if fill is None:
        known = [rate for cable in cables for rate in cable[2:4] if rate and not capacity_fault(rate)]
        fill, source = min(known) if known else "gravity", "the lowest speed given"
    if fill == "gravity":
        warn(f"{filled} by degree-gravity, 40 to 400 Gbps")
        return degree_gravity([(cable.a, cable.b) for cable in cables])
    if not capacity_fault(fill):
        warn(f"{filled} with {format_rate(fill)}, {source}")
    return [fill] * len(cables)
