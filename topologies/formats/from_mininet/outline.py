"""What a Mininet `Topo` or a built `Mininet` consists of, as plain values.

The recorder imports this file, so it must import nothing of gmanet.
"""

import inspect
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

# An option of a node or link that is not Mininet's: where a file has it.
LINE = "gmanet_line"
NOT_MODELLED = ("loss", "jitter", "max_queue_size")

_NODE_OPTIONS = (LINE, "dpid", "ip", "mac", "defaultRoute")
_END_OPTIONS = (LINE, "bw", "delay", "ip", "mac", *NOT_MODELLED)


class Node(NamedTuple):
    """A switch or a host. One without the option `ip` gets Mininet's default, and one with None gets none."""

    name: str
    options: dict[str, Any]


class End(NamedTuple):
    """One end of a link, with its interface's options. `may_hide_bw` if the user's own code sets it up."""

    node: str
    port: Any
    options: dict[str, Any]
    may_hide_bw: bool


class Outline(NamedTuple):
    """Hosts come in the order in which Mininet numbers them."""

    switches: list[Node]
    hosts: list[Node]
    cables: list[tuple[End, End]]

    @classmethod
    def from_json(cls, value: Any) -> "Outline":
        """The outline that JSON has turned into lists."""
        switches, hosts = ([Node(*node) for node in nodes] for nodes in value[:2])
        return cls(switches, hosts, [(End(*a), End(*b)) for a, b in value[2]])


def outline_of_topo(topo: Any) -> Outline:
    """None of the classes that the `Topo` names is run."""
    switches, hosts = (
        [Node(name, _only(_NODE_OPTIONS, topo.nodeInfo(name))) for name in names]
        for names in (topo.switches(), topo.hosts())
    )
    links = topo.links(sort=True, withInfo=True)
    return Outline(switches, hosts, [(_planned_end(info, 1), _planned_end(info, 2)) for *_, info in links])


def outline_of_net(net: Any) -> Outline:
    """With the links and nodes that were made without the net's own methods, as by `TCLink(a, b)`."""
    from mininet.node import Switch

    nodes, links = [*net.switches, *net.hosts], dict.fromkeys(net.links)
    seen = set(nodes)
    for node in nodes:
        for link in filter(None, (interface.link for interface in node.intfList())):
            links[link] = None
            nodes += (found := {link.intf1.node, link.intf2.node} - seen)
            seen |= found
    outline = Outline(
        [], [], [(_made_end(link.intf1), _made_end(link.intf2)) for link in links if link.intf1]
    )
    for node in nodes:
        if isinstance(node, Switch) or node in net.switches:
            outline.switches.append(Node(node.name, {"dpid": getattr(node, "dpid", None)}))
        else:
            # The address is that of its interface.
            outline.hosts.append(
                Node(node.name, {"ip": None, "defaultRoute": node.params.get("defaultRoute")})
            )
    return outline


def _made_end(interface: Any) -> End:
    options = _only(_END_OPTIONS, interface.params) | {"ip": interface.ip, "mac": interface.mac}
    return End(interface.node.name, interface.node.ports[interface], options, _may_hide_bw(type(interface)))


def _planned_end(written: Mapping[str, Any], side: int) -> End:
    link, info = _unwrapped(written.get("cls"), written)
    interface, options = _unwrapped(
        info.get(f"cls{side}") or info.get("intf"),
        {"mac": info.get(f"addr{side}"), **dict(info.get(f"params{side}") or {}), **info},
    )
    may_hide_bw = _may_hide_bw(link) or _may_hide_bw(interface)
    return End(info[f"node{side}"], info[f"port{side}"], _only(_END_OPTIONS, options), may_hide_bw)


def _only(keys: tuple[str, ...], options: Mapping[str, Any]) -> dict[str, Any]:
    return {key: options[key] for key in keys if key in options}


def _unwrapped(maker: Any, given: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """What is behind any `partial` and Mininet's `custom`, and the options that reach it."""
    if isinstance(maker, partial):
        return _unwrapped(maker.func, {**maker.keywords, **given})
    if inspect.isfunction(maker) and (maker.__module__, maker.__code__.co_name) == (
        "mininet.util",
        "customized",
    ):
        held = inspect.getclosurevars(maker).nonlocals
        return _unwrapped(held["cls"], {**given, **held["params"]})
    return maker, dict(given)


def _may_hide_bw(maker: Any) -> bool:
    """Whether code other than Mininet's own sets up the link or interface."""
    if not isinstance(maker, type):
        return callable(maker)
    own = [kind for kind in maker.__mro__ if kind.__module__ not in ("mininet.link", "builtins")]
    return any(name in vars(kind) for kind in own for name in ("__init__", "config", "bwCmds"))
