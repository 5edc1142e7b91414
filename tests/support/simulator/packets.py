"""Packets as fields by name, and packed into one integer, which a flow matches with one `and`."""

from functools import cache
from ipaddress import IPv4Address, ip_address

IPV4, IPV6 = 0x0800, 0x86DD
# The everyday fields come first, which keeps most packets short. Any other gets 128 bits after them.
_BITS = {"ip_dscp": 8, "eth_type": 16, "vlan_vid": 16, "in_port": 32, "ipv4_src": 32, "ipv4_dst": 32}
_BITS |= {"eth_src": 48, "eth_dst": 48, "metadata": 64}


@cache
def place(name):
    """How far up a field stands, and its mask there."""
    bits = _BITS.setdefault(name, 128)
    shift = sum(list(_BITS.values())[: list(_BITS).index(name)])
    return shift, (1 << bits) - 1 << shift


def with_field(packed, name, value, mask=-1):
    shift, whole = place(name)
    mask = mask << shift & whole
    return packed & ~mask | value << shift & mask


def field(packed, name):
    shift, whole = place(name)
    return (packed & whole) >> shift


def pack(fields):
    packed = 0
    for name, value in fields.items():
        packed = with_field(packed, name, value)
    return packed


def address(host):
    return int(IPv4Address(host.address))


def mac(host):
    return int(host.mac.replace(":", ""), 16)


def packet(src, dst, dscp=0, **others):
    """An IPv4 packet from one host to another."""
    own = {"eth_src": mac(src), "eth_dst": mac(dst), "eth_type": IPV4, "vlan_vid": 0, "ip_dscp": dscp}
    return own | {"ipv4_src": address(src), "ipv4_dst": address(dst)} | others


def between(source, destination, dscp=0, **others):
    """A packet from one IP address to another, in either version."""
    source, destination = ip_address(source), ip_address(destination)
    ends = {f"ipv{source.version}_src": int(source), f"ipv{source.version}_dst": int(destination)}
    return {"eth_type": IPV4 if source.version == 4 else IPV6, "vlan_vid": 0, "ip_dscp": dscp} | ends | others
