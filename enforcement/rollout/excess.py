"""Where a switch admits more than the policies allow.

GMA's guarantee holds for any set of distinct paths, as long as each stays within its allocation. So a link
can only be over-allocated while a path with more than its allocation crosses it. Paths that the plan no
longer has, such as those left after a failover, are harmless up to their own allocation.
"""

from collections.abc import Mapping

from ...allocation import Hop, Network
from ...allocation.model import Outlet, outlets
from ...allocation.paths import Route
from ...allocation.table.meters import allocate_route
from ..switch_target import SwitchTarget
from .difference import Outlets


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
    return allocate_route(network, hops).meter_kbps
