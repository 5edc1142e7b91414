"""From an outline to a network, with the names, ports, ids and addresses that Mininet would give it."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from ipaddress import IPv4Address
from typing import Any, NamedTuple

from ....allocation import Host, InputError, Link, Network, Switch, build_network
from ....allocation.errors import NetworkError, quoted, some
from ....allocation.limits import check_size
from ....allocation.model.building.checks import capacity_fault
from ....allocation.model.graphs import degree_gravity
from ....allocation.units import Rate, format_rate
from ...parsing.quantities import parse_rate, parse_seconds
from ...parsing.source import Source
from .outline import LINE, NOT_MODELLED, End, Node, Outline

# The most that Mininet's TCLink shapes.
_UNSHAPED_BPS = 10**9
_IP_BASE = IPv4Address("10.0.0.0")


class _End(NamedTuple):
    """One end of a link. `bps` is what it sends, and `options` is what Mininet gives its interface."""

    node: str
    port: Any
    bps: Rate | None
    delay_s: Fraction
    options: Mapping[str, Any]


_Cable = tuple[_End, _End]


def network_of_outline(source: Source, outline: Outline) -> Network:
    """The network of `outline`. Errors and warnings go to `source`."""
    check_size(len(outline.switches), len(outline.cables) - len(outline.hosts), len(outline.hosts))
    if not outline.switches:
        source.fail(0, "the topology has no switches")
    cables: list[_Cable] = []
    for one, other in outline.cables:
        with source.at(one.options.get(LINE, 0), f"link {quoted(one.node)} - {quoted(other.node)}"):
            cables.append((_end(source, one), _end(source, other)))
    source.reading.raise_errors()
    switch_names = {switch.name for switch in outline.switches}
    _warn_of_what_is_left_out(source, cables, switch_names)
    links, uplinks = [], defaultdict(list)
    for (a, b), fill in zip(cables, _fills(source, cables, switch_names), strict=True):
        if a.node in switch_names and b.node in switch_names:
            delay_s = max(a.delay_s, b.delay_s)
            links.append(Link(a.node, b.node, a.bps or fill, b.bps or fill, a.port, b.port, None, delay_s))
        for own, far in ((a, b), (b, a)):
            if own.node not in switch_names:
                uplinks[own.node].append(
                    (own._replace(bps=own.bps or fill), far._replace(bps=far.bps or fill))
                )
    hosts = []
    for name, options in outline.hosts:
        with source.at(options.get(LINE, 0), f"host {quoted(name)}"):
            hosts.append(_host(name, options, uplinks[name], switch_names))
    switches = _switches(source, outline.switches)
    source.reading.raise_errors()
    try:
        network = build_network(switches, links, hosts)
    except NetworkError as error:
        for problem in error.problems:
            source.error(0, problem.message)
        raise source.reading.failure() from None
    _warn_of_addresses(source, outline, hosts, network)
    return network


def _end(source: Source, end: End) -> _End:
    options = end.options
    if end.may_hide_bw and options.get("bw") is None and source.reading.options.default_capacity is None:
        raise InputError(
            "its class may set a bw that cannot be read: pass bw to addLink, or use --default-capacity"
        )
    bps = None if options.get("bw") is None else parse_rate(str(options["bw"]), unit=10**6)
    if bps is not None and (fault := capacity_fault(bps)):
        raise InputError(fault)
    # As tc reads it: a bare number counts microseconds.
    delay = str(options.get("delay") or 0).strip()
    delay_s = parse_seconds(f"{delay}us" if delay[-1:].isdigit() else delay)
    return _End(end.node, end.port, bps, delay_s, options)


def _fills(source: Source, cables: Sequence[_Cable], switches: set[str]) -> Sequence[Rate]:
    """For each cable, the capacity that it gets if it has no `bw`."""
    asked = source.reading.options.default_capacity
    fills: Sequence[Rate]
    if asked == "gravity":
        numbers = {end.node: n for n, end in enumerate(end for cable in cables for end in cable)}
        fills, how = (
            degree_gravity([(numbers[a.node], numbers[b.node]) for a, b in cables]),
            "by degree-gravity",
        )
    elif asked is not None:
        fills, how = [asked] * len(cables), f"with {format_rate(asked)}, as asked"
    elif given := [end.bps for cable in cables for end in cable if end.bps]:
        lowest = min(given)
        fastest: dict[str, Rate] = defaultdict(int)
        for a, b in cables:
            for node in (a.node, b.node):
                fastest[node] = max(fastest[node], a.bps or lowest, b.bps or lowest)
        fills = [
            lowest if {a.node, b.node} <= switches else max(fastest[a.node], fastest[b.node])
            for a, b in cables
        ]
        how = f"with {format_rate(lowest)}, the lowest given, or for a host as its switch's fastest link"
    else:
        fills, how = [_UNSHAPED_BPS] * len(cables), f"with {format_rate(_UNSHAPED_BPS)} (--default-capacity)"
    if missing := sum(not (a.bps and b.bps) for a, b in cables):
        source.warn(f"{missing} of {len(cables)} links have no bw: filled {how}")
    return fills


def _warn_of_what_is_left_out(source: Source, cables: Sequence[_Cable], switches: set[str]) -> None:
    ends = [end for cable in cables for end in cable]
    if options := [key for key in NOT_MODELLED if any(end.options.get(key) for end in ends)]:
        source.warn(f"left out these options of links: {some(options)}")
    delayed = [end.node for a, b in cables if a.delay_s or b.delay_s for end in (a, b)]
    if hosts := [node for node in delayed if node not in switches]:
        source.warn(f"only links between switches have a delay: left out that of {some(hosts)}")


def _host(name: str, options: Mapping[str, Any], uplinks: Sequence[_Cable], switches: set[str]) -> Host:
    if len(uplinks) != 1:
        peers = f", to {some([far.node for _, far in uplinks])}" if uplinks else ""
        raise InputError(
            f"it has {len(uplinks)} links{peers}, but a host has exactly one, to a switch. "
            "Make it a switch, or give each link a host of its own"
        )
    own, far = uplinks[0]
    if far.node not in switches:
        raise InputError(f"it is linked to the host {quoted(far.node)}: put a switch between them")
    # Mininet sets a host's address, be it the default, after that of its link.
    address = str(options["ip"] or own.options.get("ip") or "").partition("/")[0] if "ip" in options else ""
    address = "" if address in ("0", "0.0.0.0") else address
    mac = str(options.get("mac") or own.options["mac"] or "")
    return Host(name, far.node, own.bps or 0, far.bps or 0, far.port, address, mac)


def _warn_of_addresses(source: Source, outline: Outline, given: Sequence[Host], network: Network) -> None:
    addresses = {host.address for host in network.hosts}
    set_by_link = {end.node for cable in outline.cables for end in cable if end.options.get("ip")}
    overwritten, chosen, gateways = [], [], []
    for n, (node, before, host) in enumerate(zip(outline.hosts, given, network.hosts, strict=True), 1):
        if "ip" not in node.options and node.name in set_by_link:
            overwritten.append(node.name)
        if not before.address and ("ip" in node.options or host.address != str(_IP_BASE + n)):
            chosen.append(node.name)
        via = re.search(r"\bvia +([0-9.]+)", str(node.options.get("defaultRoute")))
        if via and via[1] not in addresses:
            gateways.append(via[1])
    if overwritten:
        source.warn(
            f"Mininet replaces the ip on the links of {some(overwritten)} by its default, and so did we: "
            "give the ip to addHost, or give that ip=None"
        )
    if chosen:
        source.warn(
            f"Mininet gives no address, or another host's, to {some(chosen)}: chose free ones. Set ip="
        )
    if gateways:
        source.warn(
            f"the gateways {some(list(dict.fromkeys(gateways)))} are no hosts, so nothing answers for them "
            "in your own Mininet: put the hosts in one subnet, or write defaultRoute='dev h1-eth0' for h1"
        )


def _switches(source: Source, nodes: Sequence[Node]) -> list[Switch]:
    """Without a `dpid`, Mininet takes the first number in a switch's name."""
    switches, derived = [], set()
    for name, options in nodes:
        if not (written := options.get("dpid")):
            number = re.search("[0-9]{1,18}", name)
            switches.append(Switch(name, int(number[0]) if number else 0))
            derived.add(name)
        elif isinstance(written, str) and re.fullmatch("(0x)?[0-9a-fA-F]{1,16}", written.replace(":", "")):
            switches.append(Switch(name, int(written.replace(":", ""), 16)))
        else:
            source.error(
                options.get(LINE, 0), f"switch {quoted(name)}: the dpid must be text of 1 to 16 hex digits"
            )
    uses = Counter(switch.dpid for switch in switches)
    unfit = {s.name: None for s in switches if not s.dpid or (s.name in derived and uses[s.dpid] > 1)}
    if unfit:
        source.warn(
            f"chose datapath ids for switches whose own is missing, 0 or shared: {some(list(unfit))}. "
            "Your own Mininet will have others, until you set dpid= to hex digits above 0"
        )
    return [replace(switch, dpid=0) if switch.name in unfit else switch for switch in switches]
