"""What a network says about the order of its routes: the metric, the rule for ties, and pinned routes.

Everything here follows from the whole network and from no policy. So the order of a pair's routes is the same
whichever links are down, and a failure moves only the paths that cross it.

How ties are spread
-------------------
A route is read from the destination back. At each switch, several links may be equally near the source. They
take turns by the port that the route leaves by: the switch's first host is reached over one, its second over
the next, and so on. So the flows between two leaves, one to each host, never share an uplink while another is
idle, as they would under a hash. Like switches start at different turns, which evens out those with few
hosts. A new host takes the next turn and moves nobody. The source has no say in the turn, so the routes to
one host merge and never split again, which is what lets fitted policies fill the links. The links whose turn
it is not follow in an order of their own for each source, so that the paths of a failed link are shared among
the rest.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import count

from ..model import Hop, Interface, Network, PinnedRoute
from ..model.lengths import Ways, distances_from, link_lengths
from ..model.routes import hops_of


class Routing:
    """The order of one network's routes. Switches and links are numbered as in the network."""

    def __init__(self, network: Network) -> None:
        self._network, options = network, network.paths
        self.spreads = options.ties == "spread"
        self.by_hops_and_allocation = options.metric == "hops" and not self.spreads
        self.is_default = self.by_hops_and_allocation and not options.routes
        self._hops: dict[tuple[str, str], tuple[Hop, ...]] = {}

    @cached_property
    def lengths(self) -> Sequence[int]:
        """The `link_lengths`."""
        return link_lengths(self._network)

    def pinned(self, src: str, dst: str) -> tuple[Hop, ...]:
        """The hops of the route that is pinned for two hosts. Empty if there is none."""
        if (route := self._routes.get((src, dst))) and (src, dst) not in self._hops:
            self._hops[src, dst] = hops_of(self._network, route)
        return self._hops.get((src, dst), ())

    def spread_from(self, home: int) -> Spread | None:
        """The order of equally long routes from a switch, if the network spreads them."""
        return Spread(self, home) if self.spreads else None

    def nearer_links(self, home: int) -> list[list[int]]:
        """For each switch, its links that end a shortest route from `home`, in port order."""
        distances = distances_from(home, self._ways)
        return [
            [
                link
                for link, far, length in ways
                if far in distances and distances[far] + length == distances[n]
            ]
            for n, ways in enumerate(self._ways)
        ]

    @cached_property
    def positions(self) -> Sequence[dict[int, int]]:
        """For each switch and port number: which of the switch's hosts it is, or which of its links."""
        return [
            {
                port.port: n
                for local in (True, False)
                for n, port in enumerate(port for port in ports if port.is_local == local)
            }
            for ports in self._network.interfaces.values()
        ]

    @cached_property
    def first_turns(self) -> Sequence[int]:
        """For each switch, how many before it have as many links."""
        counters: dict[int, Iterator[int]] = defaultdict(count)
        return [next(counters[len(ways)]) for ways in self._ways]

    @cached_property
    def _routes(self) -> dict[tuple[str, str], PinnedRoute]:
        return {(route.src, route.dst): route for route in self._network.paths.routes}

    @cached_property
    def _ways(self) -> Ways:
        number = {name: n for n, name in enumerate(self._network.interfaces)}
        return [
            [
                (port.link, number[port.peer], self.lengths[port.link])
                for port in ports
                if port.link is not None
            ]
            for ports in self._network.interfaces.values()
        ]


class Spread:
    """The order in which the routes from one switch prefer the links of another."""

    def __init__(self, routing: Routing, home: int) -> None:
        self._home, self._routing, self._nearer = home, routing, routing.nearer_links(home)

    def place(self, switch: int, arrival: Interface, departure: Interface) -> int:
        """The place of `arrival` among the ways to a departure. No two share one, and the lowest wins."""
        nearer, positions = self._nearer[switch], self._routing.positions[switch]
        turn, own = positions[departure.port], positions[arrival.port]
        if nearer and arrival.link == nearer[(turn + self._routing.first_turns[switch]) % len(nearer)]:
            return -1
        return _scrambled(_scrambled(self._home << 40 | switch << 20 | turn) + own)


def _scrambled(number: int) -> int:
    """A permutation of the 64-bit numbers that looks random: the last step of SplitMix64."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        number = (number ^ number >> shift) * factor % 2**64
    return number ^ number >> 31
