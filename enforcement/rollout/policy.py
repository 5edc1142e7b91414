"""What an earlier file's policy allows, for as long as packets are still marked with it."""

from collections.abc import Mapping
from functools import cached_property

from ...allocation import Hop, Link, Network, Plan, PlannedPath
from ...allocation.paths import Route
from ...allocation.table.meters import allocate_route, rounded_down
from ...allocation.table.planned import lane_kind
from ..pipeline.marks import express_matches
from ..rules import Match

End = tuple[int, int]
"""A datapath id and a port."""


def link_ends(network: Network, link: Link) -> tuple[End, End]:
    """Both ends of a link."""
    switches = network.switch_by_name
    return (switches[link.a].dpid, link.a_port), (switches[link.b].dpid, link.b_port)


class Policy:
    """The matrices, lanes and cables of a plan. Switches go by datapath id, as a file may rename them."""

    def __init__(self, plan: Plan) -> None:
        self.network, self._algorithm = plan.network, plan.algorithm

    @cached_property
    def cables(self) -> Mapping[int, Mapping[int, End | None]]:
        """For each switch and port, the link's far end, or None for a host."""
        switches = self.network.switch_by_name
        return {
            switches[name].dpid: {
                out.port: None if out.is_local else (switches[out.peer].dpid, out.peer_port) for out in ports
            }
            for name, ports in self.network.interfaces.items()
        }

    @cached_property
    def express(self) -> tuple[Match, ...]:
        """What sets the packets of its express lanes apart."""
        return express_matches(self.network)

    def undrained_cables(self, dpid: int) -> list[End]:
        """The far ends of a switch's links, unless the operator has drained the switch or the link."""
        network, name = self.network, self._names.get(dpid)
        if name is None or network.switch_by_name[name].drained:
            return []
        ports = (
            out
            for out in network.interfaces[name]
            if out.link is not None and not network.links[out.link].drained
        )
        return [(network.switch_by_name[out.peer].dpid, out.peer_port) for out in ports]

    def has_port(self, dpid: int, port: int, as_in: "Policy") -> bool:
        """Whether a port of the other policy's leads to the same place in this one."""
        ports = self.cables.get(dpid, {})
        return port in ports and ports[port] == as_in.cables[dpid][port]

    def allocation_kbps(self, path: PlannedPath, as_in: "Policy") -> int:
        """What this policy gives a path of the other one's network: 0 if it lacks or forbids the route.

        A lane has only the routes that this policy reserves for it.
        """
        hops = []
        for hop in path.hops:
            dpid, ports = as_in.network.switch_by_name[hop.switch].dpid, (hop.in_port, hop.out_port)
            if not all(self.has_port(dpid, port, as_in) for port in ports):
                return 0
            hops.append(Hop(self._names[dpid], *ports))
        if path.dedicated:
            return self._reserved_kbps.get((tuple(hops), lane_kind(path)), 0)
        if not all(self.network.terms(hop).pair for hop in hops):
            return 0
        return allocate_route(self.network, tuple(hops), self._algorithm).meter_kbps

    @cached_property
    def _reserved_kbps(self) -> Mapping[tuple[Route, object], int]:
        lanes = self.network.lanes
        return {
            (route, lane_kind(each)): rounded_down(each.contract.rate_bps).meter_kbps
            for each in lanes
            for route in each.routes
        }

    @cached_property
    def _names(self) -> Mapping[int, str]:
        return {switch.dpid: switch.name for switch in self.network.switches}
