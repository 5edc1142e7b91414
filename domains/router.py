"""One domain's choice of routes. Updates go in; meters and updates come out. No I/O, and no clock.

A policy matrix depends on the port by which a packet enters, so each *entry*, a host or a neighbour, has a
choice of its own for every prefix:

1. a customer's route, before a peer's, before a provider's;
2. a route with an offer, before one without;
3. the shorter AS path;
4. the larger allocation at this entry;
5. the neighbour with the lower AS number, and then the lower name.

Each domain that passes a route on lengthens its AS path, and can lose its offer but never add one. A peer's
or a provider's route goes only to customers, for which it is a provider's. So a route is always worse than
the one that it was made from, which is what makes a path-vector protocol settle (Sobrinho, "An algebraic
theory of dynamic network routing").

Work follows the change. An update is held against each entry's present choice, and only where that choice
itself has changed are all neighbours looked at again.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from fractions import Fraction
from types import MappingProxyType

from ..allocation import InputError
from ..allocation.errors import WrongTypeError, listed, unknown
from ..allocation.limits import MAX_RATE_BPS
from ..allocation.model.addresses import Prefix
from ..allocation.model.network import link_indices
from ..allocation.units import exact, is_between
from .announcing import Announcer, Held
from .domain import RELATIONS, Domain
from .learned import NeighbourRoutes
from .offers import Offer
from .passages import Way, Ways, ways_through
from .routes import Route, RouteMeter, in_order, meters_at, usable
from .updates import Update, check_update

# The smallest meter. No sender further up can have a use for less.
LEAST_OFFER_BPS = 1000


class Router:
    """The routes of one domain. An offer below `least_bps` is pruned, which makes its route best effort.

    A neighbour is neither heard nor told anything until it is `connected`.
    """

    def __init__(self, domain: Domain, least_bps: float | Fraction = LEAST_OFFER_BPS) -> None:
        if not is_between(least_bps, 0, MAX_RATE_BPS):
            raise InputError(f"the least offer must be a rate of 0 or more, not {least_bps!r}")
        self._least_bps = exact(least_bps)
        self._learned: dict[str, NeighbourRoutes] = {}
        self._announcer = Announcer()
        self._limits: dict[str, Mapping[int, Offer]] = {}
        self.follow(domain)

    def follow(self, domain: Domain, down: Collection[int] = (), cut: Collection[str] = ()) -> None:
        """Take other policies, hosts or neighbours, or the indices of the domain's own links that are out.

        A neighbour that keeps its name and AS number stays connected, and its routes meet its new filters.
        One whose border link is `cut` stays connected too, but no route leads from it or to it.
        """
        if not isinstance(domain, Domain):
            raise WrongTypeError("the domain", "a Domain", domain)
        self._ways = ways_through(domain, link_indices(domain.network, down), cut)
        kept = {}
        for name, routes in self._learned.items():
            neighbour = domain.neighbour_by_name.get(name)
            if neighbour and neighbour.asn == self.domain.neighbour_by_name[name].asn:
                kept[name] = routes.filtered_anew(domain, neighbour)
            else:
                self._announcer.forget(name)
        self.domain: Domain = domain
        self._learned = kept
        self._chosen: dict[str, dict[Prefix, Route]] = {}
        self._untold = {name: set(self._announcer.announced(name)) for name in kept}
        for entry in self._ways:
            if entry in kept or entry not in domain.neighbour_by_name:
                self._open(entry)

    def connected(self, neighbour: str) -> None:
        """A session with a neighbour has begun, in which nothing has been said yet."""
        self.disconnected(neighbour)
        self._learned[neighbour] = NeighbourRoutes(self.domain, self.domain.neighbour_by_name[neighbour])
        self._untold[neighbour] = set()
        self._open(neighbour)

    def disconnected(self, neighbour: str) -> None:
        """A neighbour's session or link is gone, and so are its routes and the meters at its port."""
        self._check("neighbour", neighbour, self.domain.neighbour_by_name)
        if routes := self._learned.pop(neighbour, None):
            del self._chosen[neighbour], self._untold[neighbour]
            self._announcer.forget(neighbour)
            self._reconsider(neighbour, routes.accepted)

    def receive(self, neighbour: str, updates: Iterable[Update]) -> None:
        """Take a neighbour's updates, in their order. What is wrong with them shows in `problems`."""
        self._check("neighbour", neighbour, self.domain.neighbour_by_name)
        if neighbour not in self._learned:
            raise InputError(f"neighbour {neighbour!r} is not connected")
        given = listed("the updates", updates)
        for update in given:
            check_update(update)
        self._reconsider(neighbour, self._learned[neighbour].take(given))

    def updates(self) -> dict[str, list[Update]]:
        """What each neighbour is to be told since the last call. A choice that came and went is left out."""
        return {neighbour: news for neighbour in self._untold if (news := self.updates_for(neighbour))}

    def updates_for(self, neighbour: str, held: Held | None = None) -> list[Update]:
        """`updates` for one connected neighbour, with no offer beyond what is `held` at its border."""
        if not (prefixes := sorted(self._untold[neighbour], key=in_order)):
            return []
        self._untold[neighbour].clear()
        chosen = self._chosen[neighbour]
        return self._announcer.updates(self.domain, neighbour, chosen, prefixes, self._learned, held)

    def retell(self, neighbour: str, prefixes: Iterable[Prefix]) -> None:
        """Have the next `updates_for` look at these prefixes again, as what is held for them has changed."""
        self._untold[neighbour].update(prefixes)

    def repeat(self, neighbour: str) -> None:
        """A connected neighbour has a new session, and must be told everything again. Its routes stay."""
        self._announcer.forget(neighbour)
        self._untold[neighbour] = set(self._chosen[neighbour])

    def limit(self, neighbour: str, offers: Mapping[int, Offer]) -> None:
        """From now on, use a neighbour's offers only as far as these go, by route id."""
        before, self._limits[neighbour] = self._limits.get(neighbour), offers
        if routes := self._learned.get(neighbour):
            ids = (each for each in routes.offers() if before is None or before.get(each) != offers.get(each))
            self._reconsider(neighbour, [prefix for each in ids for prefix in routes.prefixes(each)])

    @property
    def learned(self) -> Mapping[str, NeighbourRoutes]:
        """What each connected neighbour has announced."""
        return MappingProxyType(self._learned)

    @property
    def ways(self) -> Ways:
        """The ways through the domain. They never change: `follow` makes new ones."""
        return self._ways

    def routes(self, entry: str) -> Mapping[Prefix, Route]:
        """The route of each prefix, for the packets of one host or neighbour. They go by longest match."""
        self._check("host or neighbour", entry, self._ways)
        return MappingProxyType(self._chosen.get(entry, {}))

    def count_announced(self, neighbour: str) -> int:
        """To how many prefixes the updates so far have given a neighbour a route."""
        return len(self._announcer.announced(neighbour))

    def meters(self) -> list[RouteMeter]:
        """Every meter of the domain. Together they over-allocate none of its links."""
        return [m for entry, routes in self._chosen.items() for m in meters_at(self.domain, entry, routes)]

    def problems(self) -> list[str]:
        """A line for each thing that a neighbour says and that is not believed."""
        return [f"{name}: {line}" for name, routes in self._learned.items() for line in routes.problems()]

    def _open(self, entry: str) -> None:
        """Make all of an entry's choices."""
        ways, chosen = self._ways[entry], self._chosen.setdefault(entry, {})
        for prefix, host in self.domain.owners.items():
            if (way := ways.get(host)) is not None:
                chosen[prefix] = Route(
                    host, way.hops, offer=self._usable(entry, way.passage and way.passage.offer)
                )
        for prefix in {prefix for routes in self._learned.values() for prefix in routes.accepted}:
            if route := self._best(entry, prefix, self._learned, None):
                chosen[prefix] = route
        if entry in self._untold:
            self._untold[entry].update(chosen)

    def _reconsider(self, neighbour: str, prefixes: Iterable[Prefix]) -> None:
        """Choose again, now that a neighbour's routes to `prefixes` have changed."""
        foreign = [prefix for prefix in prefixes if prefix not in self.domain.owners]
        for entry, chosen in self._chosen.items():
            for prefix in foreign if neighbour in self._ways[entry] else ():
                before = chosen.get(prefix)
                if before and before.exit == neighbour:
                    route = self._best(entry, prefix, self._learned, None)
                else:
                    route = self._best(entry, prefix, (neighbour,), before)
                if route is before:
                    continue
                if route:
                    chosen[prefix] = route
                else:
                    del chosen[prefix]
                if entry in self._untold:
                    self._untold[entry].add(prefix)

    def _best(self, entry: str, prefix: Prefix, exits: Iterable[str], best: Route | None) -> Route | None:
        """The best of `best` and the routes by these neighbours."""
        for order, exit_, as_path, way, onward_id in sorted(self._candidates(entry, prefix, exits)):
            if best and best.offer and order > self._order(best.exit, best.as_path):
                break
            offer = None
            if way.passage and onward_id is not None and (onward := self._onward(exit_, onward_id)):
                offer = self._usable(entry, way.passage.before(onward))
            route = Route(exit_, way.hops, as_path, onward_id, offer)
            if not best or self._rank(route) < self._rank(best):
                best = route
        return best

    def _candidates(self, entry: str, prefix: Prefix, exits: Iterable[str]) -> Iterator["_Candidate"]:
        sender = self.domain.neighbour_by_name.get(entry)
        for exit_ in exits:
            way, routes = self._ways[entry].get(exit_), self._learned.get(exit_)
            learned = routes.accepted.get(prefix) if routes and way is not None else None
            # A neighbour would drop a route that leads through itself, so it gets the best of the others.
            if way is None or not learned or (sender and sender.asn in learned.as_path):
                continue
            if learned.may_leave or not sender:
                onward_id = learned.quote.route_id if learned.quote else None
                yield self._order(exit_, learned.as_path), exit_, learned.as_path, way, onward_id

    def _order(self, exit_: str, as_path: tuple[int, ...]) -> tuple[int, int]:
        """The part of a route's rank that is known before its offer is worked out."""
        relation = self.domain.neighbour_by_name[exit_].relation
        return RELATIONS.index(relation) if relation else 0, len(as_path)

    def _rank(self, route: Route) -> tuple[int, bool, int, Fraction | int, int, str]:
        relation, length = self._order(route.exit, route.as_path)
        allocation_bps = route.offer.allocation_bps if route.offer else 0
        return relation, not route.offer, length, -allocation_bps, route.as_path[0], route.exit

    def _onward(self, neighbour: str, route_id: int) -> Offer | None:
        offer = self._learned[neighbour].offer(route_id)
        if neighbour not in self._limits:
            return offer
        most = self._limits[neighbour].get(route_id)
        return most and offer.within(most)

    def _usable(self, entry: str, offer: Offer | None) -> Offer | None:
        return usable(offer, at_border=entry in self._learned, least_bps=self._least_bps)

    @staticmethod
    def _check(kind: str, name: str, valid: Collection[str]) -> None:
        if name not in valid:
            raise InputError(unknown(kind, name, valid))


_Candidate = tuple[tuple[int, int], str, tuple[int, ...], Way, int | None]
