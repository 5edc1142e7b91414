"""Which meters the switches have at a domain's borders, which is all that may be offered."""

from ...allocation import Host
from ...allocation.limits import MAX_BURST_KBIT
from ...domains import Grace, Route
from ...domains.grace import Installed
from ...enforcement.ingress import path_cookie
from ...enforcement.rollout import SwitchProgress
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
            if switch.loose is None:
                continue
            if not (starting or switch.failed) and (switch.remaining is None or switch.remaining.changes):
                changing.add(border.name)
                continue
            if list(map(id, seen)) != list(map(id, self._told.get(border.name, ()))):
                self._grace.confirmed(
                    border.name, _installed(switch, border) if switch.layout.meters else None
                )
            told[border.name] = seen
        self._told = told
        return changing


def _installed(switch: SwitchProgress, border: Host) -> Installed:
    """A meter that is in place has the burst of its target."""
    assert switch.loose is not None
    in_place, loose = switch.holding.meters, switch.loose.meters
    meters = {
        cookie: (kbps, MAX_BURST_KBIT)
        for cookie, kbps in zip(in_place.cookies, in_place.rates_kbps, strict=True)
    }
    for cookie, meter_ids in meters_in_use(switch.loose).items():
        if found := [loose[each][1:] for each in meter_ids & loose.keys() if loose[each].rate_kbps]:
            meters[cookie] = min(found)

    def meter_of(route: Route) -> tuple[int, int] | None:
        return meters.get(path_cookie(border, [hop.out_port for hop in route.hops], route.onward_id))

    return meter_of
