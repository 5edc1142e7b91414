"""Every kind of flow, by the table that `tables` gives it."""

from collections.abc import Iterable, Iterator
from functools import cache, lru_cache
from ipaddress import IPv4Address

from ...allocation import Host, Network
from ..rules import EXACT, Actions, Flow, Match, match
from . import header
from .tables import (
    ARP,
    BEST_EFFORT_COOKIE,
    BEST_EFFORT_QUEUE,
    CONTROLLER,
    FALLBACK,
    FIXED_COOKIE,
    GENERAL,
    GUARANTEED_QUEUE,
    IN_PORT,
    IPV4,
    LLDP,
    RELAY_COOKIE,
    SPECIFIC,
    STAMP_COOKIE,
    Layout,
    Table,
)

_ARP_REQUEST, _ARP_REPLY = 1, 2


def port_flows(network: Network, switch: str, layout: Layout) -> Iterator[Flow]:
    """The flows that follow from the ports of a switch."""
    for interface in network.interfaces[switch]:
        yield Flow(layout.first_table, FALLBACK, match(in_port=interface.port), FIXED_COOKIE)
        if interface.is_local:
            host = network.host_by_name[interface.peer]
            yield from _host_flows(host, layout)
            yield from _transit_flows(host.port, _mac(host), layout)
        else:
            yield from _link_port_flows(interface.port, layout)


def edge_flows(network: Network, layout: Layout) -> Iterator[Flow]:
    """The flows that all switches with hosts share: remarking, ARP answers, and the senders' MACs."""
    paths, best_effort = layout.first_table + Table.PATHS, layout.first_table + Table.BEST_EFFORT
    yield Flow(paths, FALLBACK, (), FIXED_COOKIE, goto=best_effort)
    for dscp in network.paths.dscp:
        marked = match(eth_type=IPV4, ip_dscp=dscp)
        yield Flow(paths, GENERAL, marked, FIXED_COOKIE, (("ip_dscp", 0),), best_effort)
    addresses, deliver = layout.first_table + Table.ADDRESSES, layout.first_table + Table.DELIVER
    for host in network.hosts:
        mac, address = _mac(host), _address(host.address)
        sender = match(eth_type=IPV4, ipv4_src=address)
        yield Flow(addresses, GENERAL, sender, FIXED_COOKIE, (("eth_src", mac),), deliver)
        answer = (("eth_src", mac), ("arp_op", _ARP_REPLY), ("arp_sha", mac), ("arp_spa", address))
        yield Flow(addresses, GENERAL, match(eth_type=ARP, arp_tpa=address), FIXED_COOKIE, answer, deliver)


def path_flow(src: Host, dst: Host, dscp: int, cookie: int, send: Actions, layout: Layout) -> Flow:
    """The flow of a guaranteed path on its ingress switch, still without its meter."""
    in_port, to = ("in_port", src.port, EXACT), ("ipv4_dst", _address(dst.address), EXACT)
    marked = (("eth_type", IPV4, EXACT), in_port, ("ip_dscp", dscp, EXACT), to)
    actions = (("queue", GUARANTEED_QUEUE), *send)
    return Flow(layout.first_table + Table.PATHS, SPECIFIC, marked, cookie, actions)


def best_effort_flow(src: Host, dst: Host, send: Actions, layout: Layout) -> Flow:
    """The flow for all other traffic between two hosts, on the ingress switch."""
    in_port, to = ("in_port", src.port, EXACT), ("ipv4_dst", _address(dst.address), EXACT)
    pair: Match = (("eth_type", IPV4, EXACT), in_port, to)
    actions = (("queue", BEST_EFFORT_QUEUE), *send)
    return Flow(layout.first_table + Table.BEST_EFFORT, GENERAL, pair, BEST_EFFORT_COOKIE, actions)


def relay_flow(route_address: int, cursor: int, dst: Host, send: Actions | None, layout: Layout) -> Flow:
    """The flow that replaces a used-up header with the next, or without `send` delivers the packet."""
    spent = match(
        eth_dst=route_address,
        eth_src=header.cursor_address(cursor),
        eth_type=IPV4,
        ipv4_dst=_address(dst.address),
    )
    transit, addresses = layout.first_table + Table.TRANSIT, layout.first_table + Table.ADDRESSES
    if send is None:
        return Flow(transit, SPECIFIC, spent, RELAY_COOKIE, (("eth_dst", _mac(dst)),), addresses)
    return Flow(transit, SPECIFIC, spent, RELAY_COOKIE, send)


def stamp_flow(stamp: int, layout: Layout) -> Flow:
    """The flow whose cookie records the policies that the switch's meters follow. It only drops."""
    return Flow(layout.first_table + Table.DELIVER, FALLBACK, (), STAMP_COOKIE | stamp)


def send_with_header(route_address: int, port: int) -> Actions:
    """Write a fresh route header and send the packet on."""
    return ("eth_dst", route_address), ("eth_src", header.cursor_address(0)), ("output", port)


def send_to_host(src: Host, dst: Host) -> Actions:
    """Hand a packet to a host on the sender's own switch."""
    return ("eth_dst", _mac(dst)), ("eth_src", _mac(src)), ("output", dst.port)


def transit_ports(flows: Iterable[Flow], layout: Layout) -> frozenset[int]:
    """The ports from which these flows let packets into TRANSIT."""
    transit = layout.first_table + Table.TRANSIT
    return frozenset(
        value for flow in flows if flow.goto == transit for name, value, _ in flow.match if name == "in_port"
    )


def _host_flows(host: Host, layout: Layout) -> Iterator[Flow]:
    entry, deliver = layout.first_table, layout.first_table + Table.DELIVER
    mac, address = _mac(host), _address(host.address)
    own = match(in_port=host.port, vlan_vid=0, eth_type=IPV4, ipv4_src=address)
    yield Flow(entry, GENERAL, own, FIXED_COOKIE, goto=entry + Table.PATHS)
    asks = match(in_port=host.port, vlan_vid=0, eth_type=ARP, arp_op=_ARP_REQUEST, arp_spa=address)
    yield Flow(entry, GENERAL, asks, FIXED_COOKIE, (("eth_dst", mac),), entry + Table.ADDRESSES)
    answer = (("arp_tha", mac), ("arp_tpa", address), ("queue", BEST_EFFORT_QUEUE), ("output", IN_PORT))
    yield Flow(deliver, GENERAL, match(eth_type=ARP, eth_dst=mac), FIXED_COOKIE, answer)
    yield Flow(deliver, GENERAL, match(eth_type=IPV4, eth_dst=mac), FIXED_COOKIE, (("output", host.port),))


@lru_cache(maxsize=2**10)
def _link_port_flows(port: int, layout: Layout) -> tuple[Flow, ...]:
    """They are the same on every switch."""
    return (*_link_flows(port, layout), *_transit_flows(port, None, layout))


def _link_flows(port: int, layout: Layout) -> Iterator[Flow]:
    entry = layout.first_table
    yield Flow(entry, GENERAL, match(in_port=port, eth_type=LLDP), FIXED_COOKIE, (("output", CONTROLLER),))
    for bit, queue in ((0, BEST_EFFORT_QUEUE), (header.GUARANTEED_BIT, GUARANTEED_QUEUE)):
        routed = match(
            in_port=port, eth_type=IPV4, eth_src=header.ANY_CURSOR, eth_dst=(bit, header.GUARANTEED_BIT)
        )
        yield Flow(entry, GENERAL, routed, FIXED_COOKIE, (("queue", queue),), entry + Table.TRANSIT)


def _transit_flows(port: int, host_mac: int | None, layout: Layout) -> Iterator[Flow]:
    code = header.port_code(port)
    if code is None:
        return
    transit, addresses = layout.first_table + Table.TRANSIT, layout.first_table + Table.ADDRESSES
    for cursor in range(header.DIGITS - len(code) + 1):
        here = match(eth_src=header.cursor_address(cursor), eth_dst=header.code_match(code, cursor))
        if host_mac is None:
            advance = ("eth_src", header.cursor_address(cursor + len(code)))
            yield Flow(transit, GENERAL, here, FIXED_COOKIE, (advance, ("output", port)))
        else:
            yield Flow(transit, GENERAL, here, FIXED_COOKIE, (("eth_dst", host_mac),), addresses)


def _mac(host: Host) -> int:
    return int(host.mac.replace(":", ""), 16)


@cache
def _address(text: str) -> int:
    return int(IPv4Address(text))
