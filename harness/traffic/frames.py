"""Test frames. Scapy builds each stream's frame once; only the sequence number changes while sending."""

import struct

from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

from ...allocation import Network
from .streams import Stream

UDP_PORT = 9  # discard
# After the Ethernet, IPv4 and UDP headers: the run, the stream and the sequence number.
TAG = struct.Struct("!III")
TAG_OFFSET = 42
TOS_OFFSET = 15
SOURCE = slice(26, 30)


def build_frames(network: Network, stream: Stream) -> list[bytearray]:
    """The stream's frame in each of its disguises, with the tag still empty."""
    src, dst = network.host_by_name[stream.src], network.host_by_name[stream.dst]
    return [
        bytearray(
            bytes(
                Ether(src=disguise.src_mac or src.mac, dst=disguise.dst_mac or dst.mac)
                / IP(src=disguise.src_address or src.address, dst=dst.address, tos=stream.dscp << 2)
                # A checksum of 0 means none, so it stays right as the tag changes.
                / UDP(sport=UDP_PORT, dport=UDP_PORT, chksum=0)
                / bytes(stream.frame_bytes - TAG_OFFSET)
            )
        )
        for disguise in stream.disguises
    ]
