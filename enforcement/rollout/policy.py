"""What an earlier file's policy allows, for as long as packets are still marked with it."""

from collections.abc import Mapping
from functools import cached_property

from ...allocation import Hop, Link, Network, Plan
from ...allocation.paths import Route
from ...allocation.table.meters import allocate_route

End = tuple[int, int]
"""A datapath id and a port."""


def link_ends(network: Network, link: Link) -> tuple[End, End]:
    """Both ends of a link."""
    switches = network.switch_by_name
    return (switches[link.a].dpid, link.a_port), (switches[link.b].dpid, link.b_port)


class Policy:
    """The matrices and cables of a plan. Switches go by datapath id, as another file may rename them."""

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

    def has_port(self, dpid: int, port: int, as_in: "Policy") -> bool:
        """Whether a port of the other policy's leads to the same place in this one."""
        ports = self.cables.get(dpid, {})
        return port in ports and ports[port] == as_in.cables[dpid][port]

    def allocation_kbps(self, route: Route, as_in: "Policy") -> int:
        """What this policy gives a route of the other one's network: 0 if it lacks or forbids the route."""
        hops = []
        for hop in route:
            dpid, ports = as_in.network.switch_by_name[hop.switch].dpid, (hop.in_port, hop.out_port)
            if not all(self.has_port(dpid, port, as_in) for port in ports):
                return 0
            hops.append(Hop(self._names[dpid], *ports))
        if not all(self.network.terms(hop).pair for hop in hops):
            return 0
        return allocate_route(self.network, tuple(hops), self._algorithm).meter_kbps

    @cached_property
    def _names(self) -> Mapping[int, str]:
        return {switch.dpid: switch.name for switch in self.network.switches}
