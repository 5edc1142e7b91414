"""The numbers that a table's columns refer to: a network's hosts and ports, as numpy arrays."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model import Hop, Network
from ..model.lanes import Lane
from ..paths.fabric import Fabric, flatten

Array = NDArray[Any]
RANKS = 256
LinkEnd = tuple[str, int, str, int | None, float]
"""One direction of a link: the node and port that it leaves, the node that it reaches, index, capacity."""


class Wiring:
    """The `fabric` of a whole network, with what array code needs besides. Get it from `wiring_of`.

    Hosts are numbered as in `Network.hosts`, and ports as in the fabric. An *outlet* is one direction of a
    link: a port's number, or for a host's own link the number of ports plus the host's.

    By port: `owner` (its switch), `peer`, `number` (the switch's own for it) and `link` (-1 for a host's).
    By host: `host_port`. By link: `link_ports`, both ends. By outlet: `capacity_bps`.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.fabric = fabric = flatten(network)
        self.host_names = list(fabric.host_ports)
        self.host_index = {name: index for index, name in enumerate(self.host_names)}
        self.host_port = np.array(list(fabric.host_ports.values()), np.uint32)
        self.owner, self.peer = np.array(fabric.owner, np.uint32), np.array(fabric.peer, np.uint32)
        self.number = np.array([port.port for port in fabric.interfaces], np.int64)
        self.link = np.array([-1 if port.link is None else port.link for port in fabric.interfaces], np.int64)
        self.link_ports = np.argsort(self.link, kind="stable")[len(self.host_port) :].reshape(-1, 2)
        capacities = [port.out_bps for port in fabric.interfaces] + [host.up_bps for host in network.hosts]
        self.capacity_bps = np.array([float(capacity) for capacity in capacities])

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A network that is pickled or copied leaves its wiring behind, and makes a new one when asked."""
        return type(None), ()

    def pair_number(self, src: str, dst: str) -> int:
        """The number of a pair of hosts, as in `Routes.pairs`."""
        return self.host_index[src] * len(self.host_index) + self.host_index[dst]

    def slot(self, lane: Lane) -> int:
        """The number of a lane's row, as in `PathTable.slots`."""
        return self.pair_number(lane.contract.src, lane.contract.dst) * RANKS + lane.rank

    @cached_property
    def lanes(self) -> dict[int, Lane]:
        """The network's lanes, by slot."""
        return {self.slot(lane): lane for lane in self.network.lanes}

    @cached_property
    def has_several_paths(self) -> bool:
        """Whether any pair may have more than one row."""
        return self.network.paths.k > 1 or any(lane.rank for lane in self.network.lanes)

    @cached_property
    def delay_s(self) -> Array:
        """By outlet, the link's own delay."""
        links_s = np.array([*(float(link.delay_s) for link in self.network.links), 0.0])
        return np.concatenate([links_s[self.link], np.zeros(len(self.host_port))])

    @cached_property
    def is_bridge(self) -> Array:
        """By link, whether it is the only way between its two sides."""
        _, block, links = np.unique(
            np.asarray(self.fabric.block)[self.link_ports[:, 0]], return_inverse=True, return_counts=True
        )
        alone: Array = (links == 1)[block]
        return alone

    def link_ends(self) -> Iterator[tuple[int, LinkEnd]]:
        """Every outlet with its number: switch by switch in port order, then the hosts'."""
        for switch, interfaces in self.network.interfaces.items():
            for out in interfaces:
                outlet = self.fabric.ports[switch, out.port]
                yield outlet, (switch, out.port, out.peer, out.link, float(out.out_bps))
        for outlet, host in enumerate(self.network.hosts, len(self.owner)):
            yield outlet, (host.name, 0, host.switch, None, float(host.up_bps))

    def hops(self, entries: Array, exits: Array) -> list[Hop]:
        """The ways from these ports to those, in the network's own names and numbers."""
        turns, which = np.unique(entries.astype(np.int64) << 32 | exits, return_inverse=True)
        distinct = [self.fabric.hop(turn >> 32, turn & 0xFFFF_FFFF) for turn in turns.tolist()]
        return list(map(distinct.__getitem__, which.tolist()))

    def pair_allocations(self, entries: Array, exits: Array) -> Array:
        """`Fabric.entry` from each of these ports to each of those."""
        fabric = self.fabric
        to_host, to_link = np.asarray(fabric.to_host)[entries], np.asarray(fabric.to_link)[entries]
        pairs: Array = np.where(self.link[exits] < 0, to_host, to_link) * np.asarray(fabric.column)[exits]
        dense = self._dense[entries]
        pairs[dense] *= np.asarray(fabric.table)[np.asarray(fabric.row)[entries[dense]] + exits[dense]]
        pairs[entries == exits] = 0
        return pairs

    def without(self, links: Collection[int]) -> tuple[Fabric, Array, Array]:
        """The fabric without these links, the number here of each of its ports, and its port of each host.

        It allows what `flatten(network, links)` does, for a few array copies instead of a pass in Python.
        """
        fabric, dead = self.fabric, self.link_ports[list(links)].ravel()
        alive = np.ones(len(self.owner), np.bool_)
        alive[dead] = False
        kept = np.flatnonzero(alive).astype(np.uint32)
        renumbered = np.zeros(len(alive) + 1, np.uint32)
        np.cumsum(alive, out=renumbered[1:])
        row, table = np.asarray(fabric.row)[kept], np.asarray(fabric.table)
        row += kept - renumbered[kept]
        for switch in set(self.owner[dead[self._dense[dead]]].tolist()):  # Their matrices get smaller copies.
            start, stop = renumbered[fabric.first[switch]], renumbered[fabric.first[switch + 1]]
            ports = kept[start:stop]
            row[start:stop] = len(table) + np.arange(len(ports)) * len(ports) - start
            table = np.append(table, table[np.asarray(fabric.row)[ports, None] + ports])
        interfaces = list(fabric.interfaces)
        for port in sorted(dead.tolist(), reverse=True):
            del interfaces[port]
        host_port = renumbered[self.host_port]
        terms = ("owner", "divergent", "convergent", "to_link", "to_host", "column")
        by_port: dict[str, Any] = {name: np.asarray(getattr(fabric, name))[kept].data for name in terms}
        smaller = replace(
            fabric,
            interfaces=interfaces,
            host_ports=dict(zip(self.host_names, host_port.tolist(), strict=True)),
            first=renumbered[np.asarray(fabric.first)].data,
            first_host=renumbered[np.asarray(fabric.first_host)].data,
            peer=renumbered[self.peer[kept]].data,
            row=row.data,
            table=table.data,
            **by_port,
        )
        return smaller, kept, host_port

    @cached_property
    def _dense(self) -> Array:
        return np.asarray(self.fabric.dense, np.bool_)[self.owner]


def wiring_of(network: Network) -> Wiring:
    """The network's wiring, which is made once and kept with it."""
    if vars(network).get("_wiring") is None:
        vars(network)["_wiring"] = Wiring(network)
    wiring: Wiring = vars(network)["_wiring"]
    return wiring
