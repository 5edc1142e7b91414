"""Cutting one network into domains, each of which knows only its own part."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from ipaddress import IPv4Address
from itertools import count, product
from typing import TYPE_CHECKING, Literal, NamedTuple

from ..allocation import Explicit, Host, InputError, Network, Switch, build_network
from ..allocation.errors import quoted, some, unknown
from ..allocation.model.addresses import EVERYTHING, Prefix, holes, prefixes_of
from ..allocation.model.building.assembly import check_deployable
from ..allocation.model.network import connected_parts
from ..allocation.model.ports import Outlet
from ..allocation.units import check_range
from ..devices.address import Address
from .domain import Domain, Neighbour

# Reading a network file must not wait for networkx.
if TYPE_CHECKING:
    import networkx

# Private AS numbers (RFC 6996): the familiar short ones while they last.
_SHORT_ASNS, _FIRST_LONG_ASN = range(65001, 65535), 4_200_000_001
# Router ids from the range for tests (RFC 2544), and speakers on loopback at a port that needs no root.
_FIRST_ROUTER_ID, _FIRST_SPEAKER, _BGP_PORT = IPv4Address("198.18.0.1"), IPv4Address("127.1.1.1"), 1179


class Border(NamedTuple):
    """A link between two domains: each one's name, and what it calls the neighbour at the other end."""

    a: str
    a_neighbour: str
    b: str
    b_neighbour: str


class Split(NamedTuple):
    """Domains by name, and the links between them."""

    domains: Mapping[str, Domain]
    borders: tuple[Border, ...]

    def far_ends(self) -> dict[tuple[str, str], tuple[str, str]]:
        """For each end of a border, as a domain and its neighbour's name, the other end."""
        ends = {(each.a, each.a_neighbour): (each.b, each.b_neighbour) for each in self.borders}
        return ends | {far: near for near, far in ends.items()}

    def homes(self) -> dict[str, str]:
        """The domain of each switch and host."""
        homes: dict[str, str] = {}
        for name, domain in self.domains.items():
            hosts = (host.name for host in domain.network.hosts if not host.border)
            homes |= dict.fromkeys((*domain.network.switch_by_name, *hosts), name)
        return homes


def split(network: Network, parts: int | Literal["each"] | Mapping[str, str] | None = None) -> Split:
    """`network` as domains: one for each switch, so many connected ones, or those named for each switch.

    Left out, `parts` is as the switches' own `domain` says, or else "each".

    Every matrix keeps its values, so a path has the allocation that it has in the whole network. Between
    domains each pair of hosts has one path, so `paths.k`, `pairs`, `require` and `routes` are left behind.
    A neighbour may announce as many prefixes as the other domains have, and all speakers are on loopback.
    """
    check_deployable(network)
    if network.borders:
        raise InputError("this is one domain already: only a whole network can be split")
    homes = _homes(network, (named_domains(network) or "each") if parts is None else parts)
    if any(contract.dedicated for contract in network.paths.require):
        raise InputError("a network with lanes cannot be split, as no domain could keep one on its own")
    if any(link.drained and homes[link.a] != homes[link.b] for link in network.links):
        raise InputError("a link between two domains cannot be drained: leave out `drained` to split there")
    names = list(dict.fromkeys(homes[switch.name] for switch in network.switches))
    asns = dict(
        zip(names, _SHORT_ASNS if len(names) <= len(_SHORT_ASNS) else count(_FIRST_LONG_ASN), strict=False)
    )
    taken = {*network.switch_by_name, *network.host_by_name, *(link.name for link in network.links)}
    ends: dict[Outlet, str] = {}
    borders, seen = [], Counter[tuple[str, str]]()
    for link in network.links:
        a, b = homes[link.a], homes[link.b]
        if a != b:
            for end, here, there in (((link.a, link.a_port), a, b), ((link.b, link.b_port), b, a)):
                while end not in ends or ends[end] in taken:
                    seen[here, there] += 1
                    ends[end] = f"as{asns[there]}" + f"-{seen[here, there]}" * (seen[here, there] > 1)
            borders.append(Border(a, ends[link.a, link.a_port], b, ends[link.b, link.b_port]))
    inside = holes(network.hosts)
    domains = {name: _domain(network, name, homes, asns, ends, inside) for name in names}
    return Split(_with_speakers(domains, borders), tuple(borders))


def left_behind(network: Network) -> Iterator[str]:
    """A sentence for each setting of the network that its domains do not get."""
    if network.paths.k > 1:
        yield f"paths.k is {network.paths.k}, and with domains each pair of hosts has one path"
    if network.paths.pairs is not None:
        yield "paths.pairs is left out: no domain knows the others' hosts, so every pair gets its allocation"
    if network.paths.require:
        yield "paths.require is left out: no domain can keep a contract on its own"
    if network.paths.routes:
        yield "paths.routes is left out: each domain chooses its own part of a route"


def named_domains(network: Network) -> dict[str, str]:
    """The domain of each switch that names one."""
    return {switch.name: switch.domain for switch in network.switches if switch.domain}


def _with_speakers(domains: Mapping[str, Domain], borders: Iterable[Border]) -> dict[str, Domain]:
    """Two sessions between the same domains need different addresses, so parallel borders get their own."""
    places = {name: place for place, name in enumerate(domains)}

    def address(name: str, parallel: int = 0) -> Address:
        return Address(str(_FIRST_SPEAKER + 256 * places[name] + parallel), _BGP_PORT)

    ends: dict[tuple[str, str], tuple[Address, Address | None]] = {}
    counts = Counter[frozenset[str]]()
    for a, a_neighbour, b, b_neighbour in borders:
        parallel = counts[pair := frozenset((a, b))]
        counts[pair] += 1
        for here, neighbour, there in ((a, a_neighbour, b), (b, b_neighbour, a)):
            ends[here, neighbour] = address(there, parallel), address(here, parallel) if parallel else None
    return {
        name: replace(
            domain,
            neighbours=tuple(
                replace(each, peer=ends[name, each.name][0], listen=ends[name, each.name][1])
                for each in domain.neighbours
            ),
            router_id=str(_FIRST_ROUTER_ID + places[name]),
            listen=address(name),
        )
        for name, domain in domains.items()
    }


def _domain(
    network: Network,
    name: str,
    homes: Mapping[str, str],
    asns: Mapping[str, int],
    ends: Mapping[Outlet, str],
    inside: Mapping[str, list[Prefix]],
) -> Domain:
    switches = [replace(switch, domain=None) for switch in network.switches if homes[switch.name] == name]
    hosts = [host for host in network.hosts if homes[host.switch] == name]
    links = [link for link in network.links if homes[link.a] == name == homes[link.b]]
    # Parts of an own prefix are accepted only by name.
    accept = (*EVERYTHING, *(hole for host in hosts for hole in inside.get(host.name, ())))
    neighbours, most = [], sum(len(prefixes_of(host)) for host in network.hosts if homes[host.switch] != name)
    for switch in switches:
        for port in network.interfaces[switch.name]:
            if border := ends.get((switch.name, port.port)):
                hosts.append(
                    Host(border, switch.name, port.in_bps, port.out_bps, port.port, device=port.device)
                )
                neighbours.append(Neighbour(border, asns[homes[port.peer]], accept, most))
    paths = replace(network.paths, k=1, pairs=None, require=(), routes=())
    own = build_network([_at_borders(network, s, ends) for s in switches], links, hosts, paths, network.mtu)
    return Domain(asns[name], own, tuple(neighbours))


def _at_borders(network: Network, switch: Switch, ends: Mapping[Outlet, str]) -> Switch:
    """A switch with its matrix spelled out if it has a border: short policies treat hosts' ports apart."""
    ports = network.interfaces[switch.name]
    names = [ends.get((switch.name, port.port), port.name) for port in ports]
    if not any((switch.name, port.port) in ends for port in ports):
        return switch
    matrix, cells = network.exact_matrix(switch.name), product(range(len(ports)), repeat=2)
    entries = {(names[i], names[j]): rate for i, j in cells if (rate := matrix.entry(i, j))}
    return replace(switch, policy=Explicit(entries))


def _homes(network: Network, parts: int | str | Mapping[str, str]) -> Mapping[str, str]:
    """The name of each switch's domain."""
    switches = network.switch_by_name
    if isinstance(parts, Mapping):
        for switch in parts.keys() - switches.keys():
            raise InputError(unknown("switch", switch, switches))
        if homeless := [switch for switch in switches if switch not in parts]:
            raise InputError(f"every switch needs a domain, but there is none for {some(homeless)}")
        return parts
    if isinstance(parts, str):
        if parts != "each":
            raise InputError(f"the domains are 'each' or a number, not {quoted(parts)}")
        return {switch: switch for switch in switches}
    check_range("the number of domains", parts, len(connected_parts(network)), len(switches))
    from networkx import Graph

    graph = Graph()
    graph.add_nodes_from(switches)
    graph.add_edges_from((link.a, link.b) for link in network.links)
    return _grown(graph, list(_far_apart(graph, parts)))


def _far_apart(graph: networkx.Graph, wanted: int) -> Iterator[str]:
    """Switches, each as far as can be from those before it."""
    from networkx import single_source_shortest_path_length

    distances = dict.fromkeys(graph, len(graph))
    for _ in range(wanted):
        yield (seed := max(distances, key=distances.__getitem__))
        for switch, hops in single_source_shortest_path_length(graph, seed).items():
            distances[switch] = min(distances[switch], hops)


def _grown(graph: networkx.Graph, seeds: list[str]) -> dict[str, str]:
    """Connected parts of like size: they take turns to claim the nearest free switch beside them."""
    homes = {seed: f"d{number}" for number, seed in enumerate(seeds, 1)}

    def claims(seed: str) -> Iterator[str]:
        members = [seed]
        for member in members:
            for switch in graph[member]:
                if switch not in homes:
                    homes[switch] = homes[seed]
                    members.append(switch)
                    yield switch

    growing = [claims(seed) for seed in seeds]
    while growing := [part for part in growing if next(part, None) is not None]:
        pass
    return homes
