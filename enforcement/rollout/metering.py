"""The meters of a switch's paths, which must be within every policy that the switch marks.

- Lowering a meter is always safe, and never waits.
- A new route gets its least allocation under the marked policies. If one of them forbids the route or is not
  known, it gets none meanwhile (see `stand_ins`). Two routes of a pair are two paths, each within its own
  allocation, so moving a path waits for nothing.
- A lane keeps its meter on either of its routes. It is on a route only if every marked policy reserves that.
- A meter is raised only once the switch marks the file's policy alone, and no cached flow can mark another.
- The routes to a border share one *way* and its allocation. None of them gets more while the others, cached
  ones included, still have what it is to get.
- A meter outlives its last flow by the cache's time, and is given to no other path meanwhile.
- A flow is given a meter only once the switch has shown that meter to be low enough. One that it has shown
  to keep its meters exactly may get both in one batch, as it refuses a flow whose meter it has refused.
"""

import math
from collections import Counter
from collections.abc import Collection, Mapping

from ...allocation.table.meters import burst_kbit, kbit
from ..pipeline import KIND_MASK, PATH_COOKIE
from ..rules import Change, Meter
from ..switch_target import Ingress
from .caches import Way, uses, way_of
from .marking import own_marks
from .meter_ids import assign_meter_ids, meters_in_use
from .progress import Difference, SwitchProgress
from .situation import Situation
from .states import Compliance


class Metering:
    """Works out the next changes to the meters of some `paths`, by cookie. What waits goes into `result`."""

    def __init__(
        self, switch: SwitchProgress, situation: Situation, paths: Mapping[int, Ingress], result: Difference
    ) -> None:
        self._switch, self._situation, self._result = switch, situation, result
        self._network = situation.policies[situation.file].network
        self._marks = own_marks(switch, situation)
        self._marks_file_alone, self._rounding = self._marks == {situation.file}, switch.rounding or None
        self._is_willing = switch.compliance is Compliance.WILLING
        state, cached = switch.loose, [use[:2] for use in switch.cached.uses]
        self._present, self._in_use = meters_in_use(state), meters_in_use(state, cached)
        self._astray = _lanes_astray(switch, paths)
        self.ids = assign_meter_ids(paths, state, switch.layout.meter_ids, switch.holding.meters.ids, cached)
        """The meters to keep, by cookie."""
        self.usable: dict[int, int] = {}
        """Those that flows may be given in this batch."""
        self.pending: set[int] = set()
        """The paths whose flows wait for a meter of this batch."""
        self.changes: list[Change] = []
        result.paths_without_room = len(paths) - len(self.ids)
        limits = {cookie: self._limit_kbps(paths[cookie]) for cookie in self.ids}
        surplus = self._surplus_kbps(limits) if limits else Counter()
        for cookie, limit in limits.items():
            path = paths[cookie]
            self._set(path, self._unless_it_waits(path, limit, surplus) if self._in_use else limit)

    def _rate_kbps(self, meter_id: int) -> float:
        """What a flow with this meter lets through."""
        meter = self._switch.loose.meters.get(meter_id)
        return (meter and meter.rate_kbps) or math.inf

    def _limit_kbps(self, path: Ingress) -> int:
        """The most that the marked policies allow. A path that is there is within the unknown ones."""
        cookie, situation = path.flow.cookie, self._situation
        if self._marks_file_alone or not (whole := path.path):
            return path.meter_kbps
        least = situation.allocation_kbps(whole, self._marks - {situation.file})
        if cookie in self._present and not (least is None and cookie in self._astray):
            held = max(map(self._rate_kbps, self._present[cookie]))
            return int(min(path.meter_kbps, held, math.inf if least is None else least))
        if least and least >= whole.meter_kbps:
            return path.meter_kbps
        return (least or 0) if path.meter_kbps == whole.meter_kbps else 0

    def _surplus_kbps(self, limits: Mapping[int, int]) -> Counter[Way]:
        """For each way, how much more its meters let through than they are to."""
        state = self._switch.loose
        surplus: Counter[Way] = Counter()
        for cookie, meter_id, way in uses(state.flows.values()).union(self._switch.cached.uses):
            if meter := state.meters.get(meter_id):
                surplus[way] += max(
                    0, meter.rate_kbps - (limits[cookie] if self.ids.get(cookie) == meter_id else 0)
                )
        return +surplus

    def _unless_it_waits(self, path: Ingress, limit_kbps: int, surplus: Counter[Way]) -> int:
        cookie = path.flow.cookie
        has_meter = self.ids[cookie] in self._in_use.get(cookie, ())
        present_kbps = self._rate_kbps(self.ids[cookie]) if has_meter else 0
        if present_kbps >= limit_kbps or 0 in self._present.get(cookie, ()):
            return limit_kbps
        # A cached flow of an unknown path may be this very one.
        if (has_meter and self._switch.cached.admission is not None) or 0 in self._in_use:
            return int(present_kbps)
        if surplus and surplus[way := way_of(path.flow)] > 0 and not _is_lane(path):
            surplus[way] -= limit_kbps - int(present_kbps)
            return int(present_kbps)
        return limit_kbps

    def _set(self, path: Ingress, rate_kbps: int) -> None:
        switch, result, cookie = self._switch, self._result, path.flow.cookie
        installed = switch.loose.meters.get(meter_id := self.ids[cookie])
        # A named tuple's own constructor takes twice as long.
        asked = meter = tuple.__new__(Meter, (meter_id, rate_kbps, path.burst_kbit))
        if rate_kbps < path.meter_kbps:
            result.waiting_paths += 1
            if installed and installed.rate_kbps == rate_kbps:
                burst = installed.burst_kbit
            else:
                burst = burst_kbit(rate_kbps, self._network.paths.burst_s, self._network)
            asked = meter = Meter(meter_id, rate_kbps, min(burst, path.burst_kbit))
        if rate_kbps and self._rounding and installed != meter:
            if fit := self._rounding.fit(meter, kbit(self._network.max_frame_bytes)):
                asked, meter = fit
                result.paths_rounded_down += meter[1:] != (rate_kbps, path.burst_kbit)
            else:
                result.paths_without_a_setting, rate_kbps = result.paths_without_a_setting + 1, 0
        if not rate_kbps:
            del self.ids[cookie]
            return
        writes = installed != meter and self._is_willing
        if writes:
            self.changes.append(tuple.__new__(Change, ("replace" if installed else "add", asked)))
        elif installed != meter and rate_kbps == path.meter_kbps:
            result.waiting_paths += 1
        if 0 < installed.rate_kbps <= rate_kbps if installed else writes and switch.keeps_meters_exactly:
            self.usable[cookie] = meter_id
        elif writes:
            self.pending.add(cookie)
        else:
            del self.ids[cookie]


def is_within(switch: SwitchProgress, paths: Mapping[int, Ingress]) -> bool:
    """Whether each path on the switch is in place, or among `paths` and confirmed to have no more."""
    meters = switch.loose.meters
    for key, flow in switch.loose.flows.items():
        if flow.cookie & KIND_MASK == PATH_COOKIE and key in switch.admitting:
            return False  # It gives no marks.
    astray = _lanes_astray(switch, paths)
    return not switch.layout.meters or all(
        cookie in paths
        and cookie not in astray
        and used <= meters.keys()
        and sum(meters[meter_id].rate_kbps or math.inf for meter_id in used) <= paths[cookie].meter_kbps
        for cookie, used in meters_in_use(switch.loose).items()
    )


def _lanes_astray(switch: SwitchProgress, paths: Mapping[int, Ingress]) -> set[int]:
    """The lanes among `paths` that the switch sends along another route. Their cookies do not show that."""
    return {
        flow.cookie
        for flow in switch.loose.flows.values()
        if (path := paths.get(flow.cookie))
        and flow[:-1] != path.flow[:-1]
        and way_of(flow) != way_of(path.flow)
        and _is_lane(path)
    }


def _is_lane(path: Ingress) -> bool:
    return bool(path.path and path.path.dedicated)


def unused_meters(switch: SwitchProgress, kept: Collection[int], result: Difference) -> list[Change]:
    """The removal of the meters that are not `kept`, once no flow, cached or not, can use them."""
    state = switch.loose
    if not (surplus := state.meters.keys() - kept):
        return []
    in_use = {flow.meter for flow in state.flows.values()}.union(use.meter_id for use in switch.cached.uses)
    result.unused_meters = len(surplus & in_use)
    return [Change("remove", state.meters[meter_id]) for meter_id in sorted(surplus - in_use)]
