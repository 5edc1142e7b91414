"""The cheapest route for one lane, or the cheapest two that share as few links as there are ways round.

An *arc* is one direction of a link: link n has the arcs 2n, from its `a` to its `b`, and 2n + 1.

One route is found by A*, guided by the distances in the whole network, so a search seldom leaves the route
that it finds. A backup is a second search in which the first route's links, and to a lesser degree its
switches, cost more than any way round. That fails in a *trap*, where the shortest route blocks every other
although two disjoint ones exist. Then the second search may also run backwards along the first route, which
takes that part out of both (Bhandari, Survivable Networks, 1999).
"""

import heapq
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from zlib import crc32

from .lengths import distances_from, link_lengths
from .network import Network
from .ports import Hop, Outlet
from .records import Contract

Arcs = list[int]
Cost = Callable[[int], int | None]
"""What it costs to use an arc, which is at least its length. None where the lane may not."""


class LaneSearch:
    """By arc: `outlets` has the port that it leaves from, and `lengths` its length by the metric."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self.outlets: list[Outlet] = [
            end for k in network.links for end in ((k.a, k.a_port), (k.b, k.b_port))
        ]
        self.lengths = [length for length in link_lengths(network) for _ in range(2)]
        self._arc_of = {outlet: arc for arc, outlet in enumerate(self.outlets)}
        self._number = {name: n for n, name in enumerate(network.switch_by_name)}
        self._tails = [self._number[switch] for switch, _ in self.outlets]
        self._names = [repr(outlet).encode() for outlet in self.outlets]
        self._ways: list[list[tuple[int, int, int]]] = [[] for _ in self._number]
        for arc, tail in enumerate(self._tails):
            self._ways[tail].append((arc, self._tails[arc ^ 1], self.lengths[arc]))
        self._distances = cache(partial(distances_from, ways=self._ways))

    def routes(self, contract: Contract, cost: Cost, pinned: Arcs | None = None) -> list[Arcs]:
        """The contract's route, which may be `pinned`, and its backup if it is to have one. Empty if none."""
        first = self._cheapest(contract, cost) if pinned is None else pinned
        if first is None or not contract.protect:
            return [] if first is None else [first]
        links, passed = {arc >> 1 for arc in first}, {self._tails[arc] for arc in first[1:]}
        # Far above the cost of any route, as no caller prices a link at over 10^50 times the longest.
        dear = max(self.lengths, default=1) << 200

        def elsewhere(arc: int) -> int | None:
            price = cost(arc)
            return price and price + dear * ((self._tails[arc ^ 1] in passed) + dear * (arc >> 1 in links))

        def undoing(arc: int) -> int | None:
            if arc >> 1 not in links:
                return cost(arc)
            return dear if arc in first else -(cost(arc ^ 1) or 0)

        found = [first, self._cheapest(contract, elsewhere) or first]
        if pinned is None and shared_links(found):
            second = self._cheapest(contract, undoing, exhaust=True) or first
            found = min(found, self._untangled(first, second), key=lambda both: len(shared_links(both)))
        return found

    def arcs(self, hops: Sequence[Hop]) -> Arcs:
        """The arcs of a route."""
        return [self._arc_of[hop.switch, hop.out_port] for hop in hops[:-1]]

    def hops(self, contract: Contract, arcs: Arcs) -> tuple[Hop, ...]:
        """The reverse of `arcs`."""
        src, dst = (self._network.host_by_name[name] for name in (contract.src, contract.dst))
        entries = [src.port, *(self.outlets[arc ^ 1][1] for arc in arcs)]
        exits = [*map(self.outlets.__getitem__, arcs), (dst.switch, dst.port)]
        return tuple(Hop(switch, entry, port) for entry, (switch, port) in zip(entries, exits, strict=True))

    def _cheapest(self, contract: Contract, cost: Cost, *, exhaust: bool = False) -> Arcs | None:
        """Costs below zero need `exhaust`. A hash of the pair settles ties, so equal routes share lanes."""
        hosts = self._network.host_by_name
        start, goal = (self._number[hosts[name].switch] for name in (contract.src, contract.dst))
        ahead, salt = self._distances(goal), crc32(repr((contract.src, contract.dst)).encode())
        if start not in ahead:
            return None
        best, came_by, queue = {start: 0}, dict[int, int](), [(0, 0, 0, start)]
        while queue:
            _, progress, _, switch = heapq.heappop(queue)
            if switch == goal and not exhaust:
                break
            for arc, far, _ in self._ways[switch] if -progress == best[switch] else ():
                if (price := cost(arc)) is not None and (far not in best or price - progress < best[far]):
                    best[far], came_by[far] = price - progress, arc
                    tie = crc32(self._names[arc], salt)
                    heapq.heappush(queue, (best[far] + ahead[far], -best[far], tie, far))
        if goal not in best:
            return None
        arcs = []
        while goal != start:
            arcs.append(came_by[goal])
            goal = self._tails[arcs[-1]]
        return arcs[::-1]

    def _untangled(self, first: Arcs, second: Arcs) -> list[Arcs]:
        """The two routes that are left once the parts where `second` undoes `first` are gone."""
        used, leaving = Counter([*first, *second]), defaultdict(list)
        for arc in used.elements():
            if arc ^ 1 not in used:
                leaving[self._tails[arc]].append(arc)
        routes: list[Arcs] = [[], []]
        for route in routes:
            switch = self._tails[first[0]]
            while switch != self._tails[first[-1] ^ 1]:
                route.append(leaving[switch].pop())
                switch = self._tails[route[-1] ^ 1]
        return sorted(routes, key=lambda route: sum(map(self.lengths.__getitem__, route)))


def shared_links(routes: Iterable[Arcs]) -> set[int]:
    """The links that all of these routes cross, in either direction."""
    return set.intersection(*({arc >> 1 for arc in route} for route in routes))
