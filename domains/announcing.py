"""What one domain has told its neighbours, and the updates that bring that up to date.

Updates arrive one at a time, and a neighbour scales all our offers down whenever their shares add up to more
than 1. So whatever gives a share up goes first. A prefix that changes its route id gives one up and takes one
in a single update. If the two could be too much together, it is announced without an offer in between.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import chain
from math import fsum
from typing import NamedTuple

from ..allocation.model.addresses import Prefix
from .attributes import PLAIN
from .communities import MAX_FIELD, Community, Quote, encode, without_offers
from .domain import Domain
from .learned import NeighbourRoutes
from .offers import Offer
from .route_ids import RouteIds
from .routes import Route, meter_for
from .updates import Announcement, Update, Withdrawal, attributes_of, carrying

Held = Callable[[Prefix, Route], tuple[Offer, int] | None]
"""The offer, and the burst in kbit, that a border's meter has for a prefix's route at this moment."""


class _Told(NamedTuple):
    """An announcement. If it has an offer, also the name of the route whose id it holds, and its share."""

    announcement: Announcement
    route: str | None = None
    share: float = 0


class Announcer:
    """Remembers each neighbour's announcements."""

    def __init__(self) -> None:
        self._sent: dict[str, dict[Prefix, _Told]] = {}
        self._ids = RouteIds()

    def announced(self, neighbour: str) -> Collection[Prefix]:
        """The prefixes that a neighbour has been given a route to."""
        return self._sent.get(neighbour, {}).keys()

    def forget(self, neighbour: str) -> None:
        """A neighbour's session has ended, and with it all that it was told."""
        self._release(self._sent.pop(neighbour, {}).values())

    def updates(
        self,
        domain: Domain,
        neighbour: str,
        routes: Mapping[Prefix, Route],
        prefixes: Iterable[Prefix],
        learned: Mapping[str, NeighbourRoutes],
        held: Held | None = None,
    ) -> list[Update]:
        """What a neighbour must hear about `prefixes` to know that its packets take `routes`.

        A route keeps the attributes that it was `learned` with. No offer goes beyond what is `held`.
        """
        sent, exits = self._sent.setdefault(neighbour, {}), _public_names(domain)
        replaced: list[_Told] = []
        lowered: list[Update] = []
        raised: list[Announcement] = []
        moved: list[Announcement] = []
        for prefix in prefixes:
            if before := sent.pop(prefix, None):
                replaced.append(before)
            if route := routes.get(prefix):
                bare = _passed_on(domain, neighbour, prefix, route, learned)
                now = sent[prefix] = self._tell(domain, neighbour, bare, route, exits[route.exit], held)
                if not (before and before.route):
                    raised += [] if now == before else [now.announcement]
                elif now.route not in (None, before.route):
                    moved.append(now.announcement)
                elif now != before:
                    (raised if now.share > before.share else lowered).append(now.announcement)
            elif before:
                lowered.append(Withdrawal(prefix))
        if moved and _most_share(chain(sent.values(), replaced)) > 1:
            lowered += (_with_offer(announcement, ()) for announcement in moved)
        self._release(replaced)
        # Near routes first, in case the neighbour has no room for all.
        return [*lowered, *sorted(moved + raised, key=lambda announcement: len(announcement.as_path))]

    def _tell(
        self,
        domain: Domain,
        neighbour: str,
        bare: Announcement,
        route: Route,
        exit_name: str,
        held: Held | None,
    ) -> _Told:
        most = route.offer and (held(bare.prefix, route) if held else (route.offer, MAX_FIELD))
        if not (route.offer and most):
            return _Told(bare)
        name, offer = f"{exit_name} {route.onward_id}", route.offer.within(most[0])
        burst_kbit = min(meter_for(domain, neighbour, offer)[1], most[1])
        communities = encode(domain.asn, Quote(offer, self._ids.take(name), burst_kbit))
        return _Told(_with_offer(bare, communities), name, float(offer.share))

    def _release(self, gone: Iterable[_Told]) -> None:
        for told in gone:
            if told.route:
                self._ids.release(told.route)


def _passed_on(
    domain: Domain, neighbour: str, prefix: Prefix, route: Route, learned: Mapping[str, NeighbourRoutes]
) -> Announcement:
    """A route as a neighbour is to hear of it, but for the offer."""
    source = learned[route.exit].accepted[prefix] if route.as_path else None
    communities, attributes = (source.communities, source.attributes) if source else ((), PLAIN)
    if domain.neighbour_by_name[neighbour].relation in ("customer", "peer"):
        attributes = attributes.marked_by(domain.asn)
    return carrying(Announcement(prefix, (domain.asn, *route.as_path), communities), attributes)


def _with_offer(announcement: Announcement, offer: tuple[Community, ...]) -> Announcement:
    prefix, as_path, communities = announcement[:3]
    changed = Announcement(prefix, as_path, offer + without_offers(communities))
    return carrying(changed, attributes_of(announcement))


def _most_share(announcements: Iterable[_Told]) -> float:
    """What the shares could add up to with any mix of these."""
    shares: dict[str | None, float] = {}
    for _, route, share in announcements:
        shares[route] = max(share, shares.get(route, 0))
    return fsum(shares.values())


def _public_names(domain: Domain) -> dict[str, str]:
    """Each exit, in terms that announcements give away anyhow: so an id says nothing about the inside."""
    names, links = {host.name: host.address for host in domain.network.hosts}, Counter[int]()
    for neighbour in domain.neighbours:
        links[neighbour.asn] += 1
        names[neighbour.name] = f"{neighbour.asn}.{links[neighbour.asn]}"
    return names
