"""How a host finds its neighbours with nothing flooded and no controller, and how frames find the host.

A switch answers for every single address of another host, with that host's `mac`. It cannot do so for a
larger prefix, because OpenFlow 1.3 cannot copy the address from the question into the answer.

An ARP request becomes its reply by setting fields. An IPv6 solicitation cannot become an advertisement in
that way, since no field holds the flags or the option's type. So the host is made to write the advertisement:

1. Host A solicits B. The switch sends that back as B soliciting A, from which A learns B's MAC address.
2. A advertises itself to B. The switch sends that back as B advertising itself, which confirms it.

Only `mac_flows` know which MAC address a host really uses. For the `mac` of the file they are part of the
target. For any other they are *learned*: the same flows once more, a little higher, under a cookie of their
own. Either way, a host that speaks for its address from another MAC address is copied to the controller.
"""

from collections.abc import Iterable, Iterator

from ...allocation import Host
from ...devices.queues import DISCOVERY_MAC
from ..rules import EXACT, Actions, Flow, Match, match
from .admission import refusal
from .matching import Span, families, joined, mac_of, spans
from .tables import (
    ARP,
    CONTROLLER,
    FALLBACK,
    FIXED_COOKIE,
    GENERAL,
    IN_PORT,
    IPV4,
    IPV6,
    LEARNED_COOKIE,
    PORT_MASK,
    SPECIFIC,
    Cause,
    Layout,
    Table,
)

ARP_REQUEST, ARP_REPLY = 1, 2
ICMPV6, SOLICITATION, ADVERTISEMENT = 58, 135, 136

_SOLICITS = match(eth_type=IPV6, ip_proto=ICMPV6, icmpv6_type=SOLICITATION)
_ADVERTISES = match(eth_type=IPV6, ip_proto=ICMPV6, icmpv6_type=ADVERTISEMENT)
# Priorities. Discovery is IPv6 too, and so stands above all flows for plain packets.
_DISCOVERY, _ANSWER, _STRANGER, _KNOWN = range(GENERAL + 100, GENERAL + 500, 100)
_LEARNED_HIGHER = 500
# Answers name no queue, so that the port's filters can let them pass both: a flood must not starve them.
_BACK = ("output", IN_PORT)
DISCOVERY_SOURCE = int(DISCOVERY_MAC.replace(":", ""), 16)
# Discovery passes no meter, and some queues sort by DSCP.
_BACK_UNMARKED = ("ip_dscp", 0), _BACK


def answer_flows(hosts: Iterable[Host], layout: Layout) -> Iterator[Flow]:
    """ADDRESSES on every switch with hosts: the answers for all of these."""
    addresses = layout.first_table + Table.ADDRESSES
    yield Flow(addresses, _ANSWER, match(eth_type=ARP, arp_op=ARP_REPLY), FIXED_COOKIE)
    for host in hosts:
        yield from answers_for(_singles(host), mac_of(host), layout)


def answers_for(singles: Iterable[Span], mac: int, layout: Layout) -> Iterator[Flow]:
    """The flows that give `mac` as the answer for these single addresses."""
    addresses, deliver = layout.first_table + Table.ADDRESSES, layout.first_table + Table.DELIVER
    for single in singles:
        address, asks = single.value, _asking_for(single)
        if single.eth_type == IPV4:
            answer = (("eth_src", mac), ("arp_op", ARP_REPLY), ("arp_sha", mac), ("arp_spa", address))
            yield Flow(addresses, GENERAL, asks, FIXED_COOKIE, answer, deliver)
            continue
        sender = ("eth_src", DISCOVERY_SOURCE), ("ipv6_src", address)
        yield Flow(addresses, _ANSWER, asks, FIXED_COOKIE, (*sender, ("ipv6_nd_sll", mac)), deliver)
        tells = joined(_ADVERTISES, match(ipv6_dst=address))
        confirms = (*sender, ("ipv6_nd_target", address), ("ipv6_nd_tll", mac))
        yield Flow(addresses, _ANSWER, tells, FIXED_COOKIE, confirms, deliver)


def question_flows(host: Host, layout: Layout) -> Iterator[Flow]:
    """The way of one host's questions to the answers, and the end of those that get none."""
    entry, addresses = layout.first_table, layout.first_table + Table.ADDRESSES
    port, untagged = match(in_port=host.port), match(in_port=host.port, vlan_vid=0)
    for own in spans(host)[1:]:
        if own.eth_type == IPV4:
            asks = joined(untagged, match(eth_type=ARP, arp_op=ARP_REQUEST), own.field("arp_spa"))
            yield Flow(entry, GENERAL - own.lower, asks, FIXED_COOKIE, _turning(host, asks), addresses)
    yield refusal(addresses, FALLBACK, host, match(eth_type=ARP), Cause.NEIGHBOUR)
    # An answer to a host that checks its own address would tell it that the address is taken.
    for single in _singles(host):
        yield Flow(addresses, SPECIFIC, joined(port, _asking_for(single)), FIXED_COOKIE)
    if host.address6:
        for kind in (_SOLICITS, _ADVERTISES):
            yield Flow(
                entry, _DISCOVERY, joined(untagged, kind), FIXED_COOKIE, _turning(host, kind), addresses
            )
        yield refusal(addresses, _DISCOVERY, host, _SOLICITS, Cause.NEIGHBOUR)
        yield Flow(addresses, _DISCOVERY, joined(port, _ADVERTISES), FIXED_COOKIE)


def mac_flows(host: Host, used: int, layout: Layout) -> Iterator[Flow]:
    """The flows that hand frames to a host with the MAC address `used`, and notice when it has another."""
    entry, deliver = layout.first_table, layout.first_table + Table.DELIVER
    learned, (address, *others) = used != mac_of(host), spans(host)
    cookie, higher = (LEARNED_COOKIE | host.port, _LEARNED_HIGHER) if learned else (FIXED_COOKIE, 0)
    named, renamed = match(eth_dst=mac_of(host)), (("eth_dst", used),) if learned else ()

    def delivering(priority: int, fields: Match, *actions: tuple[str, int]) -> Flow:
        return Flow(deliver, priority + higher, joined(named, fields), cookie, (*renamed, *actions))

    for eth_type in families(host):
        yield delivering(GENERAL, match(eth_type=eth_type), ("output", host.port))
    yield delivering(GENERAL, match(eth_type=ARP), ("arp_tha", used), ("arp_tpa", address.value), _BACK)
    signed = [match(eth_type=ARP, arp_spa=address.value)]
    if host.address6:
        address6 = others[0].value
        yield delivering(_DISCOVERY, _SOLICITS, ("ipv6_nd_target", address6), *_BACK_UNMARKED)
        yield delivering(_DISCOVERY, _ADVERTISES, ("ipv6_dst", address6), *_BACK_UNMARKED)
        signed += [joined(kind, match(ipv6_src=address6)) for kind in (_SOLICITS, _ADVERTISES)]
    for kind in signed:
        fields, turn = joined(match(in_port=host.port, vlan_vid=0), kind), _turning(host, kind)
        known, addresses = joined(fields, match(eth_src=used)), entry + Table.ADDRESSES
        yield Flow(entry, _KNOWN + higher, known, cookie, turn, addresses)
        yield Flow(entry, _STRANGER + higher, fields, cookie, (("output", CONTROLLER), *turn), addresses)


def learned_macs(flows: Iterable[Flow]) -> dict[int, int]:
    """For each port, the MAC address that these learned flows hand its IPv4 packets to."""
    return {
        flow.cookie & PORT_MASK: flow.actions[0][1]
        for flow in flows
        if ("eth_type", IPV4, EXACT) in flow.match
        and [name for name, _ in flow.actions] == ["eth_dst", "output"]
    }


def _singles(host: Host) -> list[Span]:
    return [own for own in spans(host) if own.mask == EXACT]


def _asking_for(single: Span) -> Match:
    if single.eth_type == IPV4:
        return match(eth_type=ARP, arp_tpa=single.value)
    return joined(_SOLICITS, match(ipv6_nd_target=single.value))


def _turning(host: Host, kind: Match) -> Actions:
    """Address a host's frame to the host itself. An advertisement's destination is still needed."""
    back = (("eth_dst", mac_of(host)),)
    return (*back, ("ipv6_dst", spans(host)[1].value)) if set(_SOLICITS) <= set(kind) else back
