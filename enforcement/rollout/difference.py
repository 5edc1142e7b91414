"""The changes that take one switch towards its target, as far as the rest of the network allows."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from ...allocation.model import Outlet, outlets
from ...allocation.paths import Route
from ..pipeline import RELAY_COOKIE, Layout, stamp_flow
from ..rules import Change, Flow, FlowKey, Meter, SwitchState, writes
from ..switch_target import Ingress
from .caches import CLOSED_KBPS, Cached
from .holding import Holding
from .meter_ids import admitted_kbps, assign_meter_ids, meters_in_use
from .rounding import Rounding

Outlets = frozenset[Outlet]


@dataclass(frozen=True)
class Gates:
    """What the rest of the network holds back.

    `excess` names the switches that may still admit more on some path than the policies now allow, with the
    links that those paths cross (None if unknown). `unready` switches lack flows that routes rely on.
    """

    excess: Mapping[str, Outlets | None] = field(default_factory=dict)
    unready: Collection[str] = ()

    def against_raising(self, hops: Route) -> set[str]:
        """The switches that must lower before this path may get more."""
        crossed = outlets(hops)
        return {name for name, used in self.excess.items() if used is None or not used.isdisjoint(crossed)}

    def against_routing(self, hops: Route) -> set[str]:
        """The switches that could not carry this route yet."""
        return {hop.switch for hop in hops[1:] if hop.switch in self.unready}


@dataclass
class Difference:
    """The changes to send now, in order, and what has to wait."""

    changes: list[Change] = field(default_factory=list)
    waiting_paths: int = 0
    waiting_for: set[str] = field(default_factory=set)
    paths_without_room: int = 0
    paths_rounded_down: int = 0
    paths_without_a_setting: int = 0
    unused_meters: int = 0
    unused_relays: int = 0


@dataclass(frozen=True)
class Metering:
    """What a switch's meters depend on, apart from its target. See `SwitchProgress`."""

    cached: Cached
    allowed_kbps: Mapping[int, int]
    rounding: Rounding
    frame_kbit: int


def difference(
    holding: Holding,
    state: SwitchState,
    layout: Layout,
    stamp: int | None,
    gates: Gates,
    metering: Metering,
    *,
    drop_relays: bool = True,
) -> Difference:
    """What to change on a switch whose loose rules are `state`. A rule that is correct is never touched.

    Unused relay flows go only with `drop_relays`. With a `stamp` of None, the switch is to have none.
    """
    result, target = Difference(), holding.open
    wanted, meters, meter_ids = _wanted_ingress(holding, state, layout, gates, metering, result)
    stamps = _stamp_flows(state, layout, stamp, gates)
    removals = []
    for key, flow in state.flows.items():
        if key in wanted or key in target.foundation or key in stamps:
            continue
        if flow.cookie == RELAY_COOKIE and not drop_relays:
            result.unused_relays += 1
        else:
            removals.append(Change("remove", flow))
    groups = holding.target.groups
    result.changes = [
        *writes(groups, state.groups),
        *writes(stamps, state.flows),
        *sorted(removals),
        *writes(target.foundation, state.flows),
        *meters,
        *writes(wanted, state.flows),
    ]
    if unwanted := state.groups.keys() - groups.keys():
        # A group takes its flows with it, so it goes only after the last of them.
        staying = state.after(result.changes).flows.values()
        unwanted -= {value for flow in staying for name, value in flow.actions if name == "group"}
        result.changes += (Change("remove", state.groups[group_id]) for group_id in sorted(unwanted))
    if surplus := state.meters.keys() - meter_ids:
        result.changes += _turned_down(surplus - {flow.meter for flow in wanted.values()}, state, metering)
        in_use = {flow.meter for flow in state.flows.values()}
        removable = sorted(surplus - in_use - metering.cached.meter_ids)
        result.changes += (Change("remove", state.meters[meter_id]) for meter_id in removable)
        result.unused_meters = len(surplus) - len(removable)
    return result


def _turned_down(unused: set[int], state: SwitchState, metering: Metering) -> list[Change]:
    """Lower the `unused` meters through which cached flows could send more than their paths may.

    They keep their burst, which tides the traffic over the milliseconds that a cache usually lasts.
    """
    if not metering.allowed_kbps:
        return []
    used, lowest_kbps = meters_in_use(state, metering.cached.uses), dict[int, int]()
    for cookie, kbps in metering.allowed_kbps.items():
        for meter_id in unused.intersection(used.get(cookie, ())):
            lowest_kbps[meter_id] = max(CLOSED_KBPS, min(kbps, lowest_kbps.get(meter_id, kbps)))
    changes = []
    for meter_id, kbps in sorted(lowest_kbps.items()):
        meter = state.meters[meter_id]
        if meter.rate_kbps > kbps and (fit := metering.rounding.fit(meter._replace(rate_kbps=kbps))):
            changes.append(Change("replace", fit.asked))
    return changes


def _wanted_ingress(
    holding: Holding, state: SwitchState, layout: Layout, gates: Gates, metering: Metering, result: Difference
) -> tuple[dict[FlowKey, Flow], list[Change], set[int]]:
    """The ingress flows to have after this batch, the meter changes for them, and all their meter ids."""
    target = holding.open
    cookies = {i.flow.cookie for i in target.ingress.values() if i.meter_kbps} if layout.meters else set()
    ids = assign_meter_ids(cookies, state, layout.meter_ids, holding.meters.ids, metering.cached.uses)
    rounds = bool(metering.rounding)
    # An empty switch has no route to keep in the meantime.
    must_wait = bool(gates.unready and (state.flows or holding.flows))
    admitted = admitted_kbps(state)
    wanted: dict[FlowKey, Flow] = {}
    meters: list[Change] = []

    def meter_for(ingress: Ingress) -> int:
        """The meter that a path may use after this batch, or 0 if it must do without its flows."""
        if (cookie := ingress.flow.cookie) not in ids:
            result.paths_without_room += 1
            return 0
        asked = meter = Meter(ids[cookie], ingress.meter_kbps, ingress.burst_kbit)
        if rounds:
            if not (fit := metering.rounding.fit(meter, metering.frame_kbit)):
                result.paths_without_a_setting += 1
                del ids[cookie]
                return 0
            result.paths_rounded_down += fit.stored != meter
            asked, meter = fit
        installed, admitted_now = state.meters.get(meter.id), admitted.get(cookie, 0)
        raises = gates.excess and meter.rate_kbps > admitted_now
        if raises and (blockers := gates.against_raising(ingress.hops)):
            result.waiting_paths += 1
            result.waiting_for |= blockers
            if installed and installed.rate_kbps > meter.rate_kbps:  # Cached flows may be using it.
                meters.append(Change("replace", asked))
            if installed is None or not 0 < installed.rate_kbps <= admitted_now:
                return 0
        elif installed != meter:
            meters.append(Change("replace" if installed else "add", asked))
        return meter.id

    usable: dict[int, int] = {}
    for key, ingress in target.ingress.items():
        flow = ingress.flow
        if ingress.meter_kbps and layout.meters:
            if (meter_id := usable.get(flow.cookie)) is None:
                meter_id = usable[flow.cookie] = meter_for(ingress)
            if not meter_id:
                continue
            flow = flow.through(meter_id)
        if placed := _once_routable(flow, ingress, target.name, state, gates, result) if must_wait else flow:
            wanted[key] = placed
    return wanted, meters, set(ids.values())


def _once_routable(
    flow: Flow, ingress: Ingress, switch: str, state: SwitchState, gates: Gates, result: Difference
) -> Flow | None:
    """`flow`, or the one in its place for as long as a switch on the new route is not ready for it."""
    if (present := state.flows.get(flow.key)) == flow:
        return flow
    if blockers := gates.against_routing(ingress.hops):
        result.waiting_for |= blockers
        # The same path through the same meter, as when only its group changes, is lowered with that meter.
        if present and (present.cookie, present.meter) == (flow.cookie, flow.meter):
            return present
        return None if ingress.meter_kbps and switch in gates.excess else present
    return flow


def _stamp_flows(state: SwitchState, layout: Layout, stamp: int | None, gates: Gates) -> dict[FlowKey, Flow]:
    """The stamp says that all switches follow these policies, so it is only given once none has an excess."""
    if stamp is None:
        return {}
    flow = stamp_flow(stamp, layout)
    present = state.flows.get(flow.key)
    if not gates.excess or present == flow:
        return {flow.key: flow}
    return {flow.key: stamp_flow(0, layout)} if present else {}
