"""A network as flat arrays of numbers: what the path searches, plain and compiled, work on."""

from __future__ import annotations

from array import array
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

from ..formulas import Terms
from ..model import Hop, Interface, Network
from ..model.building.assembly import check_network
from ..model.lengths import Ways
from ..model.matrix import FactoredMatrix
from ..model.network import link_indices
from .routing import Routing

# Allocations closer than this are equal: far above float noise, and far below what a meter can tell apart.
TIE = 1e-11

# About what the plain search finds in the second that numba takes to load.
_LARGE_PATHS = 40_000

# The port by which a path leaves each of its switches. The last one is the destination host's.
Exits = tuple[int, ...]


@dataclass(frozen=True)
class Fabric:
    """Switches and ports, each numbered from zero across the whole network.

    Switch v has the ports from `first[v]` up to `first[v + 1]`: its links by port number, then from
    `first_host[v]` on its hosts. A host's port is its own `peer`. A matrix entry is a row term (`to_link` or
    `to_host`) times a `column` term, and at a `dense` switch also times `table[row[i] + j]`. `unrestricted`
    says that no policy forbids a turn. `routing` is what the network says about the order of routes.
    """

    switch_names: Sequence[str]
    interfaces: Sequence[Interface]
    host_ports: Mapping[str, int]
    first: Sequence[int]
    first_host: Sequence[int]
    dense: Sequence[int]
    owner: Sequence[int]
    peer: Sequence[int]
    divergent: Sequence[float]
    convergent: Sequence[float]
    to_link: Sequence[float]
    to_host: Sequence[float]
    column: Sequence[float]
    row: Sequence[int]
    table: Sequence[float]
    unrestricted: bool
    routing: Routing

    def is_large(self, k: int) -> bool:
        """Whether `k` paths for all pairs take the plain search longer than the kernels take to load."""
        hosts = len(self.host_ports)
        return hosts * (hosts * k + len(self.owner) // 8) > _LARGE_PATHS

    def links(self, switch: int) -> range:
        """The ports of a switch that lead to other switches."""
        return range(self.first[switch], self.first_host[switch])

    def entry(self, i: int, j: int) -> float:
        """The pair allocation from port i to port j of one switch."""
        if i == j:
            return 0.0
        product = (self.to_host if self.peer[j] == j else self.to_link)[i] * self.column[j]
        return product * self.table[self.row[i] + j] if self.dense[self.owner[i]] else product

    def turns(self, source: int, exits: Sequence[int]) -> list[tuple[int, int]]:
        """The ports by which a path from the host port `source` enters and leaves each switch."""
        return list(zip((source, *(self.peer[j] for j in exits[:-1])), exits, strict=True))

    def allows(self, source: int, exits: Sequence[int]) -> bool:
        """Whether the policies allow every turn of a path."""
        return self.unrestricted or all(self.entry(i, j) for i, j in self.turns(source, exits))

    def terms(self, i: int, j: int) -> Terms[float]:
        """The divergent, pair allocation and convergent from port i to port j."""
        return Terms(self.divergent[i], self.entry(i, j), self.convergent[j])

    def hop(self, i: int, j: int) -> Hop:
        """The way from port i to port j, in the network's own names and numbers."""
        return Hop(self.switch_names[self.owner[i]], self.interfaces[i].port, self.interfaces[j].port)

    @cached_property
    def ports(self) -> Mapping[tuple[str, int], int]:
        """From a switch's name and its own number for a port to the number that the port has here."""
        return {(self.switch_names[index], self.interfaces[n].port): n for n, index in enumerate(self.owner)}

    @cached_property
    def length(self) -> Sequence[int]:
        """The length of each port's link, as in `Routing.lengths`."""
        lengths = self.routing.lengths
        return [0 if port.link is None else lengths[port.link] for port in self.interfaces]

    @cached_property
    def ways(self) -> Ways:
        """Each switch's links, numbered by the port that leaves it."""
        return [
            [(port, self.owner[self.peer[port]], self.length[port]) for port in self.links(switch)]
            for switch in range(len(self.switch_names))
        ]

    def pinned(self, source: int, target: int) -> Exits | None:
        """The route that the network pins between two host ports, unless a link of it is missing here."""
        hops = self.routing.pinned(self.interfaces[source].peer, self.interfaces[target].peer)
        exits = tuple([self.ports.get((hop.switch, hop.out_port), -1) for hop in hops])
        return exits if exits and -1 not in exits else None

    @cached_property
    def block(self) -> Sequence[int]:
        """A number for each link port, the same within a biconnected component (Hopcroft and Tarjan).

        All simple paths from one source enter a switch through the same block, which rules out most dead ends
        before they are searched.
        """
        far = [self.owner[port] for port in self.peer]
        depth = [-1] * len(self.switch_names)
        low = depth.copy()
        descents: list[int] = []
        for root in range(len(depth)):
            if depth[root] >= 0:
                continue
            depth[root] = low[root] = 0
            stack = [(root, iter(self.links(root)))]
            while stack:
                switch, ports = stack[-1]
                port = next((port for port in ports if depth[far[port]] < 0), None)
                if port is None:
                    stack.pop()
                    near = (far[port] for port in self.links(switch))
                    reach = (low[index] if depth[index] > depth[switch] else depth[index] for index in near)
                    low[switch] = min(reach, default=0)
                else:
                    depth[far[port]] = len(stack)
                    descents.append(port)
                    stack.append((far[port], iter(self.links(far[port]))))
        above = [-1] * len(depth)
        for port in descents:
            parent, child = self.owner[port], far[port]
            above[child] = above[parent] if low[child] < depth[parent] else child
        return array(
            "i", (above[a if depth[a] > depth[b] else b] for a, b in zip(self.owner, far, strict=True))
        )


def flatten(network: Network, avoid: Collection[int] = ()) -> Fabric:
    """`network` without the links in `avoid`. Divergents and convergents stay those of the whole network."""
    check_network(network)
    avoid = link_indices(network, avoid)
    interfaces: list[Interface] = []
    counts, first_host, dense, owner, row = array("I"), array("I"), array("B"), array("I"), array("q")
    divergent, convergent, to_link, to_host, column, table = (array("d") for _ in range(6))
    unrestricted = True
    for index, switch in enumerate(network.switches):
        own, matrix, start = network.interfaces[switch.name], network.matrix(switch.name), len(interfaces)
        order = [n for n, port in enumerate(own) if port.link is not None and port.link not in avoid]
        first_host.append(start + len(order))
        order += (n for n, port in enumerate(own) if port.link is None)
        size = len(order)
        counts.append(size)
        owner.extend([index] * size)
        interfaces += [own[n] for n in order]
        copied = [(divergent, matrix.divergent), (convergent, matrix.convergent)]
        dense.append(not isinstance(matrix, FactoredMatrix))
        if isinstance(matrix, FactoredMatrix):
            copied += [(to_link, matrix.row_to_link), (to_host, matrix.row_to_host), (column, matrix.column)]
            row.extend([0] * size)
        else:
            copied += [(terms, [1.0] * len(own)) for terms in (to_link, to_host, column)]
            cells = [matrix.entries.get((i, j), 0.0) if i != j else 0.0 for i in order for j in order]
            unrestricted &= cells.count(0.0) == size
            row.extend(len(table) + n * size - start for n in range(size))
            table.extend(cells)
        for terms, values in copied:
            terms.extend([values[n] for n in order])
    peer = array("I", range(len(interfaces)))
    seen_end: dict[int, int] = {}
    for port, interface in enumerate(interfaces):
        if interface.link is not None:
            other = seen_end.setdefault(interface.link, port)
            peer[port], peer[other] = other, port
    hosts = {interface.peer: port for port, interface in enumerate(interfaces) if interface.link is None}
    return Fabric(
        switch_names=[switch.name for switch in network.switches],
        interfaces=interfaces,
        host_ports={host.name: hosts[host.name] for host in network.hosts},
        first=array("I", accumulate(counts, initial=0)),
        first_host=first_host,
        dense=dense,
        owner=owner,
        peer=peer,
        divergent=divergent,
        convergent=convergent,
        to_link=to_link,
        to_host=to_host,
        column=column,
        row=row,
        table=table,
        unrestricted=unrestricted,
        routing=Routing(network),
    )
