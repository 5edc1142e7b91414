"""The flows that carry IP packets from switch to switch, and all the flows of a port or a switch together."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import chain

from ...allocation import Host, Network
from ...allocation.model.addresses import OUTSIDE, foreign_prefixes, holes
from ..rules import Actions, Flow, Match, match, write_metadata
from . import header, marks
from .admission import destination_refusals, lane_ports, source_flows
from .counting import counting_flows
from .matching import Span, families, joined, mac_of, span, spans
from .neighbours import answer_flows, mac_flows, question_flows
from .repair import Repairs, guard_flow, leave_by
from .tables import (
    BEST_EFFORT_COOKIE,
    BEST_EFFORT_QUEUE,
    CONTROLLER,
    FALLBACK,
    FIXED_COOKIE,
    GENERAL,
    IPV4,
    LLDP,
    OUTSIDE_MAC,
    RELAY_COOKIE,
    SPECIFIC,
    Layout,
    Table,
)

_BEST_EFFORT = "queue", BEST_EFFORT_QUEUE
# Most matches and actions of routes recur on many switches. As shared objects they take no memory of their
# own, and stay in the processor's cache while a switch's flows are compared and encoded.
_SHARED_PARTS = 2**14
# Beside the priorities of version 0.1, whose flows for the same packets stay for a while after an upgrade.
_FOLLOWING, _RELAYING = GENERAL + 1, SPECIFIC - 1


class Addressing:
    """What the flows of any port need to know of all the hosts."""

    def __init__(self, network: Network) -> None:
        self.families = max(map(families, network.hosts), default=(IPV4,))
        self.foreign = list(map(span, foreign_prefixes(network.hosts))) if network.borders else []
        self.holes_in = {name: list(map(span, found)) for name, found in holes(network.hosts).items()}
        self.holes = list(chain.from_iterable(self.holes_in.values()))
        self.dscps = network.paths.dscps_in_use
        self.lane_ports = lane_ports(network)


def port_flows(
    network: Network,
    switch: str,
    layout: Layout,
    addressing: Addressing | None = None,
    repairs: Repairs | None = None,
) -> Iterator[Flow]:
    """The flows that follow from the ports of a switch. Pass the last two to share them between switches."""
    addressing, repairs = addressing or Addressing(network), repairs or Repairs(network, layout)
    yield from marks.plain_copying_flows(layout) if network.interfaces[switch] else ()
    yield from repairs.flows[switch]
    yield from counting_flows(network, switch, layout)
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
    yield from marks.unadmitted_flows(addressing.families, layout)
    yield Flow(paths, FALLBACK, (), FIXED_COOKIE, goto=best_effort)
    for dscp in dict.fromkeys((*network.paths.dscp, *addressing.dscps)):
        for eth_type in addressing.families:
            yield Flow(
                paths, GENERAL, match(eth_type=eth_type, ip_dscp=dscp), FIXED_COOKIE, unmark, best_effort
            )
    # Or a packet for a host to which it has no path would take the path to the prefix around that host's.
    for dscp in addressing.dscps:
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
    paths = layout.first_table + Table.PATHS
    return Flow(paths, SPECIFIC - to.lower, marked, cookie, send, layout.first_table + Table.BEST_EFFORT)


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
    spent = joined(match(eth_dst=route_address, eth_src=(cursor, header.CURSOR_MASK)), to.as_("dst"))
    transit, addresses = layout.first_table + Table.TRANSIT, layout.first_table + Table.ADDRESSES
    actions = send or (("eth_dst", mac_of(dst)),)
    return Flow(transit, _RELAYING - to.lower, spent, RELAY_COOKIE, actions, addresses)


@lru_cache(maxsize=_SHARED_PARTS)
def send_plain(route_address: int, port: int, repaired: bool) -> Actions:
    """Give best effort its route header and send it on, through the port's group if it is `repaired`."""
    return ("eth_dst", route_address), ("eth_src", header.cursor_address(0)), leave_by(port, repaired)


@lru_cache(maxsize=_SHARED_PARTS)
def send_metered(route_address: int, port: int, repaired: bool) -> Actions:
    """As `send_plain`, for a packet that has passed its meter and has yet to get its marks."""
    return ("eth_dst", route_address), leave_by(port, repaired, "write_"), marks.METERED_FOR_LINK


def send_relayed(route_address: int, port: int, repaired: bool) -> Actions:
    """As `send_plain`, for a packet on its way, which keeps its marks."""
    return ("eth_dst", route_address), leave_by(port, repaired, "write_"), marks.leaving_at(0, port)


def send_to_host(src: Host, dst: Host) -> tuple[Actions, Actions]:
    """Address best effort, and a metered packet, to a host on the sender's own switch."""
    addressed = "eth_dst", mac_of(dst)
    return (addressed, ("eth_src", mac_of(src))), (addressed, marks.METERED_FOR_HOST)


def in_port(flow: Flow) -> int | None:
    """The port whose packets a flow takes, if it is for only one."""
    return next((value for name, value, _ in flow.match if name == "in_port"), None)


@lru_cache(maxsize=_SHARED_PARTS)
def _towards(to: Span, port: int, dscp: int | None) -> Match:
    marked = {} if dscp is None else {"ip_dscp": dscp}
    return joined(to.as_("dst"), match(in_port=port, **marked))


def _table_after(send: Actions, layout: Layout) -> int:
    return 0 if send[-1][0] in ("output", "group") else layout.first_table + Table.DELIVER


def _host_port_flows(network: Network, host: Host, addressing: Addressing, layout: Layout) -> Iterator[Flow]:
    """A border is a host that may send from any other domain's address, and is asked and answered nothing."""
    sources, owner = (addressing.foreign, OUTSIDE) if host.border else (spans(host), host.name)
    own_holes, to_lanes = addressing.holes_in.get(owner, ()), addressing.lane_ports.get(host.name, ())
    yield from source_flows(host, sources, own_holes, network.paths, layout, to_lanes)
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
    guards = (guard_flow(port, layout),) if layout.local_repair else ()
    return (*guards, *_transit_flows(port, None, layout, repaired), *_link_flows(port, eth_types, layout))


def _link_flows(port: int, eth_types: tuple[int, ...], layout: Layout) -> Iterator[Flow]:
    """Whatever no admitting flow takes is best effort. So is a packet with DSCP 0, which one has refused."""
    entry, transit = layout.first_table, layout.first_table + Table.TRANSIT
    yield Flow(entry, FALLBACK, match(in_port=port), FIXED_COOKIE)
    yield Flow(entry, GENERAL, match(in_port=port, eth_type=LLDP), FIXED_COOKIE, (("output", CONTROLLER),))
    plain = _BEST_EFFORT, write_metadata(0)
    for eth_type in eth_types:
        arriving = match(in_port=port, eth_type=eth_type)
        unmetered = joined(arriving, match(eth_src=header.ANY_CURSOR, eth_dst=(0, header.GUARANTEED_BIT)))
        metered = joined(arriving, match(eth_dst=(header.GUARANTEED_BIT, header.GUARANTEED_BIT)))
        yield Flow(entry, GENERAL, unmetered, FIXED_COOKIE, plain, transit)
        yield Flow(
            entry, marks.ABOVE_ADMISSION, joined(metered, match(ip_dscp=0)), FIXED_COOKIE, plain, transit
        )
        yield Flow(entry, marks.BELOW_ADMISSION, metered, FIXED_COOKIE, (("ip_dscp", 0), *plain), transit)


def _transit_flows(port: int, host_mac: int | None, layout: Layout, repaired: bool = False) -> Iterator[Flow]:
    code = header.port_code(port)
    if code is None:
        return
    transit, addresses = layout.first_table + Table.TRANSIT, layout.first_table + Table.ADDRESSES
    for cursor in range(header.DIGITS - len(code) + 1):
        here = match(eth_src=(cursor, header.CURSOR_MASK), eth_dst=header.code_match(code, cursor))
        onward = leave_by(port, repaired, "write_"), marks.leaving_at(cursor + len(code), port)
        actions = onward if host_mac is None else (("eth_dst", host_mac),)
        yield Flow(transit, _FOLLOWING, here, FIXED_COOKIE, actions, addresses)
