"""The packets to trace between two hosts, in the words of `ovs-ofctl`."""

from collections.abc import Iterator
from itertools import cycle, product
from typing import NamedTuple

from ...allocation import Host, Network
from ..addresses import AddressBook, lane_services, own_address, unnamed_port, version_of, versions

# Beyond this many for a pair and a version of IP, the pairs of a host take turns.
_MOST_ENDS = 8


class Packet(NamedTuple):
    """An IP packet. `kind` is all that it is besides its addresses and code point, as written for IPv4."""

    src: Host
    dst: Host
    source: str
    target: str
    kind: str
    dscp: int

    @property
    def target_field(self) -> str:
        """What Open vSwitch calls its destination address."""
        return "nw_dst" if version_of(self.target) == 4 else "ipv6_dst"

    def text(self) -> str:
        """The packet, for a trace."""
        kind, addresses = self.kind, f"nw_src={self.source},nw_dst={self.target}"
        if version_of(self.target) == 6:
            protocol, comma, rest = kind.partition(",")
            kind = ("ipv6" if protocol == "ip" else f"{protocol}6") + comma + rest
            addresses = addresses.replace("nw_", "ipv6_")
        macs = f"dl_src={self.src.mac},dl_dst={self.dst.mac}"
        return f"{kind},{macs},{addresses},nw_tos={self.dscp << 2},nw_ttl=64"


class Packets:
    """Makes the packets of a network. `plain_kinds` have no named port, and `named_kinds` have one each."""

    def __init__(self, network: Network) -> None:
        self.book = AddressBook(network)
        low, web, high = (unnamed_port(network, first) for first in (9, 443, 40000))
        self.plain_kinds = (
            _ports("udp", low, low),
            f"{_ports('tcp', high, web)},nw_ecn=2",
            "icmp",
            "udp,nw_frag=later",
            "ip,nw_proto=47,nw_ecn=3",
        )
        named = [(service.protocol, service.port) for service in network.paths.traffic]
        self.named_kinds = tuple(_both_ways(named, high))
        # The other protocol's port of the same number, and the next port, must gain nothing.
        near = [(protocol, port) for protocol in ("tcp", "udp") for _, port in named]
        near += [(protocol, port ^ 1) for protocol, port in named]
        # A lane's port is for its own pair alone.
        near += dict.fromkeys((s.protocol, s.port) for each in network.paths.require for s in each.traffic)
        self.near_kinds = tuple(_both_ways([each for each in near if each not in named], high))
        self._network, self._high, self._turn = network, high, 0

    def of_lane(self, src: Host, dst: Host, dscp: int | None = None) -> tuple[str, ...]:
        """The kinds with a port of the pair's lane that has this code point, or of any of its lanes."""
        services = lane_services(self._network, src.name, dst.name).items()
        return tuple(
            _both_ways([(s.protocol, s.port) for s, code in services if dscp in (None, code)], self._high)
        )

    def beside_lanes(self, src: Host, dst: Host, kinds: tuple[str, ...]) -> tuple[str, ...]:
        """Those of `kinds` that none of the pair's lanes takes."""
        taken = self.of_lane(src, dst) if kinds else ()
        return tuple(kind for kind in kinds if kind not in taken)

    def plain(self, src: Host, dst: Host, dscp: int, kind: str) -> Packet:
        """An IPv4 packet between the hosts' own addresses."""
        return Packet(src, dst, src.address, dst.address, kind, dscp)

    def of_every_address(self, src: Host, dst: Host, dscp: int) -> Iterator[Packet]:
        """Packets over IPv6 and over the hosts' prefixes, if they have any, with the plain kinds in turn."""
        ends = [each for version in versions(src, dst) for each in self._ends(src, dst, version)]
        for source, target in ends:
            self._turn += 1
            if (source, target) != (src.address, dst.address):
                yield Packet(
                    src, dst, source, target, self.plain_kinds[self._turn % len(self.plain_kinds)], dscp
                )

    def of_kinds(self, src: Host, dst: Host, dscp: int, kinds: tuple[str, ...]) -> Iterator[Packet]:
        """Each kind in each version of IP, with the hosts' addresses in turn."""
        for version in versions(src, dst) if kinds else ():
            for kind, ends in zip(kinds, cycle(self._ends(src, dst, version))):
                yield Packet(src, dst, *ends, kind, dscp)

    def forged(self, src: Host, dst: Host, dscp: int) -> Iterator[Packet]:
        """Packets from addresses that do not lead back to `src`, without a named port and with one."""
        for version in versions(dst):
            sources = self.book.false_sources(src, version)[: 4 * _MOST_ENDS]
            for source, kind in product(sources, (self.plain_kinds[0], *self.named_kinds[:2])):
                yield Packet(src, dst, source, own_address(dst, version), kind, dscp)

    def for_nobody(self, src: Host, dscp: int) -> Iterator[Packet]:
        """Packets to addresses that lead to no host."""
        for version in versions(src):
            for target in self.book.nobodys(version):
                yield Packet(src, src, own_address(src, version), target, self.plain_kinds[0], dscp)

    def _ends(self, src: Host, dst: Host, version: int) -> list[tuple[str, str]]:
        sources, targets = self.book.edges(src, version), self.book.edges(dst, version)
        count = min(max(len(sources), len(targets)), _MOST_ENDS)
        turns = range(self._turn, self._turn + count)
        self._turn += 1
        return [(sources[n % len(sources)], targets[n % len(targets)]) for n in turns]


def _ports(protocol: str, source: int, target: int) -> str:
    return f"{protocol},{protocol}_src={source},{protocol}_dst={target}"


def _both_ways(services: list[tuple[str, int]], other: int) -> Iterator[str]:
    for protocol, port in services:
        yield from (_ports(protocol, other, port), _ports(protocol, port, other))
