"""Which meter belongs to which path. The switch's own flows are the record of that."""

from collections import defaultdict
from collections.abc import Collection, Iterable

from ..pipeline import KIND_MASK, PATH_COOKIE
from ..rules import SwitchState

Use = tuple[int, int]
"""A path's cookie, and a meter that it sends through. 0 stands for none."""


def meters_in_use(state: SwitchState, cached: Iterable[Use] = ()) -> dict[int, set[int]]:
    """For each path on the switch or `cached`, by cookie, the meters that it uses. 0 stands for none."""
    used = defaultdict(set)
    for cookie, meter_id in cached:
        used[cookie].add(meter_id)
    for flow in state.flows.values():
        if flow.cookie & KIND_MASK == PATH_COOKIE:
            used[flow.cookie].add(flow.meter)
    return dict(used)


def _home_id(cookie: int, ids: range) -> int:
    """The meter id that a path gets unless another has it."""
    return ids[cookie % len(ids)]


def assign_meter_ids(
    cookies: Collection[int],
    state: SwitchState,
    ids: range,
    in_place: Collection[int] = (),
    cached: Iterable[Use] = (),
) -> dict[int, int]:
    """A meter id for each path that the switch has room for, by cookie.

    A path keeps the meter that it has on the switch. A new one gets the id that its cookie hashes to, or the
    next that is free, so an emptied switch gets the same ids again. The switch has the meters
    `in_place` besides those of `state`. A meter that a `cached` flow may use is still that path's.
    """
    if not cookies:
        return {}
    used = meters_in_use(state, (use for use in cached if use[1] in state.meters))
    claims = sorted(
        (meter_id != _home_id(cookie, ids), cookie, meter_id)
        for cookie in cookies
        for meter_id in used.get(cookie, ())
        if meter_id in state.meters
    )
    assigned: dict[int, int] = {}
    taken: set[int] = set()
    for _, cookie, meter_id in claims:
        if cookie not in assigned and meter_id not in taken:
            assigned[cookie] = meter_id
            taken.add(meter_id)
    if len(assigned) == len(cookies):
        return assigned
    taken.update(in_place)
    taken.update(meter_id for meter_ids in used.values() for meter_id in meter_ids if meter_id in ids)
    room = state.meter_limit - len(state.meters) - len(in_place)
    for cookie in sorted(set(cookies) - assigned.keys()):
        if len(taken) == len(ids):
            break
        position = cookie
        while (meter_id := _home_id(position, ids)) in taken:
            position += 1
        if meter_id in state.meters or room > 0:
            room -= meter_id not in state.meters
            assigned[cookie] = meter_id
            taken.add(meter_id)
    return assigned
