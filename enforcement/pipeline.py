"""The tables of a switch, and every kind of flow in them.

    from a host  ENTRY -> PATHS ----------------> out   guaranteed: meter, queue 1, write the route header
                          PATHS -> BEST_EFFORT -> out   all other IPv4: queue 0, write the route header
                 ENTRY -> ADDRESSES -> DELIVER -> back  ARP: the switch itself answers
    from a link  ENTRY -> TRANSIT --------------> out   follow the header, advance its cursor
                 ENTRY -> TRANSIT -> ADDRESSES -> DELIVER -> out   last switch: restore both MAC addresses

The rules that hold here:

- Only a link's port leads to TRANSIT. A host's frame counts by its port and IPv4 source, not its MACs.
- Past PATHS, a guaranteed DSCP means that the packet passed its meter: any other has it set to 0.
- TRANSIT depends on the switch's ports alone, except where a route is too long for one header.
- Nothing is flooded, and nothing from a host's port goes to the controller.
- Ports that the network does not name match nothing here, and are left to other applications.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from ipaddress import IPv4Address

from ..allocation import Host, InputError, Network
from . import header
from .rules import EXACT, Actions, Flow, Match, match

BEST_EFFORT_QUEUE = 0
GUARANTEED_QUEUE = 1

IN_PORT = 0xFFFF_FFF8
CONTROLLER = 0xFFFF_FFFD
IPV4, ARP, LLDP = 0x0800, 0x0806, 0x88CC
_ARP_REQUEST, _ARP_REPLY = 1, 2
_LAST_TABLE = 253
_LAST_METER = 0xFFFF_0000


class Table(IntEnum):
    """The tables, counted from `Layout.first_table`."""

    ENTRY = 0
    PATHS = 1
    BEST_EFFORT = 2
    TRANSIT = 3
    ADDRESSES = 4
    DELIVER = 5


SPECIFIC, GENERAL, FALLBACK = 3000, 2000, 1000

# A cookie is "gm", four bits for the kind of flow, and 44 bits whose meaning depends on the kind.
COOKIE, COOKIE_MASK = 0x676D << 48, 0xFFFF << 48
KIND_MASK = 0xFFFFF << 44
FIXED_COOKIE = COOKIE
BEST_EFFORT_COOKIE = COOKIE | 1 << 44
PATH_COOKIE = COOKIE | 2 << 44  # With a hash of the path's ports: the path's identity on its ingress switch.
RELOAD_COOKIE = COOKIE | 3 << 44
STAMP_COOKIE = COOKIE | 4 << 44  # With a hash of all policies, or 0 while the network is between two of them.


@dataclass(frozen=True)
class Layout:
    """The part of each switch that is ours. Without `meters`, paths keep their priority but have no limit."""

    first_table: int = 0
    meter_ids: range = range(100_000, 200_000)
    meters: bool = True

    def __post_init__(self) -> None:
        if not 0 <= self.first_table <= _LAST_TABLE - Table.DELIVER:
            raise InputError(
                f"the first table must be 0 to {_LAST_TABLE - Table.DELIVER}, not {self.first_table}: "
                f"gmanet needs {len(Table)} tables"
            )
        if not 1 <= self.meter_ids.start < self.meter_ids.stop <= _LAST_METER + 1:
            raise InputError(f"meter ids must be a rising range within 1-{_LAST_METER}")


def port_flows(network: Network, switch: str, layout: Layout) -> Iterator[Flow]:
    """The flows that follow from the ports of a switch."""
    entry = layout.first_table
    for interface in network.interfaces[switch]:
        yield Flow(entry, FALLBACK, match(in_port=interface.port), FIXED_COOKIE)
        if interface.is_local:
            host = network.host_by_name[interface.peer]
            yield from _host_flows(host, layout)
            yield from _transit_flows(host.port, _mac(host), layout)
        else:
            yield from _link_flows(interface.port, layout)
            yield from _transit_flows(interface.port, None, layout)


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


def reload_flow(route_address: int, cursor: int, dst: Host, send: Actions | None, layout: Layout) -> Flow:
    """The flow that replaces a used-up header with the next, or without `send` delivers the packet."""
    spent = match(
        eth_dst=route_address,
        eth_src=header.cursor_address(cursor),
        eth_type=IPV4,
        ipv4_dst=_address(dst.address),
    )
    transit, addresses = layout.first_table + Table.TRANSIT, layout.first_table + Table.ADDRESSES
    if send is None:
        return Flow(transit, SPECIFIC, spent, RELOAD_COOKIE, (("eth_dst", _mac(dst)),), addresses)
    return Flow(transit, SPECIFIC, spent, RELOAD_COOKIE, send)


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
