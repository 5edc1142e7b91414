"""Which meters the switches have at a domain's borders, which is all that may be offered."""

from itertools import repeat

from ...allocation import Host
from ...allocation.limits import MAX_BURST_KBIT
from ...domains import Grace, Route
from ...domains.grace import Installed
from ...enforcement import SwitchState
from ...enforcement.ingress import path_cookie
from ...enforcement.rollout import SwitchProgress
from ...enforcement.rollout.holding import PathMeters
from ...enforcement.rollout.meter_ids import meters_in_use
from ..routing import Routing


class BorderMeters:
    """Tells `grace` of a border's meters whenever they or its routes have changed."""

    def __init__(self, grace: Grace) -> None:
        self._grace = grace
        self._told: dict[str, tuple[object, ...]] = {}

    def confirm(self, routing: Routing, *, starting: bool) -> set[str]:
        """Returns the neighbours whose switch is about to change. While `starting`, none is."""
        changing: set[str] = set()
        told: dict[str, tuple[object, ...]] = {}
        for border in routing.network.borders:
            switch = routing.rollout.switches[routing.network.switch_by_name[border.switch].dpid]
            seen = switch.loose, switch.holding, self._grace.routes.get(border.name)
            if not switch.in_reach:
                continue
            if (
                switch.takes_changes
                and not starting
                and (switch.remaining is None or switch.remaining.changes)
            ):
                changing.add(border.name)
                continue
            if list(map(id, seen)) != list(map(id, self._told.get(border.name, ()))):
                self._grace.confirmed(
                    border.name, _installed(switch, border) if switch.layout.meters else None
                )
            told[border.name] = seen
        self._told = told
        return changing


def meters_by_cookie(in_place: PathMeters, loose: SwitchState) -> dict[int, tuple[int, int, int]]:
    """The id, rate in kbit/s and burst in kbit of the meter that a switch has for each path.

    One that is in place has the burst of its target, for which `MAX_BURST_KBIT` stands. Of a path's several
    meters, this has the lowest with a rate, if any has one.
    """
    rows = zip(in_place.ids, in_place.rates_kbps, repeat(MAX_BURST_KBIT))
    meters = dict(zip(in_place.cookies, rows, strict=True))
    for cookie, meter_ids in meters_in_use(loose).items():
        if found := [loose.meters[each] for each in meter_ids & loose.meters.keys()]:
            meters[cookie] = min(found, key=lambda meter: (not meter.rate_kbps, meter[1:]))
    return meters


def _installed(switch: SwitchProgress, border: Host) -> Installed:
    meters = meters_by_cookie(switch.holding.meters, switch.loose)

    def meter_of(route: Route) -> tuple[int, int] | None:
        meter = meters.get(path_cookie(border, [hop.out_port for hop in route.hops], route.onward_id))
        return meter[1:] if meter and meter[1] else None

    return meter_of
