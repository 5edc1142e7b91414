"""Hosts and prefixes as match fields.

OpenFlow has no longest match, only priorities. So a flow for a prefix stands `STEP` lower for each bit that
the prefix lacks of a whole address, which leaves room between two lengths for variants of a flow.
"""

from functools import lru_cache
from ipaddress import ip_network
from typing import Literal, NamedTuple

from ...allocation import Host
from ...allocation.model.addresses import EVERYTHING, Prefix, prefixes_of
from ..rules import EXACT, Match
from .tables import IPV4, IPV6

STEP = 4


class Span(NamedTuple):
    """A prefix as numbers. Its flows stand `lower` than those of a single address."""

    eth_type: int
    value: int
    mask: int
    lower: int

    def field(self, name: str) -> Match:
        """The match of one field on this prefix. Switches report no field for a default route."""
        return ((name, self.value, self.mask),) if self.mask else ()

    def as_(self, end: Literal["src", "dst"]) -> Match:
        """The match of a packet's source or destination on this prefix."""
        version = "ipv4" if self.eth_type == IPV4 else "ipv6"
        return ("eth_type", self.eth_type, EXACT), *self.field(f"{version}_{end}")


def span(prefix: Prefix) -> Span:
    """A prefix as numbers."""
    missing = prefix.max_prefixlen - prefix.prefixlen
    mask = int(prefix.netmask) if missing else EXACT
    return Span(IPV4 if prefix.version == 4 else IPV6, int(prefix.network_address), mask, STEP * missing)


@lru_cache(maxsize=2**10)  # The hosts of the largest network. Each reload can bring new ones.
def spans(host: Host) -> tuple[Span, ...]:
    """All that leads to a host: first its IPv4 address, then its IPv6 address if it has one.

    Anything may lead to a border.
    """
    return tuple(map(span, EVERYTHING if host.border else prefixes_of(host)))


def families(host: Host) -> tuple[int, ...]:
    """The EtherTypes of the IP versions that a host speaks."""
    return (IPV4, IPV6) if host.address6 or host.border else (IPV4,)


def mac_of(host: Host) -> int:
    """The MAC address that the network file gives a host."""
    return int(host.mac.replace(":", ""), 16)


def joined(*parts: Match) -> Match:
    """The match on all of these."""
    return tuple(sorted(field for part in parts for field in part))


MULTICAST = span(ip_network("224.0.0.0/3")), span(ip_network("ff00::/8"))
"""With IPv4's broadcast address."""
