"""From rows of a table to their ingress flows, and to the relay flows of the routes that need them.

A row with a meter has a guaranteed flow for each prefix of its destination, all with one cookie and one
meter. The first row of each pair also gives the pair's best-effort flows. A row that begins or ends at a
border has flows only for the `Bundle`s that it is given.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from ..allocation import Host, Network, PlannedPath
from ..allocation.table.lanes import lanes_in
from ..allocation.table.path_table import PathTable, crosses_border
from ..allocation.table.wiring import Array, wiring_of
from . import pipeline
from .digests import lane_key, stable_hash
from .pipeline import Layout, Repairs, header
from .pipeline.matching import Span, families, spans
from .rules import Actions, Flow, FlowKey
from .switch_target import Ingress

Relay = tuple[str, Flow]
"""A relay flow and its switch."""
_Send = tuple[Actions, Sequence[Relay]]
"""What a route's first switch does, and the relay flows that write its later headers."""
_UNUSED: _Send = (), ()
# Routes of different switches often leave by the same port numbers, and then share their header and cookie.
_SHARED_ROUTES = 2**14


class Bundle(NamedTuple):
    """The prefixes that share one route of a domain, and its meter. Best effort has a rate of 0."""

    spans: tuple[Span, ...]
    meter_kbps: int = 0
    burst_kbit: int = 0
    onward_id: int | None = None


class IngressMaker:
    """Makes the flows of one network's routes. A route keeps the relay labels that it was first given."""

    def __init__(self, network: Network, layout: Layout, repairs: Repairs) -> None:
        self._network, self._layout, self._groups = network, layout, repairs.groups
        codes = map(header.port_code, wiring_of(network).number.tolist())
        self._digits = np.array([len(code) if code else header.DIGITS + 1 for code in codes], np.int32)
        # By whether the source has IPv6, which is all that `destinations` asks of it.
        sources = {bool(host.address6): host for host in network.hosts if not host.border}
        self._destinations = {
            has_ipv6: [pipeline.destinations(src, dst) for dst in network.hosts]
            for has_ipv6, src in sources.items()
        }
        self._labelled: dict[tuple[str, FlowKey], Flow] = {}

    def is_long(self, table: PathTable) -> Array:
        """For each row, whether one header cannot hold its route."""
        long = [np.zeros(0, np.bool_)]
        for part in table.chunks():
            digits, starts = self._digits[part.exits], part.offsets[:-1]
            long.append(np.add.reduceat(digits, starts) - digits[starts] > header.DIGITS)
        return np.concatenate(long)

    def relays(self, table: PathTable) -> Counter[Relay]:
        """The relay flows that these rows need, and how many ingress flows rely on each."""
        relays: Counter[Relay] = Counter()
        if not (long := self.is_long(table)).any():
            return relays
        first = _first_of_pairs(table)
        for guaranteed, rows in ((True, np.flatnonzero(table.meter_kbps)), (False, first)):
            for part in table.take(rows[long[rows]]).chunks():
                for row, (ports, dst) in enumerate(zip(_out_ports(part), part.dst.tolist(), strict=True)):
                    found = self._send_in_stages(part, row, ports, self._network.hosts[dst], guaranteed)[1]
                    relays.update(found)
        return relays

    def flows(self, table: PathTable) -> dict[FlowKey, Ingress]:
        """The ingress flows of these rows, which hold all of each of their pairs: guaranteed ones first."""
        if self._network.borders:
            table = table.take(np.flatnonzero(~crosses_border(table)))
        if not len(table):
            return {}
        hosts, layout, planned = self._network.hosts, self._layout, _Planned(table)
        first = set(_first_of_pairs(table).tolist())
        columns = table.src, table.dst, table.dscp, table.meter_kbps, table.burst_kbit, self.is_long(table)
        rows = zip(count(), _out_ports(table), *(column.tolist() for column in columns))
        lanes, dscps = _lane_cookies(table), _lane_dscps(table)
        paths: dict[FlowKey, Ingress] = {}
        best_effort: dict[FlowKey, Ingress] = {}
        for row, ports, source, target, dscp, meter_kbps, burst_kbit, long in rows:
            src, dst = hosts[source], hosts[target]
            if long:
                marked = self._send_in_stages(table, row, ports, dst, True) if meter_kbps else _UNUSED
                plain = self._send_in_stages(table, row, ports, dst, False) if row in first else _UNUSED
            else:
                plain, marked = self._send(src, dst, ports)
            cookie = (lanes.get(row) or path_cookie(src, ports)) if meter_kbps else 0
            for to in self._destinations[bool(src.address6)][target]:
                for chosen_by in dscps.get(row, (dscp,)) if meter_kbps else ():
                    send = marked[0] if chosen_by == dscp else (("ip_dscp", dscp), *marked[0])
                    flow = pipeline.path_flow(src, dst, chosen_by, cookie, send, layout, to)
                    paths[flow[:3]] = Ingress(flow, meter_kbps, burst_kbit, planned, row, marked[1])
                if row in first:
                    flow = pipeline.best_effort_flow(src, dst, plain[0], layout, to)
                    best_effort[flow[:3]] = Ingress(flow, 0, 0, planned, row, plain[1])
        return paths | best_effort

    def border_flows(
        self, table: PathTable, bundles: Mapping[str, Mapping[str, Sequence[Bundle]]]
    ) -> dict[FlowKey, Ingress]:
        """The ingress flows of the rows that begin or end at a border. `bundles` go by entry and exit."""
        table = table.take(np.flatnonzero(crosses_border(table)))
        hosts, layout, planned = self._network.hosts, self._layout, _Planned(table)
        dscp, found = self._network.paths.dscp[0], []
        columns = table.src, table.dst, table.meter_kbps, self.is_long(table)
        rows = zip(count(), _out_ports(table), *(column.tolist() for column in columns))
        for row, ports, source, target, most_kbps, long in rows:
            src, dst = hosts[source], hosts[target]
            if long:
                marked = self._send_in_stages(table, row, ports, dst, True) if most_kbps else _UNUSED
                plain = self._send_in_stages(table, row, ports, dst, False)
            else:
                plain, marked = self._send(src, dst, ports)
            for bundle in bundles.get(src.name, {}).get(dst.name, ()):
                cookie = path_cookie(src, ports, bundle.onward_id)
                for to in (to for to in bundle.spans if to.eth_type in families(src)):
                    if bundle.meter_kbps and most_kbps:
                        flow = pipeline.path_flow(src, dst, dscp, cookie, marked[0], layout, to)
                        meter = bundle.meter_kbps, bundle.burst_kbit
                        found.append(Ingress(flow, *meter, planned, row, marked[1]))
                    flow = pipeline.best_effort_flow(src, dst, plain[0], layout, to)
                    found.append(Ingress(flow, 0, 0, planned, row, plain[1]))
        return {each.flow.key: each for each in found}

    def _send(self, src: Host, dst: Host, ports: tuple[int, ...]) -> tuple[_Send, _Send]:
        """What the first switch of a short route does with best effort, and with guaranteed packets."""
        if len(ports) > 1:
            return _send_onto_link(ports, ports[0] in self._groups[src.switch])
        plain, marked = pipeline.send_to_host(src, dst)
        return (plain, ()), (marked, ())

    def _send_in_stages(
        self, table: PathTable, row: int, ports: Sequence[int], dst: Host, guaranteed: bool
    ) -> _Send:
        """As `_send`, for one class of a long route."""
        stages = []
        start = 0
        while start < len(ports) - 1:
            end = start + 1 + header.ports_that_fit(ports[start + 1 :])
            stages.append((start, end))
            start = end
        exits = table.exits[table.offsets[row] : table.offsets[row + 1]].tolist()
        switches = [table.fabric.switch_names[table.fabric.owner[port]] for port in exits]
        send, relays = None, []
        for start, end in reversed(stages):
            carried = ports[start + 1 : end]
            address = header.route_address(carried, guaranteed=guaranteed)
            if end < len(ports):
                switch = switches[end]
                # The label is a hash of the rest of the route, so that a new route never alters an old one's
                # relay flow, and moving a path stays one change on its ingress switch.
                cursor = header.cursor_after(carried)
                for label in count(stable_hash(list(ports[end:]))):
                    labelled = address | label % header.LABELS
                    flow = pipeline.relay_flow(labelled, cursor, dst, send, self._layout)
                    if (known := self._labelled.setdefault((switch, flow.key), flow)) == flow:
                        break
                address = labelled
                relays.append((switch, known))
                relays += (
                    (switch, pipeline.relay_flow(labelled, cursor, dst, send, self._layout, to))
                    for to in spans(dst)[1:]
                )
            sending = pipeline.send_metered if guaranteed else pipeline.send_plain
            send = (pipeline.send_relayed if start else sending)(
                address, ports[start], ports[start] in self._groups[switches[start]]
            )
        return send or (), relays


@lru_cache(maxsize=_SHARED_ROUTES)
def _send_onto_link(ports: tuple[int, ...], repaired: bool) -> tuple[_Send, _Send]:
    address = header.route_address(ports[1:], guaranteed=False)
    plain = pipeline.send_plain(address, ports[0], repaired)
    marked = pipeline.send_metered(address | header.GUARANTEED_BIT, ports[0], repaired)
    return (plain, ()), (marked, ())


def path_cookie(src: Host, out_ports: Sequence[int], onward_id: int | None = None) -> int:
    """A path's identity on its ingress switch. It follows from the ports alone, not from names or rank.

    The routes to one neighbour share their ports, and differ in the id that the neighbour has given them.
    """
    return _cookie((src.port, *out_ports), onward_id)


@lru_cache(maxsize=_SHARED_ROUTES)
def _cookie(ports: tuple[int, ...], onward_id: int | None) -> int:
    return pipeline.PATH_COOKIE | stable_hash(list(ports) if onward_id is None else (list(ports), onward_id))


def path_cookies(table: PathTable) -> list[int]:
    """The cookie of each row."""
    sources = map(table.network.hosts.__getitem__, table.src.tolist())
    cookies = list(map(path_cookie, sources, _out_ports(table)))
    for row, cookie in _lane_cookies(table).items():
        cookies[row] = cookie
    return cookies


def _lane_dscps(table: PathTable) -> dict[int, tuple[int, ...]]:
    """For the row in each lane's place, the code points that choose it. All are rewritten to its own."""
    lanes, options = lanes_in(table, np.arange(len(table))), table.network.paths
    return {row: options.dscps_of(lane.contract) for row, lane in lanes.items()}


def _lane_cookies(table: PathTable) -> dict[int, int]:
    """A lane's identity follows from its two ends, so both of its routes go through one meter."""
    lanes = lanes_in(table, np.flatnonzero(table.dedicated)) if table.network.lanes else {}
    return {
        row: pipeline.PATH_COOKIE | stable_hash(lane_key(table.network, lane)) for row, lane in lanes.items()
    }


class _Planned:
    """A table's rows as objects, made when the first is asked for."""

    def __init__(self, table: PathTable) -> None:
        self._table = table

    @cached_property
    def _paths(self) -> list[PlannedPath]:
        return list(self._table.planned())

    def __call__(self) -> list[PlannedPath]:
        return self._paths


def _out_ports(table: PathTable) -> Iterator[tuple[int, ...]]:
    ports = tuple(table.wiring.number[table.exits].tolist())
    return (ports[start:stop] for start, stop in pairwise(table.offsets.tolist()))


def _first_of_pairs(table: PathTable) -> Array:
    pairs = table.pairs
    if (pairs[1:] > pairs[:-1]).all():
        return np.arange(len(pairs))
    return np.unique(pairs, return_index=True)[1]
