"""What a network gets where its author says nothing: hosts, datapath ids, ports, addresses, link names."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from ipaddress import IPv4Address
from itertools import count
from typing import TypeVar

from ...limits import MAX_NAME_LENGTH
from ...units import Rate
from ..names import distinct_names
from ..records import Host, Link, Switch

_NETWORK_ADDRESS = IPv4Address("10.0.0.0")
_CAPACITY_WITHOUT_LINKS_BPS = 10**9

_Value = TypeVar("_Value", int, str)


def default_hosts(switches: Sequence[Switch], links: Sequence[Link]) -> list[Host]:
    """Host h<n> on the n-th switch, as fast as its fastest link, or the network's if it has none."""
    fastest: dict[str, Rate] = {}
    for link in links:
        for end in (link.a, link.b):
            fastest[end] = max(fastest.get(end, 0), link.ab_bps, link.ba_bps)
    overall = max(fastest.values(), default=_CAPACITY_WITHOUT_LINKS_BPS)
    names = distinct_names([f"h{n + 1}" for n in range(len(switches))], {s.name for s in switches})
    capacities = (fastest.get(switch.name, overall) for switch in switches)
    return [Host(n, s.name, c, c) for n, s, c in zip(names, switches, capacities, strict=True)]


def with_dpids(switches: Sequence[Switch]) -> tuple[Switch, ...]:
    """The switches, each with a datapath id."""
    dpids = _by_position([switch.dpid for switch in switches], int)
    return tuple(replace(switch, dpid=dpid) for switch, dpid in zip(switches, dpids, strict=True))


def with_addresses(hosts: Sequence[Host]) -> list[Host]:
    """The hosts, each with an IPv4 and a MAC address."""
    singles = [prefix.removesuffix("/32") for host in hosts for prefix in host.prefixes]
    addresses = _by_position([host.address for host in hosts], lambda n: str(_NETWORK_ADDRESS + n), singles)
    macs = _by_position([host.mac for host in hosts], lambda n: n.to_bytes(6).hex(":"))
    return [replace(h, address=a, mac=m) for h, a, m in zip(hosts, addresses, macs, strict=True)]


def with_ports(hosts: Sequence[Host], links: Sequence[Link]) -> tuple[tuple[Host, ...], tuple[Link, ...]]:
    """Hosts and then links, each on the lowest port number that is still free."""
    taken = {(host.switch, host.port) for host in hosts}
    taken.update(end for link in links for end in ((link.a, link.a_port), (link.b, link.b_port)))
    numbers: dict[str, Iterator[int]] = defaultdict(lambda: count(1))

    def free(switch: str) -> int:
        port = next(numbers[switch])
        while (switch, port) in taken:
            port = next(numbers[switch])
        return port

    def plugged(k: Link) -> Link:
        ports = k.a_port or free(k.a), k.b_port or free(k.b)
        return Link(
            k.a, k.b, k.ab_bps, k.ba_bps, *ports, k.name, k.delay_s, k.cost, k.a_device, k.b_device, k.drained
        )

    return (
        tuple(replace(host, port=host.port or free(host.switch)) for host in hosts),
        tuple(map(plugged, links)),
    )


def with_parallel_names(
    links: Sequence[Link], switches: Sequence[Switch], hosts: Sequence[Host]
) -> list[Link]:
    """The links, with `a-b#1`, `a-b#2` and so on as the names of parallel ones that have none."""
    bundles = Counter(frozenset((link.a, link.b)) for link in links if link.name is None)
    if max(bundles.values(), default=0) < 2:
        return list(links)
    taken = {link.name for link in links} | {s.name for s in switches} | {h.name for h in hosts}
    numbers: dict[frozenset[str], Iterator[int]] = defaultdict(lambda: count(1))
    named = []
    for link in links:
        if link.name is None and bundles[ends := frozenset((link.a, link.b))] > 1:
            stem = f"{link.a}-{link.b}"[: MAX_NAME_LENGTH - 8]
            link = replace(
                link, name=next(name for n in numbers[ends] if (name := f"{stem}#{n}") not in taken)
            )
            taken.add(link.name)
        named.append(link)
    return named


def _by_position(
    given: Sequence[_Value], nth: Callable[[int], _Value], reserved: Iterable[_Value] = ()
) -> list[_Value]:
    """Each gap gets the value of its position. If that one is taken, it gets one from past the end."""
    taken = {*given, *reserved}
    spare = (value for value in map(nth, count(len(given) + 1)) if value not in taken)
    return [value or (next(spare) if nth(n) in taken else nth(n)) for n, value in enumerate(given, 1)]
