"""How long links are by a network's metric, and how far switches are from each other."""

import heapq
from collections.abc import Sequence
from math import lcm

from .network import Network

# For each switch, its links: a number for the link, the switch at the far end, and the length.
Ways = Sequence[Sequence[tuple[int, int, int]]]


def link_lengths(network: Network) -> list[int]:
    """A whole number above zero for each link. Sums compare by the metric, and then by hops."""
    links, metric = network.links, network.paths.metric
    if metric == "hops":
        return [1] * len(links)
    values = [link.delay_s if metric == "delay" else link.cost for link in links]
    unit = lcm(*(value.denominator for value in values)) * len(network.switches)
    return [int(value * unit) + 1 for value in values]


def distances_from(home: int, ways: Ways) -> dict[int, int]:
    """The length of the shortest route to each switch that has one, nearest first (Dijkstra)."""
    distances: dict[int, int] = {}
    queue, best, pushed = [(0, 0, home)], {home: 0}, 0
    while queue:
        distance, _, switch = heapq.heappop(queue)
        if switch not in distances:
            distances[switch] = distance
            for _, far, length in ways[switch]:
                if far not in best or distance + length < best[far]:
                    best[far], pushed = distance + length, pushed + 1
                    heapq.heappush(queue, (distance + length, pushed, far))
    return distances
