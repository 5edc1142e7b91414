"""What a graph's fields say besides speeds: delays, ports, datapath ids, hosts and their addresses.

Other tools use the same names for other things, such as `src_port` for TCP or `ip` for a router. So nothing
here is an error. A field is read where its values fit its meaning, and is otherwise left out with a warning.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from ipaddress import ip_interface
from typing import NamedTuple

from ..errors import InputError, quoted, some
from ..limits import MAX_DPID, MAX_PORT
from ..units import Rate

NOT_GIVEN = ("", "-", "n/a", "na", "nan", "none", "null", "unknown")
TIME_UNIT = r"(?:[muμ]|milli|micro)?(?:s|secs?|seconds?)"

# These match a name's words, in lower case and with single spaces between them.
_SIDES = (
    "src|source|from|s|(?:node |switch )?[a1]",
    "dst|dest|destination|target|to|d|(?:node |switch )?[b2]",
)
_DELAY = re.compile(
    r"(?:(?:link|prop|propagation|one ?way) ?)?(?:delay|latency)"
    rf"(?: (?:in )?({TIME_UNIT})|([mu]s))?"
)
_PORT = "(?:of ?)?port(?: ?(?:no|num|number))?"
_ADDRESS = "(?:host ?)?(?:ip(?: ?v? ?[46])?(?: ?addr(?:ess)?)?|addr(?:ess)?)"
_MAC = "(?:host ?)?mac(?: ?addr(?:ess)?)?"
_KIND = "(?:(?:node|device) ?)?(?:type|kind|role)"
_HOST_KINDS = ("server", "client", "pc", "end host", "end system")
_MOST_NAMED = 30

Fields = Mapping[str, str]


class Edge(NamedTuple):
    """An edge between the nodes at two positions. `capacity_bps` is None where it is not known.

    `directed` is None where that is not known. `at_most_bps` limits what an unknown capacity is filled with.
    """

    a: int
    b: int
    capacity_bps: Rate | None = None
    directed: bool | None = False
    at_most_bps: Rate | None = None
    delay_s: int | Fraction = 0
    a_port: int = 0
    b_port: int = 0


class Details(NamedTuple):
    """The edges with their delays and ports, and by a node's position its dpid or its fields as a `Host`."""

    edges: list[Edge]
    dpids: dict[int, int]
    hosts: dict[int, dict[str, str]]


class GraphFields:
    """Reads the fields of a graph's nodes and edges, which are text. `seconds` parses a time like `30ms`."""

    def __init__(
        self,
        nodes: Sequence[Fields],
        edges: Sequence[Fields],
        warn: Callable[[str], None],
        seconds: Callable[[str], Fraction],
        has_sides: bool = True,
    ) -> None:
        self._has_sides = has_sides
        self._nodes, self._edges, self._warn, self._seconds = nodes, edges, warn, seconds
        self._node_fields, self._edge_fields = _filled(nodes), _filled(edges)
        self._delay = self._take(self._edge_fields, _DELAY.pattern) or self._take_unnamed_times()
        self._delay_unit = self._delay and self._take(self._edge_fields, "(?:delay|latency) ?units?")
        self._ports = self._take_sides(_PORT)
        self.taken = {self._delay, self._delay_unit, *self._ports} - {""}
        """The edges' fields that hold figures, and no speeds."""

    @property
    def unread(self) -> tuple[list[str], list[str]]:
        """The fields of nodes and of edges that nothing has taken or warned of yet."""
        return list(self._node_fields), list(self._edge_fields)

    def read(self, names: Sequence[str], edges: Sequence[Edge], find_hosts: bool = True) -> Details:
        """`edges` are those whose fields were given, and `names` those of the nodes."""
        hosts = self._hosts(names, edges) if find_hosts else {}
        delays, ports = self._delays(), self._port_pairs(edges, hosts)
        if self._delay or any(self._ports):
            edges = [
                Edge(*edge[:5], delay, *pair) for edge, delay, pair in zip(edges, delays, ports, strict=True)
            ]
        return Details(list(edges), self._dpids(hosts), hosts)

    def _take(self, fields: dict[str, str], pattern: str) -> str:
        """The first field whose words match, or ''. It then counts as read."""
        name = next((name for name, words in fields.items() if re.fullmatch(pattern, words)), "")
        fields.pop(name, None)
        return name

    def _take_sides(self, thing: str) -> tuple[str, str]:
        if not self._has_sides:
            return "", ""
        a, b = (self._take(self._edge_fields, f"(?:{side}) ?{thing}|{thing} ?(?:{side})") for side in _SIDES)
        return a, b

    def _take_unnamed_times(self) -> str:
        """A table without a header calls its columns by number."""
        for name, words in self._edge_fields.items():
            texts = (text for _, text in _values(self._edges, name))
            if re.fullmatch("column [0-9]+", words) and all(re.search("[0-9] ?[mu]s$", t) for t in texts):
                return self._take(self._edge_fields, words)
        return ""

    def _leave_out(self, fields: Iterable[str], why: str) -> None:
        self._warn(f"left out {some([name for name in fields if name])}: {why}")

    def _delays(self) -> list[int | Fraction]:
        delays: list[int | Fraction] = [0] * len(self._edges)
        named = _DELAY.fullmatch(words_of(self._delay))
        faults = []
        for n, text in _values(self._edges, self._delay):
            unit = (named and (named[1] or named[2])) or words_of(self._edges[n].get(self._delay_unit, ""))
            try:
                delays[n] = self._seconds(f"{text} {unit}".strip() if text[-1].isdigit() else text)
            except InputError as error:
                faults.append(error)
        if faults:
            self._warn(
                f"left out {quoted(self._delay)} on {len(faults)} of {len(delays)} links: "
                f"{faults[0]}. The unit can also be in the name, as in delay_ms"
            )
        return delays

    def _port_pairs(self, edges: Sequence[Edge], hosts: Mapping[int, object]) -> list[list[int]]:
        """A host's own port has no meaning here. A link that is listed each way names its ports twice."""
        pairs = [[0, 0] for _ in edges]
        uses: dict[tuple[int, int], list[tuple[int, int]]] = {}
        for side, name in enumerate(self._ports):
            for n, text in _values(self._edges, name):
                node = edges[n].b if side else edges[n].a
                if node in hosts or edges[n].a == edges[n].b:
                    continue
                if (
                    not (found := re.fullmatch(r"([0-9]{1,10})(\.0)?", text))
                    or not 0 < int(found[1]) <= MAX_PORT
                ):
                    self._leave_out(self._ports, f"{quoted(text)} is not a port number from 1 up")
                    return [[0, 0] for _ in edges]
                pairs[n][side] = int(found[1])
                uses.setdefault((node, pairs[n][side]), []).append((n, side))
        for (_, port), (first, *others) in uses.items():
            n, m = first[0], others[0][0] if others else None
            if m is not None and (
                len(others) > 1
                or False in (edges[n].directed, edges[m].directed)
                or (edges[n].a, edges[n].b) != (edges[m].b, edges[m].a)
                or pairs[n] != pairs[m][::-1]
            ):
                self._leave_out(self._ports, f"port {port} of one switch is on several links")
                return [[0, 0] for _ in edges]
        return pairs

    def _dpids(self, hosts: Mapping[int, object]) -> dict[int, int]:
        name = self._take(self._node_fields, "dpid|datapath ?id")
        dpids = {n: _dpid(text) for n, text in _values(self._nodes, name) if n not in hosts}
        if all(0 < dpid <= MAX_DPID for dpid in dpids.values()) and len({*dpids.values()}) == len(dpids):
            return dpids
        self._leave_out(
            [name], "each must be its own number above 0, in decimal, with 0x or as 16 hex digits"
        )
        return {}

    def _hosts(self, names: Sequence[str], edges: Sequence[Edge]) -> dict[int, dict[str, str]]:
        """The nodes that are called hosts; or else those with an address; or else h1, h2 beside s1, s2."""
        peers = _only_peers(edges)
        looks_like_a_host = [bool(re.fullmatch("(?i)h(ost)?[ _-]?[0-9]+", name)) for name in names]
        addresses, macs = (self._of_nodes(kind, edges, peers, looks_like_a_host) for kind in (_ADDRESS, _MAC))

        kind, hosts, switches = self._called()

        def can_be_hosts(nodes: set[int]) -> bool:
            return not nodes & switches and all(node in peers and peers[node] not in nodes for node in nodes)

        if not can_be_hosts(hosts):
            self._leave_out([kind], "a host has exactly one link, to a switch, so every node became a switch")
            hosts = set()
        elif not hosts:
            named = {node for node, is_host in enumerate(looks_like_a_host) if is_host}
            others = (name for node, name in enumerate(names) if node not in named)
            if not (
                can_be_hosts(named) and all(re.fullmatch("(?i)s(w|witch)?[ _-]?[0-9]+", n) for n in others)
            ):
                named = set()
            addressed = {node for _, node, text in addresses if _is_address(text)}
            hosts = named or (addressed if can_be_hosts(addressed) else set())
            # One sign alone is a guess.
            if guessed := [names[n] for n in sorted(hosts) if not (looks_like_a_host[n] and n in addressed)]:
                self._warn(
                    f"took these for hosts, by their {'names' if named else 'addresses'}: {some(guessed)}"
                )
        found: dict[int, dict[str, str]] = {node: {} for node in sorted(hosts)}
        self._give(found, addresses, _address)
        self._give(found, macs, _mac)
        return found

    def _called(self) -> tuple[str, set[int], set[int]]:
        """The field that calls nodes hosts, these, and the nodes that are called switches or routers.

        A map's `Server` is a site, unless the map has switches or routers too.
        """
        switches: set[int] = set()
        for name, words in self._node_fields.items():
            if re.fullmatch(_KIND, words):
                kinds = {node: words_of(text) for node, text in _values(self._nodes, name)}
                own = {node for node, kind in kinds.items() if kind in ("switch", "router")}
                called = ("host", *(_HOST_KINDS if own else ()))
                if hosts := {node for node, kind in kinds.items() if kind in called}:
                    return self._take(self._node_fields, words), hosts, own
                switches |= own
        return "", set(), switches

    def _of_nodes(
        self, thing: str, edges: Sequence[Edge], peers: Mapping[int, int], looks_like_a_host: Sequence[bool]
    ) -> list[tuple[str, int, str]]:
        """Field, node and value. An edge's field that names no side is for the end that has no other link."""
        found = []
        while name := self._take(self._node_fields, thing):
            found += [(name, node, text) for node, text in _values(self._nodes, name)]
        for side, name in enumerate(self._take_sides(thing)):
            found += [(name, edges[n].b if side else edges[n].a, t) for n, t in _values(self._edges, name)]
        while name := self._take(self._edge_fields, thing):
            for n, text in _values(self._edges, name):
                node = max(edges[n].a, edges[n].b, key=lambda end: (end in peers, looks_like_a_host[end]))
                found.append((name, node, text))
        return found

    def _give(
        self,
        hosts: Mapping[int, dict[str, str]],
        values: Sequence[tuple[str, int, str]],
        parse: Callable[[str], tuple[str, str]],
    ) -> None:
        owners: dict[str, int] = {}
        faults: dict[str, str] = {}
        for name, node, text in values:
            try:
                key, value = parse(text)
            except ValueError:
                faults.setdefault(name, f"{quoted(text)} is not an address that a host can have")
                continue
            if node not in hosts:
                faults.setdefault(name, f"{quoted(text)} is that of a switch, and only hosts have addresses")
            elif owners.setdefault(value, node) != node or hosts[node].setdefault(key, value) != value:
                faults.setdefault(name, f"{quoted(text)} is repeated, or is its host's second")
        for name, fault in faults.items():
            self._warn(f"left out values of {quoted(name)}: {fault}")


def words_of(name: str) -> str:
    """`delayMs`, `Delay (ms)` and `delay_ms` are `delay ms`."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z0-9])", " ", name[:300])
    return " ".join(re.findall(r"[^\W_]+", parted.casefold()))


def short_time_unit(unit: str) -> str:
    """`s`, `ms` or `us`, for a match of `TIME_UNIT`."""
    return "s" if unit[0] == "s" else "us" if unit.startswith(("u", "μ", "mic")) else "ms"


def left_out(names: Iterable[str]) -> str:
    """The warning for fields that have no meaning here, or '' if there are none."""
    listed = list(dict.fromkeys(names))
    more = f" and {len(listed) - _MOST_NAMED} more" if len(listed) > _MOST_NAMED else ""
    return (
        f"left out what is not read: {', '.join(map(quoted, listed[:_MOST_NAMED]))}{more}" if listed else ""
    )


def _filled(records: Sequence[Fields]) -> dict[str, str]:
    """The words of each field that has a value somewhere."""
    names = dict.fromkeys(name for record in records for name, text in record.items() if _is_given(text))
    return {name: words_of(name) for name in names}


def _values(records: Sequence[Fields], name: str) -> Iterable[tuple[int, str]]:
    texts = enumerate(record.get(name, "") for record in records if name)
    return ((n, text.strip()) for n, text in texts if _is_given(text))


def _is_given(text: str) -> bool:
    return text.strip().lower() not in NOT_GIVEN


def _only_peers(edges: Sequence[Edge]) -> dict[int, int]:
    """The peer of each node that has one link, which may be listed once each way."""
    arcs = Counter(
        arc for e in edges for arc in ([(e.a, e.b), (e.b, e.a)] if e.directed is False else [(e.a, e.b)])
    )
    links = {ends: max(arcs[ends], arcs[ends[::-1]]) for a, b in arcs for ends in ((a, b), (b, a))}
    degrees = Counter[int]()
    for (node, _), count in links.items():
        degrees[node] += count
    return {node: peer for node, peer in links if degrees[node] == 1}


def _dpid(text: str) -> int:
    if re.fullmatch("0x[0-9a-f]{1,16}|[0-9a-f]{16}", digits := text.lower().replace(":", "")):
        return int(digits, 16)
    return int(text) if re.fullmatch("[1-9][0-9]{0,19}", text) else 0


def _address(text: str) -> tuple[str, str]:
    address = ip_interface(text).ip
    if address.is_unspecified or address.is_loopback or address.is_multicast or address.is_link_local:
        raise ValueError(text)
    return "address" if address.version == 4 else "address6", str(address)


def _is_address(text: str) -> bool:
    try:
        _address(text)
    except ValueError:
        return False
    return True


def _mac(text: str) -> tuple[str, str]:
    if not re.fullmatch("[0-9a-f][02468ace](:[0-9a-f]{2}){5}", mac := text.lower().replace("-", ":")):
        raise ValueError(text)
    return "mac", mac
