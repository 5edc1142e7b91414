"""What independent domains should arrive at, as one plan of the whole network.

No controller has such a plan. The lab makes it by simulation, to know what each host may send, and the audit
holds it against the paper's formula and against the switches.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from ipaddress import ip_network
from itertools import permutations
from typing import TYPE_CHECKING, Literal

from ...allocation import InputError, MachineError, Network, Plan, PlannedPath, make_plan
from ...allocation.failover import reroute
from ...allocation.model import Outlet
from ...allocation.table.meters import allocate_route, rounded_down
from ...domains import Announcement, Offer, Quote, Route, RouteMeter, Simulation, Split, decode, encode, split
from ...domains.communities import MAX_FIELD
from ...domains.cutting import named_domains
from ..results import Slot, slot

if TYPE_CHECKING:
    from ...allocation.bounds.waits import Bounds
    from ...allocation.table.path_table import PathTable
    from ...allocation.table.wiring import Array

Parts = int | Literal["each"] | None
_ABSURD = Offer(Fraction(10**30), Fraction(1))


@dataclass(frozen=True)
class SplitPlan(Plan):
    """The paths across the `parts` of a network, whose switches name their domains.

    `meters` has all of each domain's, and `at_borders` those that a path passes after its first. If a domain
    lies, `lies` has what it tells each of its neighbours. Buffers are each domain's own, and delay bounds end
    at the border.
    """

    across_domains = True
    parts: Split = field(kw_only=True, compare=False, repr=False)
    meters: Mapping[str, list[RouteMeter]] = field(kw_only=True, compare=False, repr=False)
    at_borders: Mapping[Slot, tuple[RouteMeter, ...]] = field(kw_only=True, compare=False, repr=False)
    lies: Mapping[str, list[Announcement]] = field(kw_only=True, compare=False, repr=False)

    @cached_property
    def own_plans(self) -> dict[str, Plan]:
        """What each domain plans from its own file."""
        return {name: make_plan(domain.network) for name, domain in self.parts.domains.items()}

    def domains_on(self, path: PlannedPath) -> list[str]:
        """The domains that a path crosses, in order."""
        return list(dict.fromkeys(str(self.network.switch_by_name[name].domain) for name in path.switches))

    def delay_bound_s(self, path: PlannedPath) -> float | None:
        """As for any plan, but None for a path that leaves its domain."""
        return super().delay_bound_s(path) if len(self.domains_on(path)) == 1 else None

    def delay_bounds_s(self, table: PathTable) -> Array:
        """`delay_bound_s` for each row, with infinity for None."""
        import numpy as np

        return np.array([self.delay_bound_s(path) or math.inf for path in table.planned()])

    @cached_property
    def _bounds(self) -> Bounds:
        import numpy as np

        from ...allocation.bounds.traffic import Ahead
        from ...allocation.bounds.waits import Bounds

        own: dict[Outlet, list[float]] = {}
        for plan in self.own_plans.values():
            bounds = plan._bounds
            columns = bounds.buffer_bytes, bounds.credit_bytes, bounds.crossing_s
            own |= {end[:2]: [column[n] for column in columns] for n, end in plan.table.wiring.link_ends()}
        rows = [own[end[:2]] for _, end in sorted(self.table.wiring.link_ends())]
        buffers, credits, crossings = np.array(rows).T
        covers_failures = all(plan.covers_failures for plan in self.own_plans.values())
        return Bounds(buffers, credits, crossings, covers_failures, Ahead(*np.zeros((2, len(rows)))))


def with_domains(network: Network, parts: Parts) -> Network:
    """The network as the lab runs it. If it runs as domains, each switch names its own."""
    if network.borders:
        raise InputError(
            "this is one domain's file, and a lab needs the whole network: "
            "give the file that it was split from, with --domains"
        )
    if parts is None and not named_domains(network):
        return network
    homes = split(network, parts).homes()
    return replace(
        network,
        switches=tuple(replace(switch, domain=homes[switch.name]) for switch in network.switches),
        paths=replace(network.paths, k=1, pairs=None, require=(), routes=()),
    )


def plan_for_lab(network: Network) -> Plan:
    """The plan of a network from `with_domains`."""
    return predict(network) if named_domains(network) else make_plan(network)


def after_failure(plan: Plan, link: int) -> Plan:
    """A plan from `plan_for_lab`, with the link of this index down."""
    return predict(plan.network, {link}) if isinstance(plan, SplitPlan) else reroute(plan, {link})


def predict(network: Network, down: Collection[int] = (), liar: str | None = None) -> SplitPlan:
    """Where the domains settle with these links down, and after the `liar` has made all its offers absurd."""
    parts = split(network)
    simulation = Simulation(parts, max_delay=1)
    _cut(simulation, parts, {(network.links[index].a, network.links[index].a_port) for index in down})
    _settle(simulation)
    lies = _lie(simulation, parts, liar) if liar else {}
    meters = {name: router.meters() for name, router in simulation.routers.items()}
    meter_of = {(name, m.entry, p): m for name, own in meters.items() for m in own for p in m.prefixes}
    paths, unreachable, at_borders = [], [], {}
    homes, far = parts.homes(), parts.far_ends()
    for src, dst in permutations(network.hosts, 2):
        legs = dict(_legs(simulation, far, (homes[src.name], src.name), dst.address))
        hops = tuple(hop for route in legs.values() for hop in route.hops)
        if (
            not legs
            or not all(route.hops for route in legs.values())
            or [*legs.values()][-1].exit != dst.name
        ):
            unreachable.append((src.name, dst.name))
            continue
        first, *later = (meter_of.get((*place, ip_network(dst.address))) for place in legs)
        if first:
            rates = (
                rounded_down(first.offer.allocation_bps).allocation_bps,
                first.meter_kbps,
                first.burst_kbit,
            )
        else:
            rates = allocate_route(network, hops).allocation_bps, 0, 0
        paths.append(path := PlannedPath(src.name, dst.name, 0, network.paths.dscp[0], hops, *rates))
        at_borders[slot(path)] = tuple(filter(None, later)) if first else ()
    return SplitPlan(
        network,
        "gma",
        tuple(paths),
        tuple(unreachable),
        down=frozenset(down),
        parts=parts,
        meters=meters,
        at_borders=at_borders,
        lies=lies,
    )


def _settle(simulation: Simulation) -> None:
    if not simulation.settle():
        raise MachineError("the domains' routes do not settle, even in a simulation")


def _cut(simulation: Simulation, parts: Split, ends: Collection[tuple[str, int]]) -> None:
    """Take down the links that have these first ends."""
    for name, domain in parts.domains.items():
        if down := [n for n, link in enumerate(domain.network.links) if (link.a, link.a_port) in ends]:
            simulation.routers[name].follow(domain, down)
    for border in parts.borders:
        port = parts.domains[border.a].network.host_by_name[border.a_neighbour]
        if (port.switch, port.port) in ends:
            simulation.set_border(border, up=False)


def _lie(simulation: Simulation, parts: Split, liar: str) -> dict[str, list[Announcement]]:
    """Every route that it has announced, with all the rate, share and burst that the numbers can hold."""
    router, lies = simulation.routers[liar], {}
    simulation.frozen.add(liar)
    for neighbour in router.learned:
        router.repeat(neighbour)
        lies[neighbour] = [
            update._replace(communities=encode(router.domain.asn, Quote(_ABSURD, quote.route_id, MAX_FIELD)))
            if (quote := decode(router.domain.asn, update.communities))
            else update
            for update in router.updates_for(neighbour)
            if isinstance(update, Announcement)
        ]
        victim, name = parts.far_ends()[liar, neighbour]
        simulation.routers[victim].receive(name, lies[neighbour])
    _settle(simulation)
    return lies


def _legs(
    simulation: Simulation,
    far: Mapping[tuple[str, str], tuple[str, str]],
    start: tuple[str, str],
    address: str,
) -> Iterator[tuple[tuple[str, str], Route]]:
    """Each domain and entry that a packet comes to, with its route there."""
    place: tuple[str, str] | None = start
    for _ in simulation.routers:
        if not place or not (route := simulation.routers[place[0]].routes(place[1]).get(ip_network(address))):
            return
        yield place, route
        place = far.get((place[0], route.exit))
