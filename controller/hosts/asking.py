"""The frames that ask a host for its MAC address, and the reading of what it says.

A host that changes its MAC address need not tell anybody, so it is asked. The question comes in the name of
the host with the most similar address, which it most likely has a route to. One from 0.0.0.0 or :: would need
no name, but a host that is just checking its address would take it for a rival, and give the address up.
"""

from collections.abc import Iterator, Sequence
from struct import pack

from ...allocation import Host
from ...enforcement.pipeline import ARP, IPV4, IPV6
from ...enforcement.pipeline.matching import mac_of, spans
from ...enforcement.pipeline.neighbours import (
    ADVERTISEMENT,
    ARP_REQUEST,
    DISCOVERY_SOURCE,
    ICMPV6,
    SOLICITATION,
)

_SOLICITED_NODE = 0xFF02 << 112 | 0x1FF << 24
_SOURCE_OPTION = b"\x01\x01"


def questions(hosts: Sequence[Host]) -> dict[str, list[bytes]]:
    """For each host, by name, the frames that make it speak."""
    frames: dict[str, list[bytes]] = {host.name: [] for host in hosts}
    for host, asker in _with_nearest(hosts, 0):
        frames[host.name].append(_arp_request(asker, host))
    for host, asker in _with_nearest([host for host in hosts if host.address6], 1):
        frames[host.name].append(_solicitation(asker, host))
    return frames


def mac_in(frame: bytes, host: Host) -> int | None:
    """The source of a frame in which `host` speaks for its own address, if a device can have it."""
    source, eth_type = int.from_bytes(frame[6:12]), int.from_bytes(frame[12:14])
    if eth_type == ARP:
        signed = frame[28:32] == _address(host, 0)
    else:
        discovers = frame[20:21] == bytes([ICMPV6]) and int.from_bytes(frame[54:55]) in (
            SOLICITATION,
            ADVERTISEMENT,
        )
        signed = eth_type == IPV6 and discovers and bool(host.address6) and frame[22:38] == _address(host, 1)
    return source if signed and source and not frame[6] & 1 else None


def _with_nearest(hosts: Sequence[Host], which: int) -> Iterator[tuple[Host, Host]]:
    """Each host, with the other whose address shares the most leading bits with its own."""
    rising = sorted((spans(host)[which].value, n) for n, host in enumerate(hosts))
    for place, (value, n) in enumerate(rising if len(rising) > 1 else ()):
        beside = [*rising[max(0, place - 1) : place], *rising[place + 1 : place + 2]]
        yield hosts[n], hosts[min((other ^ value, m) for other, m in beside)[1]]


def _address(host: Host, which: int) -> bytes:
    return spans(host)[which].value.to_bytes(16 if which else 4)


def _arp_request(asker: Host, host: Host) -> bytes:
    mac = mac_of(asker).to_bytes(6)
    head = pack("!HHHBBH", ARP, 1, IPV4, 6, 4, ARP_REQUEST)
    return b"\xff" * 6 + mac + head + mac + _address(asker, 0) + bytes(6) + _address(host, 0)


def _solicitation(asker: Host, host: Host) -> bytes:
    mac, target = mac_of(asker).to_bytes(6), _address(host, 1)
    group = (_SOLICITED_NODE | int.from_bytes(target[-3:])).to_bytes(16)
    ends, body = _address(asker, 1) + group, bytes(4) + target + _SOURCE_OPTION + mac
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
