"""A domain's targets: those of its own network, with the routes that begin or end at a border.

The plan has a *way* from each port to each other, and no flows for those that touch a border. Each route puts
its prefixes on one of these ways, with a meter of its own. So the rules grow with the ports and the prefixes,
and not with the senders behind the borders.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from ipaddress import ip_network

from ..allocation import Host
from ..allocation.model.addresses import Prefix, nestings
from ..domains import Domain, Route
from ..domains.routes import meters_at
from .ingress import Bundle
from .pipeline import Layout
from .pipeline.flows import nested_flow
from .pipeline.matching import families, span
from .pipeline.neighbours import answers_for
from .pipeline.tables import OUTSIDE_MAC
from .rules import Flow
from .switch_target import SwitchTarget
from .target import Target
from .target_arrays import CompiledSwitch

Routes = Mapping[Prefix, Route]


class BorderCompiler:
    """Adds routes to targets. A switch with the same target and routes as before keeps its result."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._made: dict[int, tuple[list[object], SwitchTarget]] = {}

    def target(self, inside: Target, domain: Domain, routes: Mapping[str, Routes]) -> Target:
        """`inside`, which is a target of the domain's network, with these routes of each entry."""
        network, made = domain.network, {}
        for dpid, switch in inside.switches.items():
            assert isinstance(switch, CompiledSwitch)
            ports = (port for port in network.interfaces[switch.name] if port.is_local)
            entries = {network.host_by_name[port.peer]: routes.get(port.peer, {}) for port in ports}
            parts: list[object] = [switch, domain, *entries.values()]
            if dpid in self._made and list(map(id, parts)) == list(map(id, self._made[dpid][0])):
                made[dpid] = self._made[dpid]
            else:
                made[dpid] = parts, self._with_routes(switch, domain, entries) if entries else switch
        self._made = made
        return replace(inside, switches={dpid: switch for dpid, (_, switch) in made.items()})

    def _with_routes(
        self, switch: CompiledSwitch, domain: Domain, entries: Mapping[Host, Routes]
    ) -> SwitchTarget:
        learned = {flow.key: flow for flow in self._foundation(domain, entries)}
        bundles = {host.name: _bundles(domain, host.name, routes) for host, routes in entries.items()}
        target = SwitchTarget(
            switch.name, {**learned, **switch.foundation}, {**switch.ingress, **switch.border_flows(bundles)}
        )
        target.groups = switch.groups
        return target

    def _foundation(self, domain: Domain, entries: Mapping[Host, Routes]) -> Iterator[Flow]:
        """Hosts are answered for each single address that was learned, and for the router id as a gateway."""
        singles = {ip_network(domain.router_id)} if domain.router_id else set()
        for host, routes in entries.items():
            for inner, _ in nestings(routes):
                if routes[inner].as_path and (to := span(inner)).eth_type in families(host):
                    yield nested_flow(host, to, domain.network.paths.dscp[0], self._layout)
            if not host.border:
                singles.update(p for p, route in routes.items() if route.as_path and p.num_addresses == 1)
        if not all(host.border for host in entries):
            yield from answers_for(map(span, singles), OUTSIDE_MAC, self._layout)


def _bundles(domain: Domain, entry: str, routes: Routes) -> dict[str, list[Bundle]]:
    """An entry's routes by their exit."""
    bundles, unmetered = defaultdict(list), dict(routes)
    for meter in meters_at(domain, entry, routes):
        spans = tuple(map(span, meter.prefixes))
        bundles[meter.exit].append(Bundle(spans, meter.meter_kbps, meter.burst_kbit, meter.onward_id))
        for prefix in meter.prefixes:
            del unmetered[prefix]
    for prefix, route in unmetered.items():
        bundles[route.exit].append(Bundle((span(prefix),)))
    return bundles
