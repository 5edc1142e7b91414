"""The changes that take one switch towards its target, as far as the situation allows. A pure function.

A rule that is correct is never touched. Routes are made before they are broken: an ingress flow stays until
its successor can be used, and the flows that carry routes across a switch stay until all routes have moved.

Most batches of a change of policy only touch marks. So the paths are compared apart, and that is done again
only once its `basis` has changed.
"""

from collections.abc import Collection, Mapping
from operator import attrgetter

from ..pipeline import DETOUR_COOKIE, Table, in_port
from ..pipeline.marks import UNMETERED, reads_metadata
from ..pipeline.repair import group_of, guard_flow
from ..rules import Change, Flow, FlowKey, writes
from ..switch_target import Ingress
from .caches import way_of
from .marking import can_mark, marking, own_marks
from .metering import Metering, is_within, unused_meters
from .progress import Difference, PathDifference, SwitchProgress
from .situation import Situation
from .stand_ins import stand_ins


def basis(switch: SwitchProgress, situation: Situation) -> object:
    """All that `compare_paths` depends on. Any change to a rule that is not for marks makes a new holding."""
    marks = own_marks(switch, situation)
    may_raise = len(marks) < 2 and switch.cached.admission is None
    of_switch = (
        switch.holding,
        set(switch.cached.uses),
        switch.compliance,
        switch.filling,
        bool(switch.admitting),
    )
    return *of_switch, marks, may_raise, situation.routes_moved, situation.avoided, situation.obstacles


def compare_paths(switch: SwitchProgress, situation: Situation) -> PathDifference:
    """What to change on a switch that is idle and has caught up with its target, apart from its marks."""
    left, state, target = Difference(), switch.loose, switch.holding.open
    kept = stand_ins(switch, situation)
    ingress = {**target.ingress, **kept} if kept else target.ingress
    # An old route may stand in for one path while it is the new route of another.
    paths = {each.flow.cookie: each for each in kept.values()}
    left.waiting_paths = len(paths)
    paths |= {each.flow.cookie: each for key, each in ingress.items() if each.meter_kbps and key not in kept}
    routes, meters, meter_ids = _routes(switch, situation, ingress, paths, left) if ingress else ({}, [], ())
    removals, groups = [], switch.holding.target.groups
    for key in state.flows.keys() - switch.mark_flows.keys() - routes.keys() - target.foundation.keys():
        if _stays_for_earlier_routes(switch, situation, state.flows[key]):
            left.unused_flows += 1
        else:
            removals.append(Change("remove", state.flows[key]))
    first = [
        *writes(groups, state.groups),
        *sorted(removals),
        # A flow is there before those that lead to it.
        *sorted(writes(target.foundation, state.flows), key=attrgetter("rule.table"), reverse=True),
    ]
    last = meters + writes(routes, state.flows)
    if unwanted := state.groups.keys() - groups.keys():
        # A group takes its flows with it, so it goes only after the last of them.
        unwanted.difference_update(map(group_of, state.flows.values()))
        last += (Change("remove", state.groups[group_id]) for group_id in sorted(unwanted))
    last += unused_meters(switch, meter_ids, left)
    return PathDifference(first, last, left, is_within(switch, paths))


def difference(switch: SwitchProgress, situation: Situation, paths: PathDifference) -> Difference:
    """All that is to change. This part costs the same however many paths there are."""
    marks = marking(switch, situation, is_within=paths.is_within)
    left = Difference(**vars(paths.left))
    left.changes = [*marks.surplus, *paths.first, *marks.changes, *paths.last]
    left.marks_pending = not (marks.is_complete and switch.ready)
    return left


def _routes(
    switch: SwitchProgress,
    situation: Situation,
    ingress: Mapping[FlowKey, Ingress],
    paths: Mapping[int, Ingress],
    result: Difference,
) -> tuple[dict[FlowKey, Flow], list[Change], Collection[int]]:
    """The ingress flows to have after this batch, the changes to their meters, and the meters to keep."""
    held = switch.loose.flows
    blocked: dict[FlowKey, set[str]] = {}
    if situation.unknown or situation.lacking or (situation.unready and not switch.filling):
        for key, each in ingress.items():
            is_new = key not in held or way_of(held[key]) != way_of(each.flow)
            if is_new and (names := situation.in_the_way(each, waits_for_unready=not switch.filling)):
                blocked[key] = names
                result.to_shun |= situation.to_shun(each)
        result.waiting_for.update(*blocked.values())
    # A path that is there keeps its meter, and has it lowered, even while its flows cannot be changed.
    unwanted = {ingress[key].flow.cookie for key in blocked} - {flow.cookie for flow in held.values()}
    metered = (
        {cookie: each for cookie, each in paths.items() if cookie not in unwanted} if unwanted else paths
    )
    metering = Metering(switch, situation, metered if switch.layout.meters else {}, result)
    usable, waiting = metering.usable, metering.pending
    if not switch.layout.meters:
        unlimited = own_marks(switch, situation) == {UNMETERED}
        usable = dict.fromkeys(paths, 0) if unlimited else {flow.cookie: flow.meter for flow in held.values()}
        result.waiting_paths += 0 if unlimited else len(paths)
    flows, marks = {}, can_mark(switch)
    for key, each in ingress.items():
        cookie = each.flow.cookie
        if key not in blocked and not each.meter_kbps:
            flows[key] = each.flow
        elif key not in blocked and marks and cookie in usable:
            flows[key] = each.flow.through(usable[cookie])
        elif key in held and (
            not each.meter_kbps
            or cookie in waiting
            or (situation.is_passing(blocked[key]) if key in blocked else cookie in usable)
        ):
            flows[key] = held[key]
    return flows, metering.changes, set(metering.ids.values())


def _stays_for_earlier_routes(switch: SwitchProgress, situation: Situation, flow: Flow) -> bool:
    """A switch that leaves the network keeps these until its cache admits nothing, so as not to look new."""
    transit = switch.layout.first_table + Table.TRANSIT
    ports = situation.policies[situation.file].cables.get(switch.dpid)
    if flow.cookie == DETOUR_COOKIE:
        return False
    port = in_port(flow) or 0
    is_of_link = flow.goto == transit or flow == guard_flow(port, switch.layout)
    is_from_link = is_of_link and (ports or {}).get(port, True) is not None
    if not (is_from_link or flow.table == transit or reads_metadata(flow)):
        return False
    is_leaving = ports is None and bool(switch.admitting or switch.cached.admission is not None)
    return is_leaving or not situation.routes_moved
