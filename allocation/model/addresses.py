"""Which host an IP address belongs to: the one with the longest prefix that holds it."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from ipaddress import IPv4Network, IPv6Network, ip_network

from .records import Host

Prefix = IPv4Network | IPv6Network

# "This network", loopback, link-local IPv6, multicast and broadcast. Not even a default route leads there.
NOT_ROUTED: tuple[Prefix, ...] = tuple(
    map(ip_network, ("0.0.0.0/8", "127.0.0.0/8", "224.0.0.0/3", "::/127", "fe80::/10", "ff00::/8"))
)


def prefixes_of(host: Host) -> tuple[Prefix, ...]:
    """All that leads to a host: its address, its IPv6 address if it has one, and its prefixes."""
    return _parsed(host.address, host.address6, host.prefixes)


def holes(hosts: Iterable[Host]) -> dict[str, list[Prefix]]:
    """For each host that has any, the prefixes right inside its own that are another host's or nobody's."""
    owners: dict[Prefix, str | None] = dict.fromkeys(NOT_ROUTED)
    owners |= {prefix: host.name for host in hosts for prefix in prefixes_of(host)}
    found: dict[str, list[Prefix]] = {}
    for inner, outer in nestings(owners):
        if (owner := owners[outer]) is not None and owner != owners[inner]:
            found.setdefault(owner, []).append(inner)
    return found


def nestings(prefixes: Iterable[Prefix]) -> Iterator[tuple[Prefix, Prefix]]:
    """Each of these distinct prefixes that lies inside another, with the longest such."""
    around: list[Prefix] = []
    for prefix in sorted(prefixes, key=lambda p: (p.version, int(p.network_address), p.prefixlen)):
        while around and prefix.network_address not in around[-1]:
            around.pop()
        if around:
            yield prefix, around[-1]
        around.append(prefix)


@lru_cache(maxsize=2**12)
def _parsed(address: str, address6: str, prefixes: tuple[str, ...]) -> tuple[Prefix, ...]:
    return tuple(ip_network(text) for text in (address, address6, *prefixes) if text)
