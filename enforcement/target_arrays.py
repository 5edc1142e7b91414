"""The targets of a plan's switches, kept as arrays.

A network of 1,000 hosts has four million flows, which as objects would fill gigabytes. So a `CompiledSwitch`
needs none. It makes its flows from the table of routes when asked, and it can tell from the arrays alone for
which pairs of hosts it may differ from another target, so that only their flows need be made.

The table has the plan's paths and, for pairs without one, a shortest route. A `_Failover` is a small second
table, with all rows of the pairs that a failure touches, which stands in for those of the first.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..allocation import Contract, Network, Plan, Switch
from ..allocation.failover import after_failure
from ..allocation.placement.backups import failures_need_kernels, moved_paths
from ..allocation.table.compare import Side, differing_pairs
from ..allocation.table.path_table import PathTable, offsets_of
from ..allocation.table.wiring import Array
from . import pipeline
from .backups import backups_in
from .best_effort import pairs_without_a_path, with_shortest_routes
from .digests import policy_stamp
from .ingress import Bundle, IngressMaker, Relay
from .pipeline import Layout
from .pipeline.marks import UNMETERED
from .rules import Flow, FlowKey
from .switch_target import Ingress, SwitchTarget

Flows = Mapping[FlowKey, Flow]

# Up to this many routes (some 30 MB of flows) the intact targets are spelled out at once and kept. That is
# half the work of a first install, which is then done before any switch waits for it.
_KEPT_ROUTES = 20_000


class RowsBySwitch:
    """A table, and which of its rows begin at each switch. Switches are numbered as in the network."""

    def __init__(self, table: PathTable) -> None:
        self.table = table
        switches = table.wiring.owner[table.wiring.host_port][table.src]
        self._order = np.argsort(switches, kind="stable").astype(np.uint32)
        self._starts = offsets_of(np.bincount(switches, minlength=len(table.network.switches)))

    def rows(self, switch: int) -> Array:
        """The rows that begin at this switch, rising."""
        return self._order[self._starts[switch] : self._starts[switch + 1]].astype(np.intp)


class _Failover(NamedTuple):
    """The `pairs` that a failure touches, rising, and the rows that they have during it."""

    pairs: Array
    routes: RowsBySwitch


class CompiledPlan:
    """What all targets of one plan share."""

    def __init__(self, plan: Plan, layout: Layout) -> None:
        self.plan, self.layout = plan, layout
        network = plan.network
        self.stamp = policy_stamp(plan) if layout.meters else UNMETERED
        self.outline = _outline(network, layout)
        self.uses_kernels = failures_need_kernels(plan.table)
        self.repairs = pipeline.Repairs(network, layout)
        self.maker = IngressMaker(network, layout, self.repairs)
        self.routes = RowsBySwitch(with_shortest_routes(plan.table, pairs_without_a_path(plan.table)))
        self.addressing = pipeline.Addressing(network)
        self.edge_flows = {flow.key: flow for flow in pipeline.edge_flows(network, layout, self.addressing)}
        self.latest: tuple[object, SwitchTarget] | None = None
        self._relay_users = self.maker.relays(self.routes.table)
        self._token = object()  # Stands for this plan in a later one, which must not keep it alive.
        self._unlike: dict[object, Array] = {}

    def pairs_unlike(self, other: CompiledPlan) -> Array:
        """The pairs that may have other flows in a plan of the same outline while no link is down, rising."""
        if other._token not in self._unlike:
            tables = other.routes.table, self.routes.table
            old, new = (Side(table, table.pairs, table.wiring.number) for table in tables)
            # The same long route can have other labels in another plan.
            relabelled = new.pairs[self.maker.is_long(new.table)]
            differing = differing_pairs(old, new, ("dscp", "meter_kbps", "burst_kbit", "dedicated"))
            self._unlike[other._token] = np.union1d(differing, relabelled)
        return self._unlike[other._token]

    def make_intact(self) -> dict[int, CompiledSwitch]:
        """Each switch's target while no link is down.

        The targets refer to this plan. Were they kept here too, the cycle would outlive a reload.
        """
        network, relays = self.plan.network, _by_switch(self._relay_users)
        intact = {
            switch.dpid: CompiledSwitch(self, index, relays.get(switch.name, {}))
            for index, switch in enumerate(network.switches)
        }
        for target in intact.values() if len(self.routes.table) <= _KEPT_ROUTES else ():
            target.kept = target.spelled_out()
        return intact

    def during_failure(
        self, intact: Mapping[int, CompiledSwitch], down: Collection[int], backups: PathTable | None
    ) -> tuple[Plan, dict[int, CompiledSwitch], PathTable]:
        """The plan, the switches' targets and the moved paths while these links are down.

        Most targets stay those of `intact`.
        """
        table, plan = self.routes.table, self.plan
        rows = table.crossing(sorted(down))
        pairs = np.unique(table.pairs_of(rows))
        if plan.table.rank.any():
            rows = np.flatnonzero(np.isin(table.pairs, pairs))
        planned = rows[rows < len(plan.table)]
        before = table.take(planned)
        backups = backups and backups_in(plan.network, backups)
        moved = moved_paths(before, down, plan.algorithm, compiled=self.uses_kernels or None, backups=backups)
        after = moved.applied_to(before)
        after = with_shortest_routes(after, np.setdiff1d(pairs, after.pairs), down)
        failover = _Failover(pairs, RowsBySwitch(after))
        given_up, needed = self.maker.relays(table.take(rows)), self.maker.relays(after)
        gone = _by_switch([relay for relay, users in given_up.items() if users == self._relay_users[relay]])
        added = _by_switch(needed)
        sources = set(table.wiring.owner[table.wiring.host_port[table.src[rows]]].tolist())
        switches = dict(intact)
        for index, (dpid, switch) in enumerate(intact.items()):
            relays, name = switch.relays, switch.name
            if name in gone or name in added:
                relays = {key: flow for key, flow in relays.items() if key not in gone[name]} | added[name]
            elif index not in sources:
                continue
            switches[dpid] = CompiledSwitch(self, index, relays, failover if index in sources else None)
        moved = moved._replace(broken=planned[moved.broken], replaced=planned[moved.replaced])
        return after_failure(plan, down, moved), switches, moved.paths


class CompiledSwitch(SwitchTarget):
    """A switch's target whose flows are made on demand. Those of the latest switch are remembered."""

    def __init__(
        self, whole: CompiledPlan, index: int, relays: Flows, failover: _Failover | None = None
    ) -> None:
        self.name, self.relays = whole.plan.network.switches[index].name, relays
        self._whole, self._index, self._failover = whole, index, failover
        self.groups = {group.id: group for group in whole.repairs.groups[self.name].values()}
        self._token = object()  # Stands for this target in the plan, which must not refer to it.
        self.kept: SwitchTarget | None = None

    @property
    def foundation(self) -> Flows:
        """The flows that routes rely on."""
        return self.spelled_out().foundation

    @property
    def ingress(self) -> Mapping[FlowKey, Ingress]:
        """The flows that begin a route."""
        return self.spelled_out().ingress

    @property
    def has_foundation(self) -> bool:
        """Whether `foundation` has any flow. Every port needs one."""
        return bool(self._whole.plan.network.interfaces[self.name])

    def spelled_out(self) -> SwitchTarget:
        """The same target with all its flows at hand."""
        if self.kept:
            return self.kept
        whole, latest = self._whole, self._whole.latest
        if latest is None or latest[0] is not self._token:
            network = whole.plan.network
            ports = pipeline.port_flows(network, self.name, whole.layout, whole.addressing, whole.repairs)
            foundation = {flow[:3]: flow for flow in ports}
            if any(interface.is_local for interface in network.interfaces[self.name]):
                foundation.update(whole.edge_flows)
            foundation.update(self.relays)
            whole.latest = latest = (
                self._token,
                SwitchTarget(self.name, foundation, whole.maker.flows(self._table())),
            )
        return latest[1]

    def parts_that_may_differ(self, other: SwitchTarget) -> tuple[SwitchTarget, SwitchTarget]:
        """As for any target, but in proportion to the difference if the networks have the same outline."""
        if not isinstance(other, CompiledSwitch) or other._whole.outline != self._whole.outline:
            return super().parts_that_may_differ(other)
        both = self, other
        suspects = [switch._failover.pairs for switch in both if switch._failover]
        if other._whole is not self._whole:
            suspects.append(other._whole.pairs_unlike(self._whole))
        same_relays = self.relays is other.relays or self.relays == other.relays
        before, after = (
            SwitchTarget(
                switch.name,
                {} if same_relays else switch.relays,
                switch._whole.maker.flows(switch._table(suspects)),
            )
            for switch in both
        )
        return before, after

    def only_reroutes(self, other: SwitchTarget) -> bool:
        """Whether `other` is this switch's target in the same plan, and has the same relay flows."""
        return (
            isinstance(other, CompiledSwitch) and other._whole is self._whole and other.relays is self.relays
        )

    def border_flows(self, bundles: Mapping[str, Mapping[str, Sequence[Bundle]]]) -> dict[FlowKey, Ingress]:
        """The ingress flows of a domain's routes that begin here, on this target's ways."""
        return self._whole.maker.border_flows(self._table(), bundles)

    def _table(self, wanted: list[Array] | None = None) -> PathTable:
        """The rows that begin at this switch. With `wanted`, only those of a pair in one of these arrays."""

        def part(routes: RowsBySwitch, replaced: Array | None = None) -> PathTable:
            rows = routes.rows(self._index)
            pairs = routes.table.pairs_of(rows)
            chosen = np.full(len(rows), wanted is None)
            for some in wanted or ():
                chosen |= _among(pairs, some)
            return routes.table.take(rows[chosen if replaced is None else chosen & ~_among(pairs, replaced)])

        if self._failover is None:
            return part(self._whole.routes)
        unmoved, moved = part(self._whole.routes, self._failover.pairs), part(self._failover.routes)
        return PathTable.concatenate([unmoved, moved]) if len(unmoved) else moved


def _among(values: Array, rising: Array) -> Array:
    """`np.isin`, without the cost of reading all of `rising`."""
    found: Array = rising.searchsorted(values, "right") > rising.searchsorted(values, "left")
    return found


def _by_switch(relays: Collection[Relay] | Counter[Relay]) -> defaultdict[str, dict[FlowKey, Flow]]:
    flows: defaultdict[str, dict[FlowKey, Flow]] = defaultdict(dict)
    for switch, flow in relays:
        flows[switch][flow.key] = flow
    return flows


def _outline(network: Network, layout: Layout) -> str:
    """All but policies, capacities, rates and drains. With the same, only routes and meters differ."""
    return repr(
        (
            layout,
            replace(
                network,
                switches=tuple(Switch(switch.name, switch.dpid) for switch in network.switches),
                hosts=tuple(replace(host, up_bps=0, down_bps=0) for host in network.hosts),
                links=tuple(
                    replace(link, ab_bps=0, ba_bps=0, delay_s=0, drained=False) for link in network.links
                ),
                paths=replace(network.paths, require=tuple(map(_without_rate, network.paths.require))),
            ),
        )
    )


def _without_rate(contract: Contract) -> Contract:
    return replace(contract, rate_bps=0, via=(), backup=())
