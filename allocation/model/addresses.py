"""Which host an IP address belongs to: the one with the longest prefix that holds it."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import lru_cache
from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import Any

from .records import Host

Prefix = IPv4Network | IPv6Network

# "This network", loopback, link-local IPv6, multicast and broadcast. Not even a default route leads there.
NOT_ROUTED: tuple[Prefix, ...] = tuple(
    map(ip_network, ("0.0.0.0/8", "127.0.0.0/8", "224.0.0.0/3", "::/127", "fe80::/10", "ff00::/8"))
)
EVERYTHING: tuple[Prefix, ...] = ip_network("0.0.0.0/0"), ip_network("::/0")
OUTSIDE = ""
"""Stands for all other domains together, where a host's name would."""


def prefixes_of(host: Host) -> tuple[Prefix, ...]:
    """All that leads to a host: its address, its IPv6 address if it has one, and its prefixes.

    A border has none. What leads there is learned.
    """
    return () if host.border else _parsed(host.address, host.address6, host.prefixes)


def foreign_prefixes(hosts: Collection[Host]) -> list[Prefix]:
    """What other domains may have, by longest match: everything, and the parts that are given away."""
    named = {ip_network(text) for host in hosts if host.border for text in host.border.accept}
    own = {prefix for host in hosts for prefix in prefixes_of(host)}
    nested = nestings(named | own | set(NOT_ROUTED))
    free = named - own - set(NOT_ROUTED)
    return [*EVERYTHING, *(inner for inner, outer in nested if outer in own and inner in free)]


def holes(hosts: Iterable[Host]) -> dict[str, list[Prefix]]:
    """For each host that has any, the prefixes right inside its own that are another host's or nobody's.

    With borders, `OUTSIDE` has some too. To other domains, a host's default route is none of them.
    """
    hosts = tuple(hosts)
    own: dict[Prefix, str] = {prefix: host.name for host in hosts for prefix in prefixes_of(host)}
    if not any(host.border for host in hosts):
        return holes_by_owner(own)
    foreign = dict.fromkeys(foreign_prefixes(hosts), OUTSIDE)
    return holes_by_owner(foreign | own) | {OUTSIDE: holes_by_owner(own | foreign)[OUTSIDE]}


def holes_by_owner(owned: Mapping[Prefix, str | None]) -> dict[str, list[Prefix]]:
    """For each owner that has any, the prefixes right inside its own that are another's, or nobody's."""
    owners: dict[Prefix, str | None] = {**dict.fromkeys(NOT_ROUTED), **owned}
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


def without(prefix: Prefix, others: Iterable[Prefix]) -> list[Prefix]:
    """The pieces of a prefix that are left once those of `others` that lie inside it are taken out."""
    pieces: list[Any] = [prefix]
    for other in others:
        for piece in [each for each in pieces if each.version == other.version and each.overlaps(other)]:
            if other.prefixlen > prefix.prefixlen:
                pieces.remove(piece)
                pieces += piece.address_exclude(other) if other.prefixlen > piece.prefixlen else ()
    return pieces
