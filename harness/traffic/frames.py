"""Test frames. Scapy builds each stream's frames once; only the tag changes while sending.

No host may answer a test frame, as the answer could use up the meter of the path back. So TCP frames are
resets, and UDP frames have a checksum of 0. In IPv4 that means none, and a listener takes the frame; in IPv6
it is wrong, and the host drops the frame after it has been counted.
"""

import random
import socket
import struct
from typing import NamedTuple

from scapy.layers.inet import IP, TCP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether

from ...allocation import Network
from ..addresses import unnamed_port, version_of
from .streams import Disguise, Envelope, Stream

# After the Ethernet, IP and UDP or TCP headers: the run, the stream and the sequence number.
TAG = struct.Struct("!III")
# Not zeros, which a fault may well write.
_FILLING = random.Random(0).randbytes(2**16)
_IPV4, _IPV6 = b"\x08\x00", b"\x86\xdd"


class Headers(NamedTuple):
    """What is read from an IP packet that may be a test frame."""

    dscp: int
    source: bytes
    tag_offset: int


def read_headers(frame: bytes | bytearray) -> Headers | None:
    """The headers of a frame, or None if it is not IP."""
    if frame[12:14] == _IPV4 and len(frame) >= 34:
        dscp, source, protocol, end = frame[15] >> 2, frame[26:30], frame[23], 34
    elif frame[12:14] == _IPV6 and len(frame) >= 54:
        dscp, source, protocol, end = int.from_bytes(frame[14:16]) >> 6 & 63, frame[22:38], frame[20], 54
    else:
        return None
    return Headers(dscp, bytes(source), end + (20 if protocol == socket.IPPROTO_TCP else 8))


def is_intact(frame: bytes, sent: bytes | bytearray, tag_offset: int, *, routed: bool) -> bool:
    """Whether a frame is the one `sent`, but for its MAC addresses, tag and DSCP, and if `routed` its TTL."""
    rest = tag_offset + TAG.size
    if frame[rest:] != sent[rest:]:
        return False
    if frame[12:tag_offset] == sent[12:tag_offset]:
        return True
    found, wanted = bytearray(frame[:tag_offset]), sent[:tag_offset]
    if sent[12:14] == _IPV4:
        # The 16-bit words of a header add up to 0 modulo 65,535, and so does the header as one number.
        if int.from_bytes(found[14:34]) % 0xFFFF:
            return False
        found[15], found[24:26], ttl = found[15] & 3 | wanted[15] & 0xFC, wanted[24:26], 22
    else:
        found[14], found[15], ttl = (
            found[14] & 0xF0 | wanted[14] & 0xF,
            found[15] & 0x3F | wanted[15] & 0xC0,
            21,
        )
    if routed:
        found[ttl] = max(found[ttl], wanted[ttl])
    return found[12:] == wanted[12:]


def build_frames(network: Network, stream: Stream) -> list[bytearray]:
    """The stream's frames in the order in which they take turns, with the tag still empty."""
    return [
        _build_frame(network, stream, disguise, envelope, turn)
        for turn, envelope in enumerate(stream.envelopes)
        for disguise in stream.disguises
    ]


def _build_frame(
    network: Network, stream: Stream, disguise: Disguise, envelope: Envelope, turn: int
) -> bytearray:
    src, dst = network.host_by_name[stream.src], network.host_by_name[stream.dst]
    target = envelope.dst_address or dst.address
    false = [
        address
        for address in (disguise.src_address, *disguise.more_sources)
        if address and version_of(address) == envelope.version
    ]
    source = false[turn % len(false)] if false else envelope.src_address or src.address
    tos = stream.dscp << 2 if envelope.marked else 0
    sport, dport = envelope.ports or (unnamed_port(network),) * 2
    headers = (
        Ether(src=disguise.src_mac or src.mac, dst=disguise.dst_mac or dst.mac)
        / (
            IP(src=source, dst=target, tos=tos)
            if envelope.version == 4
            else IPv6(src=source, dst=target, tc=tos)
        )
        / (
            TCP(sport=sport, dport=dport, flags="R")
            if envelope.protocol == "tcp"
            else UDP(sport=sport, dport=dport, chksum=0)
        )
    )
    return bytearray(bytes(headers / _FILLING[: stream.frame_bytes - envelope.header_bytes]))
