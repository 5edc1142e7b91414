"""What a host's port lets in, which of it is guaranteed without a mark, and what it refuses.

A *hole* is a prefix that lies inside one host's and is another's or nobody's. A flow for the outer prefix
would take the hole's packets too, so each hole has a flow of its own, just below those of its owner.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from itertools import product
from typing import NamedTuple

from ...allocation import Host, Network, PathOptions, Service
from ...allocation.model.addresses import holes, prefixes_of, without
from ..rules import Flow, Match, match
from .matching import MULTICAST, Span, families, joined, span
from .tables import (
    ARP,
    FALLBACK,
    FIXED_COOKIE,
    GENERAL,
    PORT_MASK,
    REFUSAL_COOKIE,
    TAGGED,
    Cause,
    Layout,
    Table,
)

_PROTOCOLS = {"tcp": 6, "udp": 17}


class ToLane(NamedTuple):
    """Packets for the prefix `to` that match `port` are given a lane's code point."""

    to: Span
    port: Match
    dscp: int


def lane_ports(network: Network) -> dict[str, list[ToLane]]:
    """By source, the ports that its lanes name. They hold for no address of a third host."""
    found: dict[str, list[ToLane]] = defaultdict(list)
    lanes = [lane for lane in network.lanes if lane.contract.traffic]
    nested = holes(network.hosts) if lanes else {}
    for lane in lanes:
        contract = lane.contract
        for prefix in prefixes_of(network.host_by_name[contract.dst]):
            for piece, service in product(without(prefix, nested.get(contract.dst, ())), contract.traffic):
                found[contract.src] += (ToLane(span(piece), port, lane.dscp) for port in _either_way(service))
    return found


def refusal(table: int, priority: int, host: Host, fields: Match, cause: Cause) -> Flow:
    """The flow that drops these frames of a host, and so counts them."""
    cookie = REFUSAL_COOKIE | cause << 32 | host.port
    return Flow(table, priority, joined(match(in_port=host.port), fields), cookie)


def refusal_of(cookie: int) -> tuple[int, int]:
    """The port and the cause in a refusal's cookie."""
    return cookie & PORT_MASK, cookie >> 32 & 0xFFF


def source_flows(
    host: Host,
    sources: Iterable[Span],
    holes: Collection[Span],
    options: PathOptions,
    layout: Layout,
    to_lanes: Collection[ToLane] = (),
) -> Iterator[Flow]:
    """ENTRY for a host's IP packets from `sources`. The `holes` in those come first for safety.

    A border counts as a router's hop, since routes between domains can loop while they settle. Named ports
    get no mark there: the neighbour has not metered what it did not mark.
    """
    entry, untagged = layout.first_table, match(vlan_vid=0)
    for hole in holes:
        yield refusal(entry, GENERAL - hole.lower, host, joined(untagged, hole.as_("src")), Cause.SOURCE)
    for own in sources:
        fields = joined(match(in_port=host.port), untagged, own.as_("src"))
        flow = Flow(entry, GENERAL - own.lower, fields, FIXED_COOKIE, goto=entry + Table.PATHS)
        yield flow._replace(actions=(("dec_ttl", 0),)) if host.border else flow
        yield from () if host.border else _named_traffic(flow, options)
        for to, port, dscp in (each for each in to_lanes if each.to.eth_type == own.eth_type):
            chosen = joined(fields, to.as_("dst")[1:], port)
            yield flow._replace(priority=flow.priority + 3, match=chosen, actions=(("ip_dscp", dscp),))
    yield refusal(entry, FALLBACK, host, (), Cause.PROTOCOL)
    for eth_type in (ARP, *families(host)):
        yield refusal(entry, FALLBACK + 1, host, match(eth_type=eth_type), Cause.SOURCE)
    for group in MULTICAST[: len(families(host))]:
        yield refusal(entry, FALLBACK + 2, host, group.as_("dst"), Cause.MULTICAST)
    yield refusal(entry, FALLBACK + 3, host, match(vlan_vid=(TAGGED, TAGGED)), Cause.VLAN)


def destination_refusals(host: Host, holes: Collection[Span], layout: Layout) -> Iterator[Flow]:
    """BEST_EFFORT for the packets of a host that no route takes. `holes` are those of the whole network."""
    table = layout.first_table + Table.BEST_EFFORT
    yield refusal(table, FALLBACK, host, (), Cause.DESTINATION)
    for hole in dict.fromkeys((*MULTICAST, *holes)):
        if hole.eth_type in families(host):
            cause = Cause.MULTICAST if hole in MULTICAST else Cause.DESTINATION
            yield refusal(table, GENERAL - hole.lower - 1, host, hole.as_("dst"), cause)


def _named_traffic(plain: Flow, options: PathOptions) -> Iterator[Flow]:
    """Variants of a flow that mark the named ports for the first path, unless the host chose another."""
    mark = (("ip_dscp", options.dscp[0]),)
    for service in options.traffic:
        for higher, port in enumerate(_either_way(service), 1):
            yield plain._replace(
                priority=plain.priority + higher, match=joined(plain.match, port), actions=mark
            )
    for dscp in options.dscps_in_use[1:] if options.traffic else ():
        yield plain._replace(priority=plain.priority + 3, match=joined(plain.match, match(ip_dscp=dscp)))


def _either_way(service: Service) -> Iterator[Match]:
    for end in ("src", "dst"):
        yield match(ip_proto=_PROTOCOLS[service.protocol], **{f"{service.protocol}_{end}": service.port})
