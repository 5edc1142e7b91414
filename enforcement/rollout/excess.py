"""Where a switch admits more than the policies allow.

GMA's guarantee holds for any set of distinct paths, as long as each stays within its allocation. So a link
can only be over-allocated while a path with more than its allocation crosses it. Paths that the plan no
longer has, such as those left after a failover, are harmless up to their own allocation.

The routes of a switch that was never read are unknown, as failovers may have left it with any. Its possible
excess is found by a search over all the ways that a packet could take, with one step for each pair of ports.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping

from ...allocation import Hop, Network
from ...allocation.model import Outlet, outlets
from ...allocation.paths import Route
from ...allocation.table.meters import allocate_route
from ..switch_target import SwitchTarget
from .difference import Outlets

_Inlet = tuple[str, int]


def find_excess(
    network: Network, target: SwitchTarget, admitted_kbps: Mapping[int, float], routes: Mapping[int, Route]
) -> tuple[Outlets | None, dict[int, int]]:
    """The links crossed by this switch's paths that exceed their allocation, or None if that is unknown.

    With them comes, for each such path, what a meter that it no longer uses may admit.
    `admitted_kbps` and `routes` are by cookie; `routes` has the paths of earlier targets.
    """
    planned = {ingress.flow.cookie: ingress for ingress in target.ingress.values() if ingress.meter_kbps}
    crossed: set[Outlet] = set()
    allowed: dict[int, int] = {}
    known = True
    for cookie, rate_kbps in admitted_kbps.items():
        if path := planned.get(cookie):
            if rate_kbps > path.meter_kbps:
                crossed.update(outlets(path.hops))
                allowed[cookie] = 0
        elif cookie in routes and target.name in network.interfaces:
            hops = _follow(network, target.name, routes[cookie])
            allowed_kbps = _allowed_kbps(network, hops) if len(hops) == len(routes[cookie]) else 0
            if rate_kbps > allowed_kbps:
                # A link that has left the file may still be there, and lead where it did.
                crossed.update(outlets(hops), outlets(routes[cookie][len(hops) :]))
                allowed[cookie] = allowed_kbps
        else:
            known, allowed[cookie] = False, 0
    return frozenset(crossed) if known else None, allowed


def _follow(network: Network, switch: str, route: Route) -> Route:
    """Where the out-ports of an earlier network's route lead in this one, as far as they lead."""
    hops = []
    in_port = route[0].in_port
    for hop in route:
        if hop.out_port not in network.port_index[switch]:
            break
        hops.append(Hop(switch, in_port, hop.out_port))
        out = network.interface(switch, hop.out_port)
        if out.is_local:
            break
        switch, in_port = out.peer, out.peer_port
    return tuple(hops)


def _allowed_kbps(network: Network, hops: Route) -> int:
    if hops[0].in_port not in network.port_index[hops[0].switch]:
        return 0
    src = network.interface(hops[0].switch, hops[0].in_port)
    dst = network.interface(hops[-1].switch, hops[-1].out_port)
    if not (src.is_local and dst.is_local and all(network.terms(hop).pair for hop in hops)):
        return 0
    # All routes to a neighbour share one allocation, and the share of one that is gone may be another's now.
    if network.host_by_name[dst.peer].border:
        return 0
    return allocate_route(network, hops).meter_kbps


def possible_excess(
    network: Network, unread: Collection[str], followed: Network | None
) -> dict[str, Outlets]:
    """For each `unread` switch, the links on which it may admit more than `network` allows.

    If they are known to keep within the policies of `followed`, only a route over a hop whose terms have
    changed since can be in excess. Otherwise any route can. Switches that can reach each other share a
    result.
    """
    if followed is not None and _cabling(followed) != _cabling(network):
        followed = None
    found: dict[str, Outlets] = {}
    for name in unread:
        if name not in found:
            part = _part_with(network, name)
            sources = part.intersection(unread)
            if followed is None:
                links = frozenset((each, out.port) for each in part for out in network.interfaces[each])
            else:
                links = _on_changed_routes(followed, network, sources)
            found |= dict.fromkeys(sources, links)
    return found


def _cabling(network: Network) -> dict[tuple[str, int, int], tuple[str, int] | None]:
    return {
        (switch.name, switch.dpid, out.port): None if out.is_local else (out.peer, out.peer_port)
        for switch in network.switches
        for out in network.interfaces[switch.name]
    }


def _part_with(network: Network, switch: str) -> set[str]:
    part, queue = {switch}, [switch]
    for name in queue:
        peers = {out.peer for out in network.interfaces[name] if not out.is_local} - part
        part |= peers
        queue += peers
    return part


def _on_changed_routes(before: Network, after: Network, sources: Iterable[str]) -> Outlets:
    """The links that lead from the hosts of `sources` to a changed hop, or on from one."""
    entries = {(name, out.port) for name in sources for out in before.interfaces[name] if out.is_local}
    hops: dict[_Inlet, list[Outlet]] = {}
    fed_by: dict[Outlet, list[_Inlet]] = {}

    def across(ends: Iterable[tuple[str, int]]) -> Iterator[tuple[str, int]]:
        return ((out.peer, out.peer_port) for end in ends if not (out := before.interface(*end)).is_local)

    def onward(inlet: _Inlet) -> Iterator[_Inlet]:
        if inlet not in hops:
            name, port = inlet
            others = (out.port for out in before.interfaces[name] if out.port != port)
            hops[inlet] = [(name, other) for other in others if before.terms(Hop(name, port, other)).pair]
            for outlet in hops[inlet]:
                fed_by.setdefault(outlet, []).append(inlet)
        return across(hops[inlet])

    changed = [
        hop
        for inlet in _closure(entries, onward)
        for hop in (Hop(*inlet, port) for _, port in hops[inlet])
        if before.terms(hop) != after.terms(hop)
    ]
    exits = {(hop.switch, hop.out_port) for hop in changed}
    later = (outlet for inlet in _closure(across(exits), onward) for outlet in hops[inlet])
    earlier = _closure(
        ((hop.switch, hop.in_port) for hop in changed),
        lambda inlet: (each for outlet in across([inlet]) for each in fed_by.get(outlet, ())),
    )
    return frozenset((*exits, *later, *across(earlier)))


def _closure(first: Iterable[_Inlet], following: Callable[[_Inlet], Iterable[_Inlet]]) -> set[_Inlet]:
    seen = set(first)
    queue = list(seen)
    for inlet in queue:
        new = set(following(inlet)) - seen
        seen |= new
        queue += new
    return seen
