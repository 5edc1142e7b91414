"""Whose an IP address is, and which addresses are worth trying.

This is a longest match of the harness's own, so that a mistake in the switches' is not made twice.
"""

from collections.abc import Iterator
from functools import cache
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network
from itertools import chain, count, zip_longest

from ..allocation import Host, Network, Plan, PlannedPath, Service

_Address = IPv4Address | IPv6Address
_Prefix = IPv4Network | IPv6Network

# These are nobody's, whatever prefix lies around them.
_RESERVED = ("0.0.0.0/8", "127.0.0.0/8", "224.0.0.0/3", "::/127", "fe80::/10", "ff00::/8")
# Ordinary addresses that few networks will use, and then one of each reserved kind.
_FAR_AWAY = {
    4: ("192.0.2.255", "198.51.100.77", "127.0.0.1", "0.0.0.1", "224.0.0.5", "255.255.255.255"),
    6: ("2001:db8:ffff::77", "3fff::77", "fe80::77", "::1", "ff02::1"),
}
_DISCARD_PORT = 9


def version_of(address: str) -> int:
    """4 or 6."""
    return 6 if ":" in address else 4


def versions(*hosts: Host) -> tuple[int, ...]:
    """The versions of IP that all of these hosts have."""
    return (4, 6) if all(host.address6 for host in hosts) else (4,)


def own_address(host: Host, version: int) -> str:
    """The address of the host's own device."""
    return host.address if version == 4 else host.address6


def unnamed_port(network: Network, first: int = _DISCARD_PORT) -> int:
    """The lowest port from `first` on that has no guarantee of its own, in TCP or UDP."""
    of_lanes = (service for contract in network.paths.require for service in contract.traffic)
    named = {service.port for service in (*network.paths.traffic, *of_lanes)}
    return next(port for port in count(first) if port not in named)


class AddressBook:
    """The addresses and prefixes of a network's hosts. Each answer is worked out once."""

    def __init__(self, network: Network) -> None:
        self._hosts = network.hosts
        self._owners: dict[_Prefix, str | None] = {
            ip_network(text): host.name
            for host in network.hosts
            for text in (host.address, host.address6, *host.prefixes)
            if text
        }
        self._owners |= dict.fromkeys(map(ip_network, _RESERVED))
        self._lengths = {
            version: sorted({p.prefixlen for p in self._owners if p.version == version}, reverse=True)
            for version in (4, 6)
        }
        self.samples, self.edges = cache(self._samples), cache(self._edges)
        self.false_sources = cache(self._false_sources)

    def owner(self, address: str) -> str | None:
        """The name of the host that the address leads to, if any."""
        prefix = self._longest_match(ip_address(address))
        return None if prefix is None else self._owners[prefix]

    def nobodys(self, version: int) -> list[str]:
        """Addresses that lead to no host."""
        return [address for address in _FAR_AWAY[version] if not self.owner(address)]

    def _samples(self, host: Host, version: int) -> list[str]:
        """The host's own address, and one in each of its prefixes."""
        inside = (next(self._inside(prefix), None) for prefix in _prefixes(host, version))
        return [own_address(host, version), *filter(None, inside)]

    def _edges(self, host: Host, version: int) -> list[str]:
        """The samples, and the ends of each prefix, where a wrong length would show."""
        ends = (str(prefix[end]) for prefix in _prefixes(host, version) for end in (0, -1))
        own = (address for address in ends if self.owner(address) == host.name)
        return list(dict.fromkeys((*self.samples(host, version), *own)))

    def _false_sources(self, host: Host, version: int) -> list[str]:
        """Addresses that the host may not send from. Each kind comes up among the first few."""
        # A neighbour on the same switch has meters there to steal from.
        others = [other for other in self._hosts if other.name != host.name and own_address(other, version)]
        others.sort(key=lambda other: other.switch != host.switch)
        theirs = [self.samples(other, version) for other in others]
        own = _prefixes(host, version)
        kinds = (
            [samples[0] for samples in (*theirs[:2], *theirs[-1:])],
            [address for samples in theirs for address in samples[1:]],
            [text for text in chain(*theirs) if any(ip_address(text) in prefix for prefix in own)],
            self.nobodys(version),
            [str(address) for prefix in own for address in _beside(prefix)],
        )
        mixed = dict.fromkeys(filter(None, chain(*zip_longest(*kinds))))
        return [address for address in mixed if self.owner(address) != host.name]

    def _inside(self, prefix: _Prefix) -> Iterator[str]:
        """Addresses whose longest match is this prefix. If there is any, one lies at some prefix's edge."""
        usual = ip_address(_FAR_AWAY[prefix.version][1]), prefix[min(1, prefix.num_addresses - 1)]
        edges = (address for other in self._owners for address in _beside(other))
        for address in chain(usual, (prefix[0],), edges):
            if address in prefix and self._longest_match(address) == prefix:
                yield str(address)

    def _longest_match(self, address: _Address) -> _Prefix | None:
        around = (ip_network((address, length), strict=False) for length in self._lengths[address.version])
        return next((prefix for prefix in around if prefix in self._owners), None)


def _prefixes(host: Host, version: int) -> list[_Prefix]:
    return [ip_network(text) for text in host.prefixes if version_of(text) == version]


def _beside(prefix: _Prefix) -> Iterator[_Address]:
    """The addresses right before and after a prefix."""
    if int(prefix[0]):
        yield prefix[0] - 1
    if int(prefix[-1]) + 1 < 2**prefix.max_prefixlen:
        yield prefix[-1] + 1


def lane_choices(plan: Plan) -> dict[tuple[str, str, int], PlannedPath]:
    """The metered paths in lanes' places, by their hosts and by each code point that chooses one."""
    network = plan.network
    lanes = {(lane.contract.src, lane.contract.dst, lane.rank): lane.contract for lane in network.lanes}
    return {
        (path.src, path.dst, dscp): path
        for path in (plan.paths if lanes else ())
        if path.meter_kbps and (contract := lanes.get((path.src, path.dst, path.rank)))
        for dscp in network.paths.dscps_of(contract)
    }


def lane_services(network: Network, src: str, dst: str) -> dict[Service, int]:
    """The ports that a pair's lanes name, each with its lane's code point."""
    lanes = (lane for lane in network.lanes if (lane.contract.src, lane.contract.dst) == (src, dst))
    return {service: lane.dscp for lane in lanes for service in lane.contract.traffic}
