"""The frames that ask a host for its MAC address, and the reading of what it says.

A host that changes its MAC address need not tell anybody, so it is asked. The question comes in the name of
the host with the most similar address, which it most likely has a route to. One from 0.0.0.0 or :: would need
no name, but a host that is just checking its address would take it for a rival, and give the address up.
A domain's only host is asked in the name of a link-local IPv4 address.
"""

from bisect import bisect, insort
from collections.abc import Sequence
from struct import pack

from ...allocation import Host
from ...enforcement.pipeline import ARP, IPV4, IPV6
from ...enforcement.pipeline.matching import Span, families, mac_of, spans
from ...enforcement.pipeline.neighbours import (
    ADVERTISEMENT,
    ARP_REQUEST,
    DISCOVERY_SOURCE,
    ICMPV6,
    SOLICITATION,
    singles_of,
)
from ...enforcement.pipeline.tables import OUTSIDE_MAC
from ...enforcement.rules import EXACT

_SOLICITED_NODE = 0xFF02 << 112 | 0x1FF << 24
# 169.254.0.1, which no host may choose for itself (RFC 3927), so the question spoils nobody's ARP entry.
_NOBODY = 0xA9FE_0001
_SOURCE_OPTION = b"\x01\x01"


def questions(hosts: Sequence[Host]) -> dict[str, list[bytes]]:
    """For each host, by name, a frame for each of its single addresses that makes the owner speak."""
    askers: dict[int, list[tuple[int, int]]] = {IPV4: [], IPV6: []}
    for n, host in enumerate(hosts):
        for own in own_addresses(host):
            insort(askers[own.eth_type], (own.value, n))
    frames: dict[str, list[bytes]] = {host.name: [] for host in hosts}
    for n, host in enumerate(hosts):
        for single in singles_of(host):
            rising = askers[single.eth_type]
            place = bisect(rising, (single.value, n))
            near = [(value ^ single.value, value, m) for value, m in rising[max(0, place - 2) : place + 2]]
            for _, value, m in sorted(each for each in near if each[2] != n)[:1]:
                ask = _arp_request if single.eth_type == IPV4 else _solicitation
                frames[host.name].append(ask(mac_of(hosts[m]).to_bytes(6), value, single.value))
            if len(hosts) == 1 and single.eth_type == IPV4:
                frames[host.name].append(_arp_request(OUTSIDE_MAC.to_bytes(6), _NOBODY, single.value))
    return frames


def own_addresses(host: Host) -> tuple[Span, ...]:
    """The addresses of the host's own device."""
    return spans(host)[: len(families(host))]


def arp_sender(frame: bytes) -> int | None:
    """The IPv4 address that an ARP frame speaks for."""
    return int.from_bytes(frame[28:32]) if int.from_bytes(frame[12:14]) == ARP else None


def claim_in(frame: bytes, host: Host) -> tuple[Span | None, int] | None:
    """The single address of `host` that a frame speaks for, or None for its own, and the frame's source.

    Nothing, unless a device can have that source.
    """
    source, eth_type = int.from_bytes(frame[6:12]), int.from_bytes(frame[12:14])
    discovers = frame[20:21] == bytes([ICMPV6]) and int.from_bytes(frame[54:55]) in (
        SOLICITATION,
        ADVERTISEMENT,
    )
    if (address := arp_sender(frame)) is not None:
        single = Span(IPV4, address, EXACT, 0)
    elif eth_type == IPV6 and discovers:
        single = Span(IPV6, int.from_bytes(frame[22:38]), EXACT, 0)
    else:
        return None
    if single not in spans(host) or not source or frame[6] & 1:
        return None
    return None if single in own_addresses(host) else single, source


def _arp_request(mac: bytes, asker: int, address: int) -> bytes:
    head = pack("!HHHBBH", ARP, 1, IPV4, 6, 4, ARP_REQUEST)
    return b"\xff" * 6 + mac + head + mac + asker.to_bytes(4) + bytes(6) + address.to_bytes(4)


def _solicitation(mac: bytes, asker: int, address: int) -> bytes:
    target = address.to_bytes(16)
    group = (_SOLICITED_NODE | int.from_bytes(target[-3:])).to_bytes(16)
    ends, body = asker.to_bytes(16) + group, bytes(4) + target + _SOURCE_OPTION + mac
    length = 4 + len(body)
    # The Internet checksum is the negated sum of 16-bit words modulo 65,535, and so of the bytes as one
    # number.
    checksum = -(int.from_bytes(ends + body) + length + ICMPV6 + (SOLICITATION << 8)) % 0xFFFF
    ethernet = b"\x33\x33" + group[-4:] + DISCOVERY_SOURCE.to_bytes(6) + pack("!H", IPV6)
    return (
        ethernet
        + pack("!IHBB", 6 << 28, length, ICMPV6, 255)
        + ends
        + pack("!BxH", SOLICITATION, checksum)
        + body
    )
