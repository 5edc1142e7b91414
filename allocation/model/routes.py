"""Pinned routes: from the names under `via` to hops, and back."""

from collections.abc import Iterator, Sequence

from ..errors import InputError, Problem, quoted, some, unknown
from .network import Network, without_lanes
from .ports import Hop, Interface
from .records import PinnedRoute


def hops_of(network: Network, route: PinnedRoute) -> tuple[Hop, ...]:
    """The hops of a route. Raises `InputError` unless it follows the links and visits no switch twice."""
    src, dst = network.host_by_name[route.src], network.host_by_name[route.dst]
    hops: list[Hop] = []
    here, in_port, unnamed = src.switch, src.port, True
    for n, name in enumerate((*route.via, dst.switch)):
        # The first switch and one that a named link led to need not be named, nor need the last.
        if name == here and (unnamed or n == len(route.via)):
            unnamed = False
            continue
        if n == len(route.via) and dst.switch in (hop.switch for hop in hops):
            raise InputError(f"it goes on past {quoted(dst.switch)}, where {quoted(dst.name)} is")
        out = _way_out(network, here, name)
        hops.append(Hop(here, in_port, out.port))
        here, in_port, unnamed = out.peer, out.peer_port, name != out.peer
        if any(hop.switch == here for hop in hops):
            raise InputError(f"it visits {quoted(here)} twice")
    return (*hops, Hop(here, in_port, dst.port))


def pinned_route(network: Network, src: str, dst: str, hops: Sequence[Hop]) -> PinnedRoute:
    """The route that has these hops."""
    via = [hops[0].switch]
    for hop in hops[:-1]:
        out = network.interface(hop.switch, hop.out_port)
        via += dict.fromkeys((out.name, out.peer))
    return PinnedRoute(src, dst, tuple(via))


def route_problems(network: Network) -> Iterator[Problem]:
    """The pinned routes and lanes that cannot be followed, and the routes that a policy forbids."""
    for n, contract in enumerate(network.paths.require):
        for key, names in (("via", contract.via), ("backup", contract.backup)):
            try:
                if names:
                    hops_of(network, PinnedRoute(contract.src, contract.dst, names))
            except InputError as error:
                what = f"the lane from {quoted(contract.src)} to {quoted(contract.dst)}"
                yield Problem(("paths", "require", n, key), f"paths: require: {what}: {key}: {error}")
    network = without_lanes(network)
    for n, route in enumerate(network.paths.routes):
        try:
            for hop in hops_of(network, route):
                if not network.terms(hop).pair:
                    a, b = (quoted(network.interface(hop.switch, port).name) for port in hop[1:])
                    raise InputError(f"the policy of {quoted(hop.switch)} gives nothing from {a} to {b}")
        except InputError as error:
            what = f"paths: the route from {quoted(route.src)} to {quoted(route.dst)}"
            yield Problem(("paths", "routes", n), f"{what}: {error}")


def _way_out(network: Network, switch: str, name: str) -> Interface:
    """The link with this name, or else the one with the lowest port that leads to the switch with it."""
    ways = [way for way in network.interfaces[switch] if not way.is_local]
    if found := [way for way in ways if way.name == name] or [way for way in ways if way.peer == name]:
        return found[0]
    names = [*network.switch_by_name, *(link.name for link in network.links if link.name)]
    if name in network.host_by_name:
        raise InputError(f"{quoted(name)} is a host, and 'via' lists switches and links")
    if name not in names:
        raise InputError(unknown("switch or link", name, names))
    onward = f", which leads to {some(list(dict.fromkeys(way.peer for way in ways)))}" if ways else ""
    raise InputError(f"{quoted(name)} is not next to {quoted(switch)}{onward}: name every switch on the way")
