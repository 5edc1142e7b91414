"""What one neighbour has announced, and how much of it is believed. Nothing that it sends is trusted."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from fractions import Fraction
from itertools import islice
from typing import NamedTuple

from ..allocation import InputError
from ..allocation.model.addresses import NOT_ROUTED, Prefix
from .attributes import PLAIN, Attributes
from .communities import MAX_FIELD, Community, Quote, decode, without_offers
from .domain import Domain, Neighbour
from .offers import Offer
from .updates import Announcement, Update, attributes_of


class Learned(NamedTuple):
    """An accepted route. Without a `quote` it is best effort.

    `communities` and `attributes` go on with it, if it `may_leave` the domain.
    """

    as_path: tuple[int, ...]
    quote: Quote | None
    communities: tuple[Community, ...] = ()
    attributes: Attributes = PLAIN
    may_leave: bool = True


class _Covers:
    """Finds the longest of some prefixes that holds another, in time linear in their different lengths."""

    def __init__(self, prefixes: Iterable[Prefix]) -> None:
        self._starts = {(p.version, p.prefixlen, int(p.network_address)) for p in prefixes}
        self._lengths = sorted({(version, length) for version, length, _ in self._starts}, reverse=True)

    def longest(self, prefix: Prefix) -> int:
        """Its length, or -1 if there is none."""
        for version, length in self._lengths:
            if version == prefix.version and length <= prefix.prefixlen:
                free = prefix.max_prefixlen - length
                if (version, length, int(prefix.network_address) >> free << free) in self._starts:
                    return length
        return -1


_NOT_ROUTED = _Covers(NOT_ROUTED)
# With ours in front, it still fits one segment of a BGP update.
_LONGEST_AS_PATH = 254
# An update has 4,096 bytes. The rest is for its headers, the prefix, the next hop, our AS and our offer.
_MOST_CARRIED_BYTES = 3800


class NeighbourRoutes:
    """One neighbour's routes. `accepted` has those that may be used.

    A change arrives one prefix at a time, so the prefixes of one route id can disagree for a while. The route
    then has the least of each number.

    Beyond the prefix limit, as many announcements again wait for room, since nobody would repeat them.
    """

    def __init__(self, domain: Domain, neighbour: Neighbour) -> None:
        self._domain, self._neighbour = domain, neighbour
        self._own, self._wanted = _Covers(domain.owners), _Covers(neighbour.accept)
        self._announced: dict[Prefix, Announcement] = {}
        self.accepted: dict[Prefix, Learned] = {}
        self._faults: dict[Prefix, str] = {}
        self._waiting: dict[Prefix, Announcement] = {}
        self._dropped = 0
        self._members: dict[int, set[Prefix]] = {}
        self._stated: dict[int, Counter[Offer]] = {}
        self._offers: dict[int, Offer] = {}
        self._total_share = Fraction(0)

    def filtered_anew(self, domain: Domain, neighbour: Neighbour) -> "NeighbourRoutes":
        """The same announcements, as a changed domain sees them."""
        routes = NeighbourRoutes(domain, neighbour)
        routes.take([*self._announced.values(), *self._waiting.values()])
        routes._dropped += self._dropped
        return routes

    def take(self, updates: Iterable[Update]) -> set[Prefix]:
        """Apply updates in order. Returns the prefixes whose route or offer may have changed."""
        changed, route_ids = set(), set[int]()
        for update in updates:
            changed.add(update.prefix)
            route_ids.update(self._remove(update.prefix))
            if isinstance(update, Announcement):
                route_ids.update(self._add(update))
        for prefix in list(islice(self._waiting, self._neighbour.max_prefixes - len(self._announced))):
            changed.add(prefix)
            route_ids.update(self._add(self._waiting.pop(prefix)))
        divisor = max(1, self._total_share)
        for route_id in route_ids:
            changed |= self._merge(route_id)
        return changed if max(1, self._total_share) == divisor else changed | self.accepted.keys()

    def offer(self, route_id: int) -> Offer:
        """The offer to build on. While the shares add up to more than 1, each is scaled down.

        That alone keeps this domain's links from being over-allocated, whatever the allocations claim.
        """
        offer = self._offers[route_id]
        return offer if self._total_share <= 1 else offer._replace(share=offer.share / self._total_share)

    def offers(self) -> dict[int, Offer]:
        """`offer` for every route id."""
        return {route_id: self.offer(route_id) for route_id in self._offers}

    def count_offers(self) -> int:
        """How many routes have an offer."""
        return len(self._offers)

    def prefixes(self, route_id: int) -> Collection[Prefix]:
        """The accepted prefixes of a route."""
        return self._members.get(route_id, ())

    def held(self) -> set[Prefix]:
        """Every prefix that is announced, believed or not."""
        return {*self._announced, *self._waiting}

    def problems(self) -> Iterator[str]:
        """A sentence for each thing that is not believed."""
        yield from (f"{prefix} {fault}" for prefix, fault in self._faults.items())
        if self._total_share > 1:
            yield f"its routes' shares add up to {float(self._total_share):.9g}, and are scaled down to 1"
        if self._waiting:
            limit = self._neighbour.max_prefixes
            yield f"prefixes that wait beyond its limit of {limit:,}: {len(self._waiting):,}"
        if self._dropped:
            yield (
                f"announcements far beyond its limit, which only a new session brings back: {self._dropped:,}"
            )

    def refusal_of(self, prefix: Prefix) -> str:
        """Why no route to this prefix is taken from the neighbour, or "" if one may be."""
        if _NOT_ROUTED.longest(prefix) >= 0:
            return "no router forwards to such addresses"
        if (wanted := self._wanted.longest(prefix)) < 0:
            return "it is not among the prefixes to accept"
        # A part of an own prefix would win by longest match. It takes a filter that names the part to give it
        # away. An own default route holds everything, and so claims nothing but itself.
        if prefix in self._domain.owners or self._own.longest(prefix) >= max(1, wanted):
            return "it is this domain's own"
        return ""

    def _remove(self, prefix: Prefix) -> Iterator[int]:
        self._announced.pop(prefix, None)
        self._waiting.pop(prefix, None)
        self._faults.pop(prefix, None)
        if (learned := self.accepted.pop(prefix, None)) and (quote := learned.quote):
            self._members[quote.route_id].remove(prefix)
            self._stated[quote.route_id][quote.offer] -= 1
            yield quote.route_id

    def _add(self, announcement: Announcement) -> Iterator[int]:
        prefix, as_path, communities = announcement[:3]
        if len(self._announced) >= self._neighbour.max_prefixes:
            if len(self._waiting) < self._neighbour.max_prefixes:
                self._waiting[prefix] = announcement
            else:
                self._dropped += 1
            return
        self._announced[prefix] = announcement
        # Every BGP speaker drops its own routes when they come back, and that is nobody's fault.
        if self._domain.asn in as_path:
            return
        if refusal := self._refusal(announcement):
            self._faults[prefix] = f"is refused: {refusal}"
            return
        try:
            quote = decode(self._neighbour.asn, communities)
        except InputError as error:
            quote, self._faults[prefix] = None, f"is best effort: {error}"
        attributes, others = attributes_of(announcement), without_offers(communities)
        if self._neighbour.is_peer_or_provider:
            attributes = attributes.marked_by(self._neighbour.asn)
        if hindrance := _hindrance(as_path, others, attributes):
            self._faults.setdefault(prefix, f"is not passed on: {hindrance}")
        may_leave = not (hindrance or attributes.forbids_export)
        self.accepted[prefix] = Learned(tuple(as_path), quote, others, attributes, may_leave)
        if quote:
            self._members.setdefault(quote.route_id, set()).add(prefix)
            self._stated.setdefault(quote.route_id, Counter())[quote.offer] += 1
            yield quote.route_id

    def _refusal(self, announcement: Announcement) -> str:
        as_path, attributes = announcement.as_path, attributes_of(announcement)
        if attributes.fault:
            return attributes.fault
        if not as_path or as_path[0] != self._neighbour.asn:
            return f"its AS path does not start with {self._neighbour.asn}"
        if len(as_path) > _LONGEST_AS_PATH or not all(0 < asn <= MAX_FIELD for asn in as_path):
            return f"its AS path is not up to {_LONGEST_AS_PATH} AS numbers"
        relation, marked_by = self._neighbour.relation, attributes.only_to_customer
        if marked_by is not None and (
            relation == "customer" or (relation == "peer" and marked_by != self._neighbour.asn)
        ):
            return f"it has leaked: AS {marked_by} has marked it for customers only"
        return self.refusal_of(announcement.prefix)

    def _merge(self, route_id: int) -> set[Prefix]:
        """Bring a route's offer up to date, and return its prefixes if that changed it."""
        if before := self._offers.pop(route_id, None):
            self._total_share -= before.share
        if not self._members[route_id]:
            del self._members[route_id], self._stated[route_id]
            return set()
        stated = self._stated[route_id] = +self._stated[route_id]
        offer = self._offers[route_id] = Offer(*map(min, zip(*stated, strict=True)))
        self._total_share += offer.share
        return set() if offer == before else self._members[route_id]


def _hindrance(as_path: tuple[int, ...], communities: tuple[Community, ...], attributes: Attributes) -> str:
    """Why a route cannot be announced as it is. A neighbour with short AS numbers gets the path twice."""
    if attributes.has_as_set:
        return "its AS path has a set, which RFC 9774 forbids"
    carried_bytes = sum(4 + len(each.value) for each in attributes.transitive)
    if carried_bytes + 6 * len(as_path) + 12 * len(communities) > _MOST_CARRIED_BYTES:
        return "its attributes would not fit an update"
    return ""
