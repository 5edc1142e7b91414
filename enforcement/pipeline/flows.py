"""The flows that carry IP packets from switch to switch, and all the flows of a port or a switch together."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain

from ...allocation import Host, Network
from ...allocation.model.addresses import OUTSIDE, foreign_prefixes, holes
from ..rules import Actions, Flow, Match, match
from . import header
from .admission import destination_refusals, source_flows
from .matching import Span, families, joined, mac_of, span, spans
from .neighbours import answer_flows, mac_flows, question_flows
from .repair import Repairs, guard_flows, leave_by
from .tables import (
    BEST_EFFORT_COOKIE,
    BEST_EFFORT_QUEUE,
    CONTROLLER,
    FALLBACK,
    FIXED_COOKIE,
    GENERAL,
    GUARANTEED_QUEUE,
    IPV4,
    LLDP,
    OUTSIDE_MAC,
    RELAY_COOKIE,
    SPECIFIC,
    STAMP_COOKIE,
    Layout,
    Table,
)

_BEST_EFFORT, _GUARANTEED = ("queue", BEST_EFFORT_QUEUE), ("queue", GUARANTEED_QUEUE)
# Most matches and actions of routes recur on many switches. As shared objects they take no memory of their
# own, and stay in the processor's cache while a switch's flows are compared and encoded.
_SHARED_PARTS = 2**14


class Addressing:
    """What the flows of any port need to know of all the hosts."""

    def __init__(self, network: Network) -> None:
        self.families = max(map(families, network.hosts), default=(IPV4,))
        self.foreign = list(map(span, foreign_prefixes(network.hosts))) if network.borders else []
        self.holes_in = {name: list(map(span, found)) for name, found in holes(network.hosts).items()}
        self.holes = list(chain.from_iterable(self.holes_in.values()))


def port_flows(
    network: Network,
    switch: str,
    layout: Layout,
    addressing: Addressing | None = None,
    repairs: Repairs | None = None,
) -> Iterator[Flow]:
    """The flows that follow from the ports of a switch. Pass the last two to share them between switches."""
    addressing, repairs = addressing or Addressing(network), repairs or Repairs(network, layout)
    yield from repairs.flows[switch]
    for interface in network.interfaces[switch]:
        if interface.is_local:
            yield from _host_port_flows(network, network.host_by_name[interface.peer], addressing, layout)
        else:
            repaired = interface.port in repairs.groups[switch]
            yield from _link_port_flows(interface.port, addressing.families, repaired, layout)


def edge_flows(network: Network, layout: Layout, addressing: Addressing | None = None) -> Iterator[Flow]:
    """The flows that all switches with hosts share: remarking, the senders' MACs, and answers on them."""
    addressing = addressing or Addressing(network)
    paths, best_effort = layout.first_table + Table.PATHS, layout.first_table + Table.BEST_EFFORT
    unmark = (("ip_dscp", 0),)
    yield Flow(paths, FALLBACK, (), FIXED_COOKIE, goto=best_effort)
    for dscp in network.paths.dscp:
        for eth_type in addressing.families:
            yield Flow(
                paths, GENERAL, match(eth_type=eth_type, ip_dscp=dscp), FIXED_COOKIE, unmark, best_effort
            )
    # Or a packet for a host to which it has no path would take the path to the prefix around that host's.
    for dscp in network.paths.dscps_in_use:
        for hole in addressing.holes:
            marked = joined(hole.as_("dst"), match(ip_dscp=dscp))
            yield Flow(paths, SPECIFIC - hole.lower - 1, marked, FIXED_COOKIE, unmark, best_effort)
    addresses, deliver = layout.first_table + Table.ADDRESSES, layout.first_table + Table.DELIVER
    hosts = [host for host in network.hosts if not host.border]
    senders = dict.fromkeys(addressing.foreign, OUTSIDE_MAC)
    senders |= {own: mac_of(host) for host in hosts for own in spans(host)}
    for own, mac in senders.items():
        yield Flow(addresses, GENERAL - own.lower, own.as_("src"), FIXED_COOKIE, (("eth_src", mac),), deliver)
    yield from answer_flows(hosts, layout)


def destinations(src: Host, dst: Host) -> tuple[Span, ...]:
    """The prefixes of `dst` that `src` can send to. A route has an ingress flow for each."""
    return tuple(to for to in spans(dst) if to.eth_type in families(src))


def path_flow(
    src: Host, dst: Host, dscp: int, cookie: int, send: Actions, layout: Layout, to: Span | None = None
) -> Flow:
    """A path's flow on its ingress switch, for the prefix `to` or else the address. No meter yet."""
    to = to or spans(dst)[0]
    marked = _towards(to, src.port, dscp)
    table, actions = layout.first_table + Table.PATHS, (_GUARANTEED, *send)
    return Flow(table, SPECIFIC - to.lower, marked, cookie, actions, _table_after(send, layout))


def best_effort_flow(src: Host, dst: Host, send: Actions, layout: Layout, to: Span | None = None) -> Flow:
    """As `path_flow`, for all other traffic between two hosts."""
    to = to or spans(dst)[0]
    pair = _towards(to, src.port, None)
    table, actions = layout.first_table + Table.BEST_EFFORT, (_BEST_EFFORT, *send)
    return Flow(table, GENERAL - to.lower, pair, BEST_EFFORT_COOKIE, actions, _table_after(send, layout))


def nested_flow(src: Host, to: Span, dscp: int, layout: Layout) -> Flow:
    """Keeps marked packets for a learned prefix off the guaranteed route to a prefix around it."""
    marked = joined(match(in_port=src.port, ip_dscp=dscp), to.as_("dst"))
    paths, best_effort = layout.first_table + Table.PATHS, layout.first_table + Table.BEST_EFFORT
    return Flow(paths, SPECIFIC - to.lower - 1, marked, FIXED_COOKIE, (("ip_dscp", 0),), best_effort)


def relay_flow(
    route_address: int, cursor: int, dst: Host, send: Actions | None, layout: Layout, to: Span | None = None
) -> Flow:
    """The flow that replaces a used-up header with the next, or without `send` delivers the packet."""
    to = to or spans(dst)[0]
    spent = joined(match(eth_dst=route_address, eth_src=header.cursor_address(cursor)), to.as_("dst"))
    transit, addresses = layout.first_table + Table.TRANSIT, layout.first_table + Table.ADDRESSES
    if send is None:
        return Flow(transit, SPECIFIC - to.lower, spent, RELAY_COOKIE, (("eth_dst", mac_of(dst)),), addresses)
    return Flow(transit, SPECIFIC - to.lower, spent, RELAY_COOKIE, send)


def stamp_flow(stamp: int, layout: Layout) -> Flow:
    """The flow whose cookie records the policies that the switch's meters follow. It only drops."""
    return Flow(layout.first_table + Table.DELIVER, FALLBACK, (), STAMP_COOKIE | stamp)


@lru_cache(maxsize=_SHARED_PARTS)
def send_with_header(route_address: int, port: int, repaired: bool = False) -> Actions:
    """Write a fresh route header and send the packet on, through the port's group if it is `repaired`."""
    return ("eth_dst", route_address), ("eth_src", header.cursor_address(0)), leave_by(port, repaired)


def send_to_host(src: Host, dst: Host) -> Actions:
    """Address a packet to a host on the sender's own switch, for DELIVER to hand over."""
    return ("eth_dst", mac_of(dst)), ("eth_src", mac_of(src))


def transit_ports(flows: Iterable[Flow], layout: Layout) -> frozenset[int]:
    """The ports from which these flows let packets into TRANSIT."""
    transit = layout.first_table + Table.TRANSIT
    return frozenset(
        value for flow in flows if flow.goto == transit for name, value, _ in flow.match if name == "in_port"
    )


@lru_cache(maxsize=_SHARED_PARTS)
def _towards(to: Span, in_port: int, dscp: int | None) -> Match:
    marked = {} if dscp is None else {"ip_dscp": dscp}
    return joined(to.as_("dst"), match(in_port=in_port, **marked))


def _table_after(send: Actions, layout: Layout) -> int:
    return 0 if not send or send[-1][0] in ("output", "group") else layout.first_table + Table.DELIVER


def _host_port_flows(network: Network, host: Host, addressing: Addressing, layout: Layout) -> Iterator[Flow]:
    """A border is a host that may send from any other domain's address, and is asked and answered nothing."""
    sources, owner = (addressing.foreign, OUTSIDE) if host.border else (spans(host), host.name)
    yield from source_flows(host, sources, addressing.holes_in.get(owner, ()), network.paths, layout)
    yield from destination_refusals(host, addressing.holes, layout)
    if host.border:
        for eth_type in families(host):
            named = match(eth_dst=mac_of(host), eth_type=eth_type)
            yield Flow(
                layout.first_table + Table.DELIVER, GENERAL, named, FIXED_COOKIE, (("output", host.port),)
            )
    else:
        yield from question_flows(host, layout)
        yield from mac_flows(host, mac_of(host), layout)
    yield from _transit_flows(host.port, mac_of(host), layout)


@lru_cache(maxsize=2**10)
def _link_port_flows(
    port: int, eth_types: tuple[int, ...], repaired: bool, layout: Layout
) -> tuple[Flow, ...]:
    """They are the same on every switch."""
    guards = guard_flows(port, eth_types, layout) if layout.local_repair else ()
    return (*guards, *_link_flows(port, eth_types, layout), *_transit_flows(port, None, layout, repaired))


def _link_flows(port: int, eth_types: tuple[int, ...], layout: Layout) -> Iterator[Flow]:
    entry = layout.first_table
    yield Flow(entry, FALLBACK, match(in_port=port), FIXED_COOKIE)
    yield Flow(entry, GENERAL, match(in_port=port, eth_type=LLDP), FIXED_COOKIE, (("output", CONTROLLER),))
    for bit, queue in ((0, BEST_EFFORT_QUEUE), (header.GUARANTEED_BIT, GUARANTEED_QUEUE)):
        routed = match(in_port=port, eth_src=header.ANY_CURSOR, eth_dst=(bit, header.GUARANTEED_BIT))
        for eth_type in eth_types:
            fields = joined(routed, match(eth_type=eth_type))
            yield Flow(entry, GENERAL, fields, FIXED_COOKIE, (("queue", queue),), entry + Table.TRANSIT)


def _transit_flows(port: int, host_mac: int | None, layout: Layout, repaired: bool = False) -> Iterator[Flow]:
    code = header.port_code(port)
    if code is None:
        return
    transit, addresses = layout.first_table + Table.TRANSIT, layout.first_table + Table.ADDRESSES
    for cursor in range(header.DIGITS - len(code) + 1):
        here = match(eth_src=header.cursor_address(cursor), eth_dst=header.code_match(code, cursor))
        if host_mac is None:
            advance = ("eth_src", header.cursor_address(cursor + len(code)))
            yield Flow(transit, GENERAL, here, FIXED_COOKIE, (advance, leave_by(port, repaired)))
        else:
            yield Flow(transit, GENERAL, here, FIXED_COOKIE, (("eth_dst", host_mac),), addresses)
