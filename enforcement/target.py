"""From a plan to what each switch should hold."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from hashlib import blake2b
from itertools import count
from typing import NamedTuple

from ..allocation import Host, Network, Plan, PlannedPath
from ..allocation.failover import reroute
from ..allocation.model.build import check_deployable
from ..allocation.model.network import link_indices
from ..allocation.paths import Route
from . import pipeline
from .best_effort import best_effort_routes
from .pipeline import Layout, header
from .rules import Actions, Flow, FlowKey

# Links times paths. Each prepared failure keeps a whole target, and holds up other work while it is made.
_MOST_PREPARED_PATHS = 100_000


class Ingress(NamedTuple):
    """A flow that sends packets along `hops`: a guaranteed path's, or without `path` best effort."""

    flow: Flow
    hops: Route
    path: PlannedPath | None
    relays: tuple[tuple[str, Flow], ...]


@dataclass(frozen=True)
class SwitchTarget:
    """What one switch should hold: the flows that routes rely on, and those that begin a route."""

    name: str
    foundation: Mapping[FlowKey, Flow] = field(default_factory=dict)
    ingress: Mapping[FlowKey, Ingress] = field(default_factory=dict)


@dataclass(frozen=True)
class Target:
    """What all switches should hold, by datapath id. `stamp` is a hash of the policies and cabling."""

    plan: Plan
    stamp: int
    switches: Mapping[int, SwitchTarget]


class Compiler:
    """Makes the targets of one plan. What a link's failure leaves alone is not worked out again."""

    def __init__(self, plan: Plan, layout: Layout) -> None:
        self.plan = plan
        self._layout = layout
        network = plan.network
        check_deployable(network)
        self._stamp = _policy_stamp(network)
        edge = {flow.key: flow for flow in pipeline.edge_flows(network, layout)}
        self._fixed = {
            name: {flow.key: flow for flow in pipeline.port_flows(network, name, layout)}
            | (edge if any(interface.is_local for interface in interfaces) else {})
            for name, interfaces in network.interfaces.items()
        }
        self._labelled: dict[tuple[str, FlowKey], Flow] = {}
        self._intact: dict[tuple[Route, int | None], Ingress] = {}
        whole = self._compile(plan, ())
        self._prepared: dict[frozenset[int], Target] = {frozenset(): whole}
        self._intact = {
            (ingress.hops, ingress.path.dscp if ingress.path else None): ingress
            for switch in whole.switches.values()
            for ingress in switch.ingress.values()
        }

    def target(self, down: Collection[int] = ()) -> Target:
        """The target while the links with these indices are down."""
        down = link_indices(self.plan.network, down)
        return self._prepared.get(down) or self._compile(reroute(self.plan, down), down)

    def prepare_failover(self) -> None:
        """Work out the target for one more link's failure ahead of time, unless the network is large."""
        links, link = len(self.plan.network.links), len(self._prepared) - 1
        if link < links and links * len(self.plan.paths) <= _MOST_PREPARED_PATHS:
            self._prepared[frozenset({link})] = self.target({link})

    def _compile(self, plan: Plan, down: Collection[int]) -> Target:
        network, hosts = plan.network, plan.network.host_by_name
        routes = [self._ingress(hosts[p.src], hosts[p.dst], p.hops, p) for p in plan.paths if p.meter_kbps]
        routes += (self._ingress(src, dst, hops, None) for src, dst, hops in best_effort_routes(plan, down))
        ingress: dict[str, dict[FlowKey, Ingress]] = {name: {} for name in self._fixed}
        relays: dict[str, dict[FlowKey, Flow]] = {name: {} for name in self._fixed}
        for route in routes:
            ingress[route.hops[0].switch][route.flow.key] = route
            for name, flow in route.relays:
                relays[name][flow.key] = flow
        switches = {
            network.switch_by_name[name].dpid: SwitchTarget(
                name, fixed | relays[name] if relays[name] else fixed, ingress[name]
            )
            for name, fixed in self._fixed.items()
        }
        return Target(plan, self._stamp, switches)

    def _ingress(self, src: Host, dst: Host, hops: Route, path: PlannedPath | None) -> Ingress:
        if known := self._intact.get((hops, path.dscp if path else None)):
            return known
        relays: list[tuple[str, Flow]] = []
        send = self._send(hops, dst, path is not None, relays) or pipeline.send_to_host(src, dst)
        if path is None:
            flow = pipeline.best_effort_flow(src, dst, send, self._layout)
        else:
            flow = pipeline.path_flow(src, dst, path.dscp, path_cookie(hops), send, self._layout)
        return Ingress(flow, hops, path, tuple(relays))

    def _send(
        self, hops: Route, dst: Host, guaranteed: bool, relays: list[tuple[str, Flow]]
    ) -> Actions | None:
        """What the first switch of `hops` does (None if it is the last). Appends the later relay flows."""
        ports = [hop.out_port for hop in hops]
        segments = []
        start = 0
        while start < len(ports) - 1:
            end = start + 1 + header.ports_that_fit(ports[start + 1 :])
            segments.append((start, end))
            start = end
        send = None
        for start, end in reversed(segments):
            carried = ports[start + 1 : end]
            address = header.route_address(carried, guaranteed=guaranteed)
            if end < len(ports):
                # The label is a hash of the rest of the route, so that a new route never alters an old one's
                # relay flow, and moving a path stays one change on its ingress switch.
                for label in count(_hash(ports[end:])):
                    labelled = address | label % header.LABELS
                    flow = pipeline.relay_flow(
                        labelled, header.cursor_after(carried), dst, send, self._layout
                    )
                    if self._labelled.setdefault((hops[end].switch, flow.key), flow) == flow:
                        break
                address = labelled
                relays.append((hops[end].switch, flow))
            send = pipeline.send_with_header(address, ports[start])
        return send


def path_cookie(hops: Route) -> int:
    """A path's identity on its ingress switch. It follows from the ports alone, not from names or rank."""
    return pipeline.PATH_COOKIE | _hash([hops[0].in_port, *(hop.out_port for hop in hops)])


def _policy_stamp(network: Network) -> int:
    described = []
    for switch in sorted(network.switches, key=lambda switch: switch.dpid):
        matrix, interfaces = network.matrix(switch.name), network.interfaces[switch.name]
        cables = [
            (i.port, 0 if i.is_local else network.switch_by_name[i.peer].dpid, i.peer_port)
            for i in interfaces
        ]
        cells = range(len(interfaces))
        rows = [_hash([float(matrix.entry(i, j)) for j in cells]) for i in cells]
        described.append((switch.dpid, cables, rows))
    return _hash(described) or 1


def _hash(value: object) -> int:
    """44 bits that are the same in every process."""
    return int.from_bytes(blake2b(repr(value).encode(), digest_size=6).digest()) >> 4
