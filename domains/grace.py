"""When a change takes effect, so that no sender is ahead of a meter further on. No I/O, and no clock.

A `Router` says what should hold in the end. Its neighbours hear of that late, and their pacers later still:

- **Raise the meter, then announce.** No offer goes beyond what the border's switch has confirmed.
- **Announce less, wait, then lower.** The meters at a border follow the offers and policies of a grace time
  ago. The domain's own hosts are the senders, and are lowered at once.
- **Use a larger offer only after a grace time,** so that the pacer has it first.
- **A failure cannot wait.** Which way and which neighbour a packet takes is always as of now.

Each neighbour's offers are *settled* as a whole: a copy is put aside, and comes into force a grace time
later. So a change takes one to two grace times. The shares in a copy add up to 1 at most, and all ways are
those of one policy. Claim 3 therefore holds at every moment, whichever routes are chosen meanwhile.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial

from ..allocation.model.addresses import Prefix
from ..allocation.model.network import link_indices
from .domain import Domain
from .offers import Offer
from .passages import ways_through
from .router import LEAST_OFFER_BPS, Router
from .routes import Route, meter_for, usable
from .updates import Update

Routes = Mapping[Prefix, Route]
# For each prefix: the exit and onward id of its route, the offer, and the burst in kbit.
_Held = dict[Prefix, tuple[str, int | None, Offer, int]]
Installed = Callable[[Route], tuple[int, int] | None]
"""The rate in kbit/s and the burst in kbit of the meter that a switch has for a route."""


@dataclass
class _Ageing:
    """One neighbour's offers by route id: those in force, and those that will be at the time `due`."""

    settled: Mapping[int, Offer] = field(default_factory=dict)
    waiting: Mapping[int, Offer] | None = None
    due: float = 0

    def least(self) -> Mapping[int, Offer]:
        if (waiting := self.waiting) is None:
            return self.settled
        return {each: offer.within(waiting[each]) for each, offer in self.settled.items() if each in waiting}


class Grace:
    """Holds the changes of its `router` back. `routes` has those in force, by entry, as of `refresh`.

    The `domain` is the one in force, and the router's is the one that is announced.
    """

    def __init__(self, domain: Domain, grace_s: float) -> None:
        self.router, self.domain, self._grace_s = Router(domain), domain, grace_s
        self.routes: dict[str, Routes] = {}
        self.outdated = True
        """Whether a `refresh` is due. Whoever changes the router sets it."""
        self._down: frozenset[int] = frozenset()
        self._cut: frozenset[str] = frozenset()
        self._ways = self.router.ways
        self._offers: dict[str, _Ageing] = {}
        self._wanted: dict[str, _Held] = {}
        self._held: dict[str, _Held] = {}
        self._unconfirmed: set[str] = set()
        self._list_neighbours()

    @property
    def is_settled(self) -> bool:
        """Whether all that is known is in force, and no offer is held back."""
        waiting = any(offers.waiting is not None for offers in self._offers.values())
        return not (waiting or self.outdated or self._unconfirmed) and self.router.domain is self.domain

    def announce(self, domain: Domain) -> None:
        """Offer no more than another domain allows, which is to be enforced a grace time from now."""
        cables = {_cable(self.domain, index) for index in self._down}
        down = [index for index in range(len(domain.network.links)) if _cable(domain, index) in cables]
        self.router.follow(domain, down, self._cut)
        self._list_neighbours()
        self.outdated = True

    def enforce(self, domain: Domain, down: frozenset[int], cut: frozenset[str]) -> None:
        """The domain in force, the indices of its links that are out, and the borders that are."""
        if domain is not self.domain or (down, cut) != (self._down, self._cut):
            announced = self.router.domain if domain is self.domain else domain
            self.domain, self._down, self._cut = domain, link_indices(domain.network, down), cut
            self.announce(announced)
            self._ways = self.router.ways if announced is domain else ways_through(domain, down, cut)

    def tick(self, now: float) -> None:
        """Let time pass."""
        self.outdated |= any(each.waiting is not None and now >= each.due for each in self._offers.values())

    def refresh(self, now: float, *, at_once: bool = False) -> None:
        """Bring `routes` up to date. An entry whose routes are the same keeps the same object.

        `at_once` is for a restart, when the offers that arrive have long been in force.
        """
        for name, offers in self._offers.items():
            learned = self.router.learned.get(name)
            stated, before = learned.offers() if learned else {}, (offers.settled, offers.waiting)
            if at_once:
                offers.settled, offers.waiting = stated, None
            elif offers.waiting is not None and now >= offers.due:
                offers.settled, offers.waiting = offers.waiting, None
            if offers.waiting is None and stated != offers.settled:
                offers.waiting, offers.due = stated, now + self._grace_s
            if (offers.settled, offers.waiting) != before:
                self.router.limit(name, offers.least())
        routes = {entry: self._in_force(entry) for entry in self._ways}
        changed = {entry for entry in routes if routes[entry] != self.routes.get(entry)}
        self.routes = {entry: routes[entry] if entry in changed else self.routes[entry] for entry in routes}
        self.outdated = False
        for name in self._offers:
            if (wanted := self._metered(name)) != self._wanted.get(name, {}):
                self._wanted[name] = wanted
                self._hold(name, _common(self._held[name], wanted))
                self._unconfirmed.add(name)
        self._unconfirmed &= self.domain.neighbour_by_name.keys()

    def confirmed(self, neighbour: str, installed: Installed | None = None) -> None:
        """The border's switch holds the meters of its `routes`, or only as far as `installed` says."""
        held = dict(self._wanted[neighbour])
        for prefix, (exit_, onward_id, offer, burst_kbit) in (
            self._wanted[neighbour].items() if installed else ()
        ):
            if not (meter := installed and installed(self.routes[neighbour][prefix])):
                del held[prefix]
                continue
            if meter[0] < offer.allocation_bps // 1000:
                offer = offer._replace(allocation_bps=Fraction(1000 * meter[0]))
            held[prefix] = exit_, onward_id, offer, min(burst_kbit, meter[1])
        self._unconfirmed.discard(neighbour)
        self._hold(neighbour, held)

    def count_confirmed(self, neighbour: str) -> int:
        """For how many of a border's `routes` its switch has `confirmed` a meter."""
        return len({held[:2] for held in self._held[neighbour].values()})

    def updates_for(self, neighbour: str) -> list[Update]:
        """What a connected neighbour is to be told now."""
        return self.router.updates_for(neighbour, partial(self._held_for, neighbour))

    def _list_neighbours(self) -> None:
        names = dict.fromkeys((*self.domain.neighbour_by_name, *self.router.domain.neighbour_by_name))
        for name in names.keys() - self._offers.keys():
            self.router.limit(name, {})
        self._offers = {name: self._offers.get(name) or _Ageing() for name in names}
        self._held = {name: self._held.get(name, {}) for name in names}
        self._wanted = {name: self._wanted.get(name, {}) for name in names}

    def _in_force(self, entry: str) -> Routes:
        domain, ways = self.domain, self._ways[entry]
        at_border = entry in domain.neighbour_by_name
        if entry not in self.router.domain.network.host_by_name or (
            at_border and entry not in self.router.learned
        ):
            return {}
        enforced = partial(usable, at_border=at_border, least_bps=LEAST_OFFER_BPS)
        routes = {
            prefix: Route(host, way.hops, offer=enforced(way.passage and way.passage.offer))
            for prefix, host in domain.owners.items()
            if (way := ways.get(host)) is not None
        }
        for prefix, chosen in self.router.routes(entry).items():
            way = ways.get(chosen.exit) if chosen.exit in domain.neighbour_by_name else None
            if way is None or not chosen.as_path or prefix in domain.owners:
                continue
            onward = (
                None if chosen.onward_id is None else self._offers[chosen.exit].settled.get(chosen.onward_id)
            )
            offer = enforced(way.passage.before(onward)) if way.passage and onward else None
            if offer and not at_border:
                offer = chosen.offer and offer.within(chosen.offer)
            routes[prefix] = chosen._replace(hops=way.hops, offer=offer)
        return routes

    def _metered(self, neighbour: str) -> _Held:
        return {
            prefix: (
                route.exit,
                route.onward_id,
                route.offer,
                meter_for(self.domain, neighbour, route.offer)[1],
            )
            for prefix, route in self.routes.get(neighbour, {}).items()
            if route.offer
        }

    def _hold(self, neighbour: str, held: _Held) -> None:
        before, self._held[neighbour] = self._held[neighbour], held
        if neighbour in self.router.learned:
            self.router.retell(
                neighbour, (each for each in before | held if before.get(each) != held.get(each))
            )

    def _held_for(self, neighbour: str, prefix: Prefix, route: Route) -> tuple[Offer, int] | None:
        held = self._held[neighbour].get(prefix)
        return held[2:] if held and held[:2] == (route.exit, route.onward_id) else None


def _common(one: _Held, other: _Held) -> _Held:
    """What holds all the way from one set of meters to the other."""
    return {
        prefix: (a[0], a[1], a[2].within(b[2]), min(a[3], b[3]))
        for prefix, a in one.items()
        if (b := other.get(prefix)) and a[:2] == b[:2]
    }


def _cable(domain: Domain, index: int) -> frozenset[tuple[str, int]]:
    link = domain.network.links[index]
    return frozenset(((link.a, link.a_port), (link.b, link.b_port)))
