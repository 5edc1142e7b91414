"""The ways through one domain, from each host or neighbour to each other."""

from collections.abc import Collection
from itertools import permutations
from typing import NamedTuple

from ..allocation import Hop, Network
from ..allocation.paths import select_paths
from .domain import Domain
from .offers import Passage


class Way(NamedTuple):
    """The first path between two ports. It is empty if the policies allow none."""

    hops: tuple[Hop, ...] = ()
    passage: Passage | None = None


def ways_through(domain: Domain, down: Collection[int]) -> dict[str, dict[str, Way]]:
    """For each entry, the way to each exit that its packets may take while the links `down` are out.

    The domain's own hosts reach and are reached by all that is connected, if only as best effort. From one
    neighbour to another there is a way only where the policies allow a path. So `no_transit` means no routes.
    """
    network, part = domain.network, _parts(domain.network, down)
    hosts, borders = network.host_by_name, domain.neighbour_by_name
    ways: dict[str, dict[str, Way]] = {name: {} for name in hosts}
    for entry, exit_, paths in select_paths(network, permutations(hosts, 2), 1, down):
        if paths:
            ways[entry][exit_] = Way(paths[0], Passage.through([*map(network.exact_terms, paths[0])]))
        elif part[hosts[entry].switch] == part[hosts[exit_].switch] and not {entry, exit_} <= borders.keys():
            ways[entry][exit_] = Way()
    return ways


def _parts(network: Network, down: Collection[int]) -> dict[str, str]:
    """For each switch, the first of those that it is still connected to."""
    first: dict[str, str] = {}
    for root in network.switch_by_name:
        waiting = [root]
        while waiting:
            if (switch := waiting.pop()) not in first:
                first[switch] = root
                waiting += (
                    i.peer for i in network.interfaces[switch] if not i.is_local and i.link not in down
                )
    return first
