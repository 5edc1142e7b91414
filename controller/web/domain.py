"""What a domain's controller adds to its pages: neighbours, routes and offers."""

from collections.abc import Iterator, Mapping
from typing import Any

from ...allocation.table.meters import rounded_down
from ...domains import Domain, Neighbour, Offer, Route
from ...domains.contracts import states_of_contracts
from ...domains.learned import Learned
from ...domains.routes import in_order, meters_at
from ...enforcement.ingress import path_cookie
from ..health.problems import Kind, Problem
from ..peering.exabgp import CHANGED, NO_CONNECTION
from ..peering.peers import Peers

Json = dict[str, Any]
Measured = Mapping[tuple[str, int], Json]
"""What a switch says of a meter, by the switch's name and the route's cookie."""

# A neighbour chooses how many there are.
_MOST_PROBLEMS = 20


def domain_status(peers: Peers, *, metered: bool) -> Json:
    """The key `domain` of the status. What a neighbour gets wrong does not fail our health check."""
    domain = peers.grace.router.domain
    contracts = states_of_contracts(peers.grace.domain, peers.grace.routes)
    return {
        "asn": domain.asn,
        "router_id": domain.router_id,
        "settled": peers.is_settled,
        "speaker": {
            "running": not peers.speaker.trouble,
            "pid": peers.speaker.pid,
            "starts": peers.speaker.starts,
        },
        "neighbours": [_neighbour(peers, name, metered) for name in domain.neighbour_by_name],
        "contracts": [{**state.to_json(), "text": str(state)} for state in contracts],
    }


def domain_problems(peers: Peers) -> Iterator[Problem]:
    """What keeps the controller from its work with other domains."""
    if peers.speaker.trouble:
        yield Problem(Kind.SPEAKER, peers.speaker.trouble)
    if peers.recovering:
        yield Problem(Kind.STARTING, "waiting for the switches, and for the neighbours' routes")


def _neighbour(peers: Peers, name: str, metered: bool) -> Json:
    router = peers.grace.router
    neighbour, port = router.domain.neighbour_by_name[name], router.domain.network.host_by_name[name]
    learned = router.learned.get(name)
    problems = list(learned.problems()) if learned else []
    if len(problems) > _MOST_PROBLEMS:
        # Those about the neighbour as a whole come last.
        problems[_MOST_PROBLEMS - 4 : -3] = [f"and {len(problems) - _MOST_PROBLEMS + 1:,} more like these"]
    return {
        "name": name,
        "asn": neighbour.asn,
        "relation": neighbour.relation,
        "peer": str(neighbour.peer),
        "switch": port.switch,
        "port": port.port,
        "link_up": name not in peers.cut,
        "session": peers.sessions.state(name),
        "last_error": peers.remarks.get(name),
        "hint": _hint(peers, neighbour),
        "prefixes": len(learned.accepted) if learned else 0,
        "offers": learned.count_offers() if learned else 0,
        "announced_prefixes": router.count_announced(name),
        "border_meters": peers.grace.count_confirmed(name) if metered else 0,
        "problems": problems,
    }


def _hint(peers: Peers, neighbour: Neighbour) -> str | None:
    """TCP drops a segment with a wrong signature in silence, so a wrong key looks like a dead neighbour."""
    remark = peers.remarks.get(neighbour.name, NO_CONNECTION)
    if peers.sessions.is_up(neighbour.name) or remark not in (NO_CONNECTION, CHANGED):
        return None
    if neighbour.password_file:
        return f"if it is running, check that its TCP MD5 key is the one in {neighbour.password_file}"
    return "if it is running and expects a TCP MD5 key, give it a password_file"


class RoutesInForce:
    """A snapshot, which is quick to take under the supervisor's lock."""

    def __init__(self, peers: Peers) -> None:
        self._domain: Domain = peers.grace.domain
        self._routes = peers.grace.routes
        self._learned = {name: dict(learned.accepted) for name, learned in peers.grace.router.learned.items()}

    def routes(self, measured: Measured) -> Iterator[Json]:
        """Each route that begins or ends at a border: one for each meter, and one for each other prefix."""
        borders, hosts = self._domain.neighbour_by_name, self._domain.network.host_by_name
        for entry, routes in self._routes.items():
            left = {p: route for p, route in routes.items() if entry in borders or route.exit in borders}
            for meter in list(meters_at(self._domain, entry, left)):
                cookie = path_cookie(hosts[entry], [hop.out_port for hop in meter.hops], meter.onward_id)
                route, *_ = map(left.pop, meter.prefixes)
                rates = {"meter_kbps": meter.meter_kbps, "burst_kbit": meter.burst_kbit}
                seen = measured.get((hosts[entry].switch, cookie), {})
                yield _route(entry, list(map(str, meter.prefixes)), route) | rates | seen
            yield from (_route(entry, [str(prefix)], left[prefix]) for prefix in sorted(left, key=in_order))

    def offers(self) -> Iterator[Json]:
        """Each prefix that is accepted from a neighbour, with the numbers as it has stated them."""
        for name, accepted in self._learned.items():
            for prefix in sorted(accepted, key=in_order):
                yield {"neighbour": name, "prefix": str(prefix), **_stated(accepted[prefix])}


def _route(entry: str, prefixes: list[str], route: Route) -> Json:
    return {
        "entry": entry,
        "exit": route.exit,
        "prefixes": prefixes,
        "as_path": list(route.as_path),
        "route_id": route.onward_id,
        "switches": [hop.switch for hop in route.hops],
        **_offer(route.offer),
        "meter_kbps": 0,
        "burst_kbit": 0,
        **dict.fromkeys(("meter_id", "installed_kbps", "passed_bytes", "dropped_bytes")),
    }


def _stated(learned: Learned) -> Json:
    quote = learned.quote
    return {
        "as_path": list(learned.as_path),
        "route_id": quote and quote.route_id,
        **_offer(quote and quote.offer),
        "burst_kbit": quote and quote.burst_kbit,
    }


def _offer(offer: Offer | None) -> Json:
    return {
        "allocation_bps": offer and rounded_down(offer.allocation_bps).allocation_bps,
        "share": offer and float(offer.share),
    }
