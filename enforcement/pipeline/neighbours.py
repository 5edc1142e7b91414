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

A host's further single addresses may be those of other *machines* behind its port, such as VMs.
One that uses another MAC address than the host gets `machine_flows`, which are learned too, and higher still.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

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
# No host's `mac` has it, so it tells the answers for a machine from all that is for a host.
_GROUP_BIT = 1 << 40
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
        yield from answers_for(singles_of(host), mac_of(host), layout)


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
    turning = _Returning(mac_of(host), mac_of(host), _firsts(singles_of(host))).turning
    for own in spans(host)[1:]:
        if own.eth_type == IPV4:
            asks = joined(untagged, match(eth_type=ARP, arp_op=ARP_REQUEST), own.field("arp_spa"))
            yield Flow(entry, GENERAL - own.lower, asks, FIXED_COOKIE, turning(asks), addresses)
    yield refusal(addresses, FALLBACK, host, match(eth_type=ARP), Cause.NEIGHBOUR)
    # An answer from somebody else's address shows the controller who is plugged in here.
    answering = refusal(entry, FALLBACK + 2, host, match(eth_type=ARP, arp_op=ARP_REPLY), Cause.SOURCE)
    yield answering._replace(actions=(("output", CONTROLLER),))
    # An answer to a host that checks its own address would tell it that the address is taken.
    for single in singles_of(host):
        yield Flow(addresses, SPECIFIC, joined(port, _asking_for(single)), FIXED_COOKIE)
    if host.address6:
        for kind in (_SOLICITS, _ADVERTISES):
            yield Flow(entry, _DISCOVERY, joined(untagged, kind), FIXED_COOKIE, turning(kind), addresses)
        yield refusal(addresses, _DISCOVERY, host, _SOLICITS, Cause.NEIGHBOUR)
        yield Flow(addresses, _DISCOVERY, joined(port, _ADVERTISES), FIXED_COOKIE)


def mac_flows(host: Host, used: int, layout: Layout) -> Iterator[Flow]:
    """The flows that hand frames to a host with the MAC address `used`, and notice when it has another."""
    learned = used != mac_of(host)
    cookie, higher = (LEARNED_COOKIE | host.port, _LEARNED_HIGHER) if learned else (FIXED_COOKIE, 0)
    named, renamed = match(eth_dst=mac_of(host)), (("eth_dst", used),) if learned else ()
    returning = _Returning(used, mac_of(host), _firsts(singles_of(host)))
    ways = [(GENERAL, match(eth_type=eth_type), (("output", host.port),)) for eth_type in families(host)]
    for priority, fields, actions in (*ways, *returning.deliveries()):
        table = layout.first_table + Table.DELIVER
        yield Flow(table, priority + higher, joined(named, fields), cookie, (*renamed, *actions))
    yield from _watching_flows(host, singles_of(host), returning, cookie, higher, layout)


def machine_flows(host: Host, used: int, singles: Sequence[Span], layout: Layout) -> Iterator[Flow]:
    """The learned flows for another machine behind a host's port, which has these of its single addresses."""
    entry, deliver = layout.first_table, layout.first_table + Table.DELIVER
    cookie, higher, port = LEARNED_COOKIE | host.port, 2 * _LEARNED_HIGHER, match(in_port=host.port)
    returning, renamed = _Returning(used, used | _GROUP_BIT, _firsts(singles)), ("eth_dst", used)
    for single in singles:
        fields = joined(match(eth_dst=mac_of(host)), single.as_("dst"))
        yield Flow(deliver, GENERAL + higher, fields, cookie, (renamed, ("output", host.port)))
    for priority, kind, actions in returning.deliveries():
        fields = joined(port, match(eth_dst=returning.label), kind)
        yield Flow(deliver, priority + higher, fields, cookie, (renamed, *actions))
    # Discovery also comes from link-local addresses, which only the MAC address ties to a machine.
    for kind in (_SOLICITS, _ADVERTISES) if IPV6 in returning.addresses else ():
        fields = joined(port, match(vlan_vid=0, eth_src=used), kind)
        yield Flow(entry, _ANSWER, fields, cookie, returning.turning(kind), entry + Table.ADDRESSES)
    yield from _watching_flows(host, singles, returning, cookie, higher, layout)


def learned_macs(flows: Iterable[Flow]) -> dict[tuple[int, Span | None], int]:
    """The MAC address that these learned flows hand packets to: by port, and address or None for the host."""
    found = {}
    for flow in flows:
        if [name for name, _ in flow.actions] == ["eth_dst", "output"] and flow.actions[1] != _BACK:
            fields = {name: value for name, value, _ in flow.match}
            address = fields.get("ipv4_dst", fields.get("ipv6_dst"))
            single = None if address is None else Span(fields["eth_type"], address, EXACT, 0)
            found[flow.cookie & PORT_MASK, single] = flow.actions[0][1]
    return found


def singles_of(host: Host) -> list[Span]:
    """A host's single addresses, beginning with its own."""
    return [own for own in spans(host) if own.mask == EXACT]


class _Returning(NamedTuple):
    """How answers get back to the machine with the MAC address `used`, and one address in each IP version.

    Its questions carry `label` as their destination from ENTRY to DELIVER.
    """

    used: int
    label: int
    addresses: dict[int, int]

    def turning(self, kind: Match) -> Actions:
        """Address a machine's frame to the machine itself. An advertisement's destination is still needed."""
        back = (("eth_dst", self.label),)
        return (*back, ("ipv6_dst", self.addresses[IPV6])) if set(_SOLICITS) <= set(kind) else back

    def deliveries(self) -> Iterator[tuple[int, Match, Actions]]:
        """For each kind of answer, a priority, its match, and what completes and sends it."""
        if IPV4 in self.addresses:
            asker = ("arp_tha", self.used), ("arp_tpa", self.addresses[IPV4])
            yield GENERAL, match(eth_type=ARP), (*asker, _BACK)
        if IPV6 in self.addresses:
            yield _DISCOVERY, _SOLICITS, (("ipv6_nd_target", self.addresses[IPV6]), *_BACK_UNMARKED)
            yield _DISCOVERY, _ADVERTISES, (("ipv6_dst", self.addresses[IPV6]), *_BACK_UNMARKED)


def _watching_flows(
    host: Host, singles: Iterable[Span], returning: _Returning, cookie: int, higher: int, layout: Layout
) -> Iterator[Flow]:
    """ENTRY for frames that speak for these addresses. From another MAC address, the controller sees them."""
    entry, addresses = layout.first_table, layout.first_table + Table.ADDRESSES
    for single in singles:
        signed = [match(eth_type=ARP, arp_spa=single.value)]
        if single.eth_type == IPV6:
            signed = [joined(kind, match(ipv6_src=single.value)) for kind in (_SOLICITS, _ADVERTISES)]
        for kind in signed:
            fields, turn = joined(match(in_port=host.port, vlan_vid=0), kind), returning.turning(kind)
            known = joined(fields, match(eth_src=returning.used))
            yield Flow(entry, _KNOWN + higher, known, cookie, turn, addresses)
            yield Flow(entry, _STRANGER + higher, fields, cookie, (("output", CONTROLLER), *turn), addresses)


def _firsts(singles: Sequence[Span]) -> dict[int, int]:
    return {single.eth_type: single.value for single in reversed(singles)}


def _asking_for(single: Span) -> Match:
    if single.eth_type == IPV4:
        return match(eth_type=ARP, arp_tpa=single.value)
    return joined(_SOLICITS, match(ipv6_nd_target=single.value))
