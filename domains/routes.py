"""The routes that a domain has chosen, and the meters that enforce them."""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple

from ..allocation import Hop
from ..allocation.limits import MAX_METER_KBPS
from ..allocation.model.addresses import Prefix
from ..allocation.table.meters import burst_kbit
from .communities import as_sent
from .domain import Domain
from .offers import Offer


class Route(NamedTuple):
    """Where the packets from one entry to one prefix go: over `hops` to the host or neighbour `exit`.

    `as_path` and `onward_id` are as that neighbour announced them. `offer` is what holds at the entry.
    Without one, the route is best effort, and takes any way to the exit if it has no `hops`.
    """

    exit: str
    hops: tuple[Hop, ...]
    as_path: tuple[int, ...] = ()
    onward_id: int | None = None
    offer: Offer | None = None


class RouteMeter(NamedTuple):
    """The one meter for all that enters at `entry` for `prefixes`, whoever sent it."""

    entry: str
    exit: str
    hops: tuple[Hop, ...]
    prefixes: tuple[Prefix, ...]
    offer: Offer
    meter_kbps: int
    burst_kbit: int
    onward_id: int | None = None


def usable(offer: Offer | None, *, at_border: bool, least_bps: int | Fraction) -> Offer | None:
    """An offer as it is enforced and passed on, unless it is pruned."""
    if offer and offer.allocation_bps > 1000 * MAX_METER_KBPS:
        offer = offer._replace(allocation_bps=Fraction(1000 * MAX_METER_KBPS))
    if offer and at_border:
        offer = as_sent(offer)
    return offer if offer and all(offer) and offer.allocation_bps >= least_bps else None


def meter_for(domain: Domain, entry: str, offer: Offer) -> tuple[int, int]:
    """The rate in kbit/s, rounded down, and the burst in kbit of the meter for an offer at this entry."""
    neighbour, network = domain.neighbour_by_name.get(entry), domain.network
    burst_s = Fraction((neighbour and neighbour.burst_s) or network.paths.burst_s)
    meter_kbps = min(offer.allocation_bps // 1000, MAX_METER_KBPS)
    return meter_kbps, burst_kbit(meter_kbps, burst_s, network)


def meters_at(domain: Domain, entry: str, routes: Mapping[Prefix, Route]) -> Iterator[RouteMeter]:
    """One meter for each of an entry's routes that has 1 kbit/s or more."""
    groups: dict[tuple[str, int | None], tuple[Route, Offer, list[Prefix]]] = {}
    for prefix, route in routes.items():
        if route.offer:
            groups.setdefault((route.exit, route.onward_id), (route, route.offer, []))[2].append(prefix)
    for route, offer, prefixes in groups.values():
        if (meter := meter_for(domain, entry, offer))[0]:
            ordered = tuple(sorted(prefixes, key=in_order))
            yield RouteMeter(entry, route.exit, route.hops, ordered, offer, *meter, route.onward_id)


def in_order(prefix: Prefix) -> tuple[int, int, int]:
    """A key that sorts prefixes of both families."""
    return prefix.version, int(prefix.network_address), prefix.prefixlen
