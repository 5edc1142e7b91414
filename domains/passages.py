"""The ways through one domain, from each host or neighbour to each other."""

from collections.abc import Collection
from itertools import permutations
from typing import NamedTuple

from ..allocation import Hop, Network, make_plan
from ..allocation.failover import reroute
from .domain import Domain
from .offers import Passage


class Way(NamedTuple):
    """The first path between two ports. It is empty if the policies allow none."""

    hops: tuple[Hop, ...] = ()
    passage: Passage | None = None


Ways = dict[str, dict[str, Way]]


def ways_through(domain: Domain, down: Collection[int], cut: Collection[str] = ()) -> Ways:
    """For each entry, the way to each exit that its packets may take while the links `down` are out.

    The domain's own hosts reach and are reached by all that is connected, if only as best effort. From one
    neighbour to another there is a way only where the plan has a path. So `no_transit` means no routes.
    No way leads from one peer or provider to another, or from or to the neighbours whose borders are `cut`.
    """
    network, part = domain.network, _parts(domain.network, down)
    hosts, borders = network.host_by_name, domain.neighbour_by_name
    plan = reroute(make_plan(network), down) if down else make_plan(network)
    paths = {(path.src, path.dst): path.hops for path in plan.paths}
    ways: Ways = {name: {} for name in hosts}
    unpaid = {each.name for each in domain.neighbours if each.is_peer_or_provider}
    for entry, exit_ in permutations([name for name in hosts if name not in cut], 2):
        if entry in unpaid and exit_ in unpaid:
            continue
        if hops := paths.get((entry, exit_)):
            ways[entry][exit_] = Way(hops, Passage.through([*map(network.exact_terms, hops)]))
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
