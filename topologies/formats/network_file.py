"""The network file. This reads its shape and values; `build_network` judges what they mean."""

import os
import re
from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from itertools import islice
from pathlib import Path

from ...allocation import (
    Contract,
    Explicit,
    Host,
    Link,
    Network,
    PathOptions,
    PinnedRoute,
    Proportional,
    Service,
    Switch,
    build_network,
)
from ...allocation.errors import InputError, NetworkError, Place, quoted, unknown
from ...allocation.limits import MAX_RATE_BPS, check_size
from ...allocation.model.building.address_checks import defaults_in_prefixes
from ...allocation.model.policy import Policy
from ...allocation.units import DEFAULT_MTU, Rate
from ...domains.domain import unsupported
from ..parsing.fields import Fields, parse_boolean, parse_coordinate, parse_name, parse_positive
from ..parsing.quantities import parse_bytes, parse_number, parse_rate, parse_seconds, parse_share
from ..parsing.source import Source, where
from ..parsing.tree import Node, one_or_more
from .domain_sections import NEIGHBOUR_KEYS, PORT_KEYS, DomainReader
from .policy_csv import read_policy_csv

_SHORT_POLICY_KEYS = ("weights", "no_transit", "ceiling")
_TOP_KEYS = ("version", "mtu", "switches", "hosts", "links", "paths", "domain", "neighbours", "neighbors")
_SWITCH_KEYS = ("dpid", "policy", *_SHORT_POLICY_KEYS, "position", "buffer", "domain", "device", "drained")
_HOST_KEYS = ("switch", "capacity", "address", "address6", "prefixes", "port", "mac", "device")
_LINK_KEYS = ("between", "capacity", "ports", "devices", "name", "delay", "cost", "drained")
_ROUTING_KEYS = ("metric", "ties", "routes")
_PATH_KEYS = (
    "k",
    "pairs",
    "dscp",
    "burst",
    "min_burst",
    "failure_bounds",
    "require",
    "traffic",
    "delay",
    "express",
    *_ROUTING_KEYS,
)
_ROUTE_KEYS = ("from", "to", "via")
_CONTRACT_KEYS = ("from", "to", "rate", "protect", "dedicated", "via", "backup", "dscp", "traffic", "delay")
_EXPRESS_KEYS = ("dscp", "burst", "lateness")
_PROTOCOLS = ("tcp", "udp")
_MOST_WARNINGS = 10


def read_network_file(source: Source, root: Node) -> Network:
    """The network that this tree describes. Raises `ReadError` with the file and line of every error.

    If the file is a domain's, that is left in the `Reading`.
    """
    return _Reader(source).network(root)


class _Reader:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._fields = Fields(source)
        self._rate = partial(parse_rate, unit=source.reading.options.unit_bps)
        self._places: dict[Place, tuple[Source, int]] = {(): (source, 0)}
        self._names: set[str] = set()

    def network(self, root: Node) -> Network:
        fields = self._fields
        top = self._record((), root, "the file", _TOP_KEYS, "switches")
        if (version := fields.value(top.get("version"), "version", parse_positive, 1)) != 1:
            self._source.fail(top["version"].line, f"this gmanet reads version 1, not version {version}")
        switch_nodes = self._switch_nodes(top.get("switches"))
        if not switch_nodes:
            self._source.reading.raise_errors()
        host_nodes, link_nodes = (
            fields.mapping(top.get("hosts"), "hosts"),
            fields.items(top.get("links"), "links"),
        )
        check_size(len(switch_nodes), len(link_nodes), len(host_nodes))
        hosts = [self._host(("hosts", n), *named) for n, named in enumerate(host_nodes.items())]
        domain = DomainReader(fields, top["domain"]) if "domain" in top else None
        hosts += self._neighbours(top, domain, len(hosts))
        links = [self._link(("links", n), node) for n, node in enumerate(link_nodes)]
        names = (*dict(switch_nodes), *(host.name for host in hosts), *(k.name for k in links if k.name))
        self._names.update(name.casefold() for name in names)
        switches = [self._switch(("switches", n), *named) for n, named in enumerate(switch_nodes)]
        paths = self._paths(top.get("paths"))
        mtu = fields.value(top.get("mtu"), "mtu", _parse_mtu, DEFAULT_MTU)
        has_hosts = bool(domain or hosts) or ("hosts" in top and isinstance(top["hosts"].value, dict))
        self._check_domain_names(switches, domain)
        try:
            network = build_network(switches, links, hosts if has_hosts else None, paths, mtu)
        except NetworkError as error:
            for place, message in error.problems:
                if not _follows_from_a_missing_name(place, links, hosts):
                    source, line = self._locate(place)
                    is_border = place[:1] == ("hosts",) and place[1:2] >= (len(host_nodes),)
                    source.error(line, re.sub("^host ", "neighbour ", message) if is_border else message)
            raise self._source.reading.failure() from None
        for place, message in unsupported(network) if domain else ():
            self._source.error(self._locate(place)[1], message)
        self._source.reading.raise_errors()
        if domain:
            self._source.reading.domain = found = domain.finish(network)
            network = found.network
        for n, warning in islice(defaults_in_prefixes(hosts, network.hosts), _MOST_WARNINGS):
            self._source.warn(warning, self._locate(("hosts", n))[1])
        return network

    def _neighbours(self, top: dict[str, Node], domain: DomainReader | None, first: int) -> Iterator[Host]:
        """The hosts that stand for the neighbours' ports. They follow the `first` others."""
        sections = [top[key] for key in ("neighbours", "neighbors") if key in top]
        if len(sections) > 1:
            self._source.error(sections[1].line, "'neighbours' and 'neighbors' are one section: keep one")
        if sections and not domain:
            self._source.error(
                sections[0].line, "neighbours need a 'domain' with its asn, router_id and listen"
            )
        nodes = self._fields.mapping(sections[0] if sections else None, "neighbours")
        for n, (name, node) in enumerate(nodes.items(), first):
            what, required = f"neighbour {quoted(name)}", ("switch", "capacity", "asn", "peer")
            given = self._record(("hosts", n), node, what, NEIGHBOUR_KEYS, *required)
            if domain:
                domain.neighbour(name, given, node.line)
            yield self._on_port(
                ("hosts", n), name, what, {key: given[key] for key in PORT_KEYS if key in given}
            )

    def _check_domain_names(self, switches: list[Switch], domain: DomainReader | None) -> None:
        named = [n for n, switch in enumerate(switches) if switch.domain]
        if named and domain:
            line = self._locate(("switches", named[0], "domain"))[1]
            self._source.error(
                line, "a switch's 'domain' is for splitting a whole network, and this is one domain"
            )
        for n, switch in enumerate(switches if named and not domain else ()):
            if not switch.domain:
                line = self._locate(("switches", n))[1]
                self._source.error(
                    line, f"switch {quoted(switch.name)}: 'domain' is missing, which others have"
                )

    def _switch_nodes(self, node: Node | None) -> list[tuple[str, Node]]:
        if node and isinstance(node.value, list) and all(isinstance(n.value, str) for n in node.value):
            return [
                (self._fields.value(n, "switches", parse_name, "?"), Node(n.line, "")) for n in node.value
            ]
        return list(self._fields.mapping(node, "switches").items())

    def _switch(self, place: Place, name: str, node: Node) -> Switch:
        what, fields = f"switch {quoted(name)}", self._fields
        given = self._record(place, node, what, _SWITCH_KEYS)
        position = None
        if "position" in given:
            position = fields.pair(given["position"], f"{what}: position", parse_coordinate, 0.0)
        dpid = fields.value(given.get("dpid"), f"{what}: dpid", parse_positive, 0)
        buffer_bytes = fields.value(given.get("buffer"), f"{what}: buffer", parse_bytes, None)
        domain = fields.value(given.get("domain"), f"{what}: domain", parse_name, None)
        device = fields.value(given.get("device"), f"{what}: device", str.strip, "")
        drained = fields.value(given.get("drained"), f"{what}: drained", parse_boolean, False)
        policy = self._policy(place, what, given)
        return Switch(name, dpid, policy, position, buffer_bytes, domain, device, drained)

    def _policy(self, place: Place, what: str, given: dict[str, Node]) -> Policy:
        node = given.get("policy")
        if node is None or (isinstance(node.value, str) and node.value.strip().lower() == "proportional"):
            return self._proportional(place, what, given)
        for key in _SHORT_POLICY_KEYS:
            if key in given:
                self._source.error(
                    given[key].line, f"{what}: {key!r} shapes the proportional policy, not a matrix"
                )
        if isinstance(node.value, str):
            with self._source.at(node.line, what):
                return self._sheet((*place, "policy"), node.value.strip())
            return Proportional()
        return Explicit(dict(self._entries((*place, "policy"), what, node)))

    def _entries(self, place: Place, what: str, node: Node) -> Iterator[tuple[tuple[str, str], Rate]]:
        for a, row in self._fields.mapping(node, f"{what}: policy").items():
            self._mark((*place, a), row)
            if a in _SHORT_POLICY_KEYS and a not in self._names:
                row = Node(row.line, "")  # Misplaced: one error, about the name, is enough.
            cells = self._fields.mapping(row, f"{what}: policy row {quoted(a)}")
            if not cells:
                yield (a, a), 0  # The name of an empty row is checked too.
            for b, cell in cells.items():
                if cell.line != row.line:
                    self._mark((*place, a, b), cell)
                yield (a, b), self._fields.value(cell, f"{what}: from {a!r} to {b!r}", self._rate, 0)

    def _sheet(self, place: Place, name: str) -> Explicit:
        if not name.lower().endswith((".csv", ".tsv", ".txt")):
            raise InputError(
                f"{unknown('policy', name, ['proportional'])} (or give a matrix, or a .csv file)"
            )
        path = Path(self._source.name).parent / name.replace("\\", "/")
        try:
            if os.path.exists(path) and not os.path.isfile(path):
                raise InputError("this is not a regular file")  # A pipe would block a reload for ever.
            source = self._source.reading.open(path)
        except InputError as error:
            raise InputError(f"policy {quoted(name)}: {error}") from None
        sheet = read_policy_csv(source, self._names)
        self._places[place] = source, sheet.header_line
        self._places |= {(*place, row): (source, line) for row, line in sheet.row_lines.items()}
        self._places |= {(*place, *pair): (source, sheet.header_line) for pair in sheet.entries_bps}
        return Explicit(sheet.entries_bps)

    def _proportional(self, place: Place, what: str, given: dict[str, Node]) -> Proportional:
        fields = self._fields
        weights = {
            name: fields.value(
                self._mark((*place, "weights", name), node), f"{what}: weights", parse_number, 1
            )
            for name, node in fields.mapping(given.get("weights"), f"{what}: weights").items()
        }
        nodes = fields.items(given.get("no_transit"), f"{what}: no_transit")
        if nodes and all(isinstance(node.value, str) for node in nodes):
            nodes = [given["no_transit"]]
        groups = []
        for n, node in enumerate(nodes):
            members = fields.items(self._mark((*place, "no_transit", n), node), f"{what}: no_transit")
            groups.append(tuple(fields.value(m, f"{what}: no_transit", parse_name, "?") for m in members))
        limit, what = given.get("ceiling"), f"{what}: ceiling"
        if limit and isinstance(limit.value, dict):
            shares = {
                name: fields.value(self._mark((*place, "ceiling", name), node), what, parse_share, 1)
                for name, node in limit.value.items()
            }
            return Proportional(weights, tuple(groups), shares)
        return Proportional(weights, tuple(groups), fields.value(limit, what, parse_share, 1))

    def _host(self, place: Place, name: str, node: Node) -> Host:
        what = f"host {quoted(name)}"
        return self._on_port(
            place, name, what, self._record(place, node, what, _HOST_KEYS, "switch", "capacity")
        )

    def _on_port(self, place: Place, name: str, what: str, given: dict[str, Node]) -> Host:
        fields = self._fields
        return Host(
            name,
            fields.value(given.get("switch"), f"{what}: switch", parse_name, ""),
            *self._capacity(given.get("capacity"), what),
            fields.value(given.get("port"), f"{what}: port", parse_positive, 0),
            fields.value(given.get("address"), f"{what}: address", str.strip, ""),
            fields.value(given.get("mac"), f"{what}: mac", str.strip, ""),
            fields.value(given.get("address6"), f"{what}: address6", str.strip, ""),
            self._prefixes((*place, "prefixes"), given.get("prefixes"), f"{what}: prefixes"),
            device=fields.value(given.get("device"), f"{what}: device", str.strip, ""),
        )

    def _prefixes(self, place: Place, node: Node | None, what: str) -> tuple[str, ...]:
        found: list[str] = []
        for item in one_or_more(node):
            if isinstance(item.value, dict) and any(key.endswith(":") for key in item.value):
                self._source.error(
                    item.line, f"{what}: YAML needs quotes around an address that ends in '::'"
                )
            elif (text := self._fields.value(item, what, str.strip, None)) is not None:
                self._mark((*place, len(found)), item)
                found.append(text)
        return tuple(found)

    def _link(self, place: Place, node: Node) -> Link:
        fields = self._fields
        given = self._record(place, node, "link", _LINK_KEYS, "between", "capacity")
        a, b = fields.pair(given.get("between"), "link: between", parse_name, "")
        what = f"link {quoted(a)} - {quoted(b)}" if a and b else "link"
        return Link(
            a,
            b,
            *self._capacity(given.get("capacity"), what),
            *fields.pair(given.get("ports"), f"{what}: ports", parse_positive, 0),
            fields.value(given.get("name"), f"{what}: name", parse_name, "") or None,
            fields.value(given.get("delay"), f"{what}: delay", parse_seconds, 0),
            fields.value(given.get("cost"), f"{what}: cost", parse_number, 1),
            *fields.pair(given.get("devices"), f"{what}: devices", str.strip, ""),
            drained=fields.value(given.get("drained"), f"{what}: drained", parse_boolean, False),
        )

    def _capacity(self, node: Node | None, what: str) -> tuple[Rate, Rate]:
        """Where it is wrong, a rate stands in that no policy exceeds."""
        if node and isinstance(node.value, list):
            return self._fields.pair(node, f"{what}: capacity", self._rate, MAX_RATE_BPS)
        rate = self._fields.value(node, f"{what}: capacity", self._rate, MAX_RATE_BPS)
        return rate, rate

    def _paths(self, node: Node | None) -> PathOptions:
        fields, default = self._fields, PathOptions()
        given = self._record(("paths",), node, "paths", _PATH_KEYS) if node else {}
        pairs = None
        if "pairs" in given and str(given["pairs"].value).strip().lower() != "all":
            found: list[tuple[str, str]] = []
            for item in fields.items(given["pairs"], "paths: pairs"):
                if all(pair := fields.pair(item, "paths: pairs", parse_name, "")):
                    self._mark(("paths", "pairs", len(found)), item)
                    found.append(pair)
            pairs = tuple(found)
        dscp = default.dscp
        if codes := given.get("dscp"):
            numbers = tuple(
                fields.value(item, "paths: dscp", parse_positive, 0) for item in one_or_more(codes)
            )
            dscp = numbers if all(numbers) else dscp
        burst_s: Fraction = fields.value(given.get("burst"), "paths: burst", parse_seconds, default.burst_s)
        node = given.get("express")
        express = self._record(("paths", "express"), node, "paths: express", _EXPRESS_KEYS) if node else {}
        return PathOptions(
            fields.value(given.get("k"), "paths: k", parse_positive, default.k),
            pairs,
            dscp,
            burst_s,
            fields.value(given.get("min_burst"), "paths: min_burst", parse_bytes, default.min_burst_bytes),
            fields.value(given.get("failure_bounds"), "paths: failure_bounds", parse_boolean, None),
            self._contracts(given.get("require")),
            self._traffic(("paths", "traffic"), given.get("traffic"), "paths: traffic"),
            fields.value(given.get("metric"), "paths: metric", _parse_word, default.metric),
            fields.value(given.get("ties"), "paths: ties", _parse_word, default.ties),
            self._routes(given.get("routes")),
            fields.value(given.get("delay"), "paths: delay", parse_seconds, None),
            fields.value(express.get("dscp"), "paths: express: dscp", parse_positive, default.express_dscp),
            fields.value(
                express.get("burst"), "paths: express: burst", parse_seconds, default.express_burst_s
            ),
            fields.value(
                express.get("lateness"), "paths: express: lateness", parse_seconds, default.express_lateness_s
            ),
        )

    def _routes(self, node: Node | None) -> tuple[PinnedRoute, ...]:
        fields, what = self._fields, "paths: routes"
        found: list[PinnedRoute] = []
        for item in fields.items(node, what):
            given = self._record(("paths", "routes", len(found)), item, what, _ROUTE_KEYS, *_ROUTE_KEYS)
            src, dst = (
                fields.value(given.get(key), f"{what}: {key}", parse_name, "") for key in ("from", "to")
            )
            via = self._names_under(given.get("via"), f"{what}: via")
            if src and dst and "via" in given and all(via):
                found.append(PinnedRoute(src, dst, via))
        return tuple(found)

    def _traffic(self, place: Place, node: Node | None, what: str) -> tuple[Service, ...]:
        found: list[Service] = []
        for item in one_or_more(node):
            if not (isinstance(item.value, dict) and item.value):
                self._source.error(item.line, f"{what}: expected a protocol and a port, as in {{tcp: 5432}}")
                continue
            named = [key for key in _PROTOCOLS if key in map(str.lower, item.value)]
            for protocol, ports in self._fields.record(item, what, _PROTOCOLS, named).items():
                if ports.value == []:
                    self._source.error(ports.line, f"{what}: {protocol!r} lists no port")
                for port in one_or_more(ports):
                    if number := self._fields.value(port, f"{what}: {protocol}", _parse_port, 0):
                        self._mark((*place, len(found)), port)
                        found.append(Service(protocol, number))
        return tuple(found)

    def _contracts(self, node: Node | None) -> tuple[Contract, ...]:
        fields, what = self._fields, "paths: require"
        found: list[Contract] = []
        for item in fields.items(node, what):
            given = self._record(
                ("paths", "require", len(found)), item, what, _CONTRACT_KEYS, *_CONTRACT_KEYS[:3]
            )
            src, dst = (
                fields.value(given.get(key), f"{what}: {key}", parse_name, "") for key in ("from", "to")
            )
            rate_bps = fields.value(given.get("rate"), f"{what}: rate", self._rate, 1)
            protect, dedicated = (
                fields.value(given.get(key), f"{what}: {key}", parse_boolean, False)
                for key in ("protect", "dedicated")
            )
            via, backup = (self._names_under(given.get(key), f"{what}: {key}") for key in ("via", "backup"))
            dscp = fields.value(given.get("dscp"), f"{what}: dscp", parse_positive, None)
            place = "paths", "require", len(found), "traffic"
            traffic = self._traffic(place, given.get("traffic"), f"{what}: traffic")
            delay_s = fields.value(given.get("delay"), f"{what}: delay", parse_seconds, None)
            if src and dst and all((*via, *backup)):
                terms = rate_bps, protect, dedicated, via, backup, dscp, traffic, delay_s
                found.append(Contract(src, dst, *terms, origin=where(self._source.name, item.line)))
        return tuple(found)

    def _names_under(self, node: Node | None, what: str) -> tuple[str, ...]:
        return tuple(self._fields.value(item, what, parse_name, "") for item in one_or_more(node))

    def _record(
        self, place: Place, node: Node, what: str, keys: tuple[str, ...], *required: str
    ) -> dict[str, Node]:
        given = self._fields.record(self._mark(place, node), what, keys, required)
        for key, child in given.items():
            if child.line != node.line:
                self._mark((*place, key), child)
        return given

    def _mark(self, place: Place, node: Node) -> Node:
        self._places[place] = self._source, node.line
        return node

    def _locate(self, place: Place) -> tuple[Source, int]:
        while place not in self._places:
            place = place[:-1]
        return self._places[place]


def _parse_mtu(text: str) -> int:
    return parse_positive(text.strip().removesuffix("B"))


def _parse_word(text: str) -> str:
    return text.strip().lower()


def _parse_port(text: str) -> int:
    if re.fullmatch(r"\d+ *(-|:|\.\.|\u2013|to) *\d+", text.strip()):
        raise InputError(
            f"{quoted(text)} is a range, which OpenFlow cannot match: list each port, as in [5060, 5061]"
        )
    try:
        return parse_positive(text)
    except InputError:
        raise InputError(f"{quoted(text)} is not a port number from 1 to 65535") from None


def _follows_from_a_missing_name(place: Place, links: list[Link], hosts: list[Host]) -> bool:
    """An empty name stands in for one that could not be read, which has been reported already."""
    match place:
        case ("links", int(n), "between"):
            return not (links[n].a and links[n].b)
        case ("hosts", int(n), "switch"):
            return not hosts[n].switch
    return False
