"""MiniEdit's `.mn` files: JSON with hosts, switches and links. The commands in them are never run."""

from collections.abc import Iterator
from ipaddress import IPv4Network
from typing import Any

from mininet.topo import Topo

from ....allocation import InputError, Network
from ....allocation.errors import quoted, unknown
from ....allocation.model.graph_fields import left_out
from ...parsing.fields import Fields, parse_name, parse_positive
from ...parsing.source import Source
from ...parsing.tree import Node
from .outline import LINE, outline_of_topo
from .topo import network_of_outline

_LINK_OPTIONS = ("bw", "delay", "loss", "jitter", "max_queue_size")
_NODE_OPTIONS = ("dpid", "ip", "mac")
# Names, and what MiniEdit writes for every node.
_FRAME = (
    "opts",
    "hostname",
    "nodeNum",
    "number",
    "src",
    "dest",
    "x",
    "y",
    "sched",
    "switchType",
    "controllers",
)


def read_miniedit(source: Source, root: Node) -> Network:
    """The network as MiniEdit would start it, with ports in the order of the links."""
    fields = Fields(source)
    top = fields.mapping(root, "the file")
    base = _texts(fields, top.get("application"), "application").get("ipBase", "10.0.0.0/8")
    topo = Topo()
    for kind, key in (("switch", "switches"), ("host", "hosts")):
        for node in fields.items(top.get(key), key):
            given = _texts(fields, node, kind)
            with source.at(node.line, kind):
                _add_node(topo, kind, {**given, LINE: node.line}, base)
    source.reading.raise_errors()
    for node in fields.items(top.get("links"), "links"):
        given = _texts(fields, node, "link")
        with source.at(node.line, "link"):
            ends = [parse_name(given.get(end, "")) for end in ("src", "dest")]
            for end in ends:
                if end not in topo.g.node:
                    raise InputError(unknown("node", end, topo.g.node))
            options = {key: given[key] for key in _LINK_OPTIONS if given.get(key, "0") != "0"}
            topo.addLink(*ends, **options, **{LINE: node.line})
    source.reading.raise_errors()
    if text := left_out(_unread(fields, top)):
        source.warn(text)
    return network_of_outline(source, outline_of_topo(topo))


def _unread(fields: Fields, top: dict[str, Node]) -> Iterator[str]:
    """The options that are set, and have no meaning here."""
    for kind, read in (("switches", _NODE_OPTIONS), ("hosts", _NODE_OPTIONS), ("links", _LINK_OPTIONS)):
        for node in fields.items(top.get(kind), kind):
            for key, child in _members(fields, node, kind).items():
                if key not in (*read, *_FRAME) and child.value and child.value != "0":
                    yield key


def _members(fields: Fields, node: Node | None, what: str) -> dict[str, Node]:
    """Those of a record and of its `opts`."""
    members = fields.mapping(node, what)
    return members | fields.mapping(members.get("opts"), f"{what}: opts")


def _texts(fields: Fields, node: Node | None, what: str) -> dict[str, str]:
    """The members that are single values."""
    members = _members(fields, node, what)
    return {
        key: child.value for key, child in members.items() if isinstance(child.value, str) and child.value
    }


def _add_node(topo: Any, kind: str, given: dict[str, Any], base: str) -> None:
    number = given.get("nodeNum") or given.get("number", "")
    name = parse_name(given.get("hostname") or (number and f"{kind[0]}{number}"))
    if name in topo.g.node:
        raise InputError(f"the name {quoted(name)} is repeated")
    if given.get("switchType") == "legacyRouter":
        raise InputError(f"{quoted(name)} is a router, but a network has only switches and hosts")
    options = {key: given[key] for key in (LINE, *_NODE_OPTIONS) if key in given}
    if kind == "switch":
        topo.addSwitch(name, **options)
        return
    if "ip" not in options and number:
        position = parse_positive(number)
        try:
            options["ip"] = str(IPv4Network(base, strict=False)[position])
        except (ValueError, IndexError):
            raise InputError(f"the ipBase {quoted(base)} has no address number {position}") from None
    topo.addHost(name, **options)
