"""The path search in plain Python. `kernels` is its compiled twin.

Paths are ordered by length, then by larger GMA allocation, then by lower ports, read from the destination
back. `Routing` says how long a link is, and where ties are spread it orders equally long paths instead.

A sweep from the source finds, for every port, the shortest walks that the policies allow to arrive by it. All
that GMA needs from a walk is two numbers, and it grows with both, so only their Pareto front is kept. A
best-first search then grows paths backwards from a destination. The sweep tells it the best way to finish
each one, so it goes astray only where that walk would visit a switch twice.
"""

from __future__ import annotations

import heapq
import logging
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from .fabric import TIE, Exits, Fabric

_log = logging.getLogger(__name__)

# A simple path that avoids forbidden turns is NP-hard to find (Szeider, 2003), so the effort for one pair
# needs an end. It is counted in ports looked at, and stands for a few seconds.
_EFFORT_LIMIT = 3_000_000
# Per path and port of the network: about where fresh sweeps become cheaper than more dead ends.
_QUICK_EFFORT = 10


class _Walk(NamedTuple):
    """A walk that arrives by `port`, with GMA's running share. The next entry M allocates `M * usable`."""

    usable: float
    share: float
    port: int
    before: _Walk | None


# For each port that can be reached: the least length, and the walks that are no longer.
_Arrivals = dict[int, tuple[int, list[_Walk]]]


@dataclass(slots=True)
class _Tail:
    """The end of a path, as the ports it arrives by from the destination back, and the best it can come to.

    A walk up to its earliest port gives it `min(usable * per_usable, share * per_share)`. `length`
    is the whole path's and `own_length` the tail's. `places` has each port's place in the order of ties.
    """

    length: int
    allocation: float
    ports: tuple[int, ...]
    places: tuple[int, ...]
    own_length: int
    per_usable: float
    per_share: float
    walk: _Walk

    def __lt__(self, other: _Tail) -> bool:
        if self.length != other.length:
            return self.length < other.length
        if abs(self.allocation - other.allocation) > TIE * max(self.allocation, other.allocation):
            return self.allocation > other.allocation
        return self.places < other.places


class Search:
    """The best simple paths from one host port.

    The sweep takes about linear time, and a path then costs the ports of its switches. A pair that meets too
    many dead ends is searched again with a fresh sweep at every step, which costs what Yen's algorithm does.
    """

    def __init__(self, fabric: Fabric, source: int) -> None:
        self._fabric = fabric
        self._source = source
        self._effort = 0
        self._spread = fabric.routing.spread_from(fabric.owner[source])
        self._arrivals = self._sweep((), {})

    def best(self, target: int, k: int) -> list[Exits]:
        """The up to `k` best paths to the host port `target`, best first."""
        fabric = self._fabric
        if fabric.owner[target] == fabric.owner[self._source]:
            return [(target,)] if fabric.entry(self._source, target) else []
        found, finished = self._search(target, k, _QUICK_EFFORT * k * len(fabric.owner), careful=False)
        if not finished:
            found, finished = self._search(target, k, _EFFORT_LIMIT, careful=True)
        if not finished:
            _log.warning(
                "%s to %s: stopped at %d of %d paths: the policies allow too many routes that visit a switch "
                "twice. Allow more turns, or leave this pair out",
                fabric.interfaces[self._source].peer,
                fabric.interfaces[target].peer,
                len(found),
                k,
            )
        return found

    def _search(self, target: int, k: int, limit: int, *, careful: bool) -> tuple[list[Exits], bool]:
        fabric = self._fabric
        bounded = not (careful and fabric.unrestricted)
        self._effort = 0
        tracked: dict[int, int] = {}
        found: list[Exits] = []
        queue = [_Tail(0, 0.0, (), (), 0, 1.0, 1.0, _Walk(1.0, 1.0, self._source, None))]
        while queue and len(found) < k:
            if bounded and self._effort > limit:
                return found, False
            tail = heapq.heappop(queue)
            exits = (*(fabric.peer[port] for port in reversed(tail.ports)), target)
            if fabric.owner[exits[0]] == fabric.owner[self._source]:
                found.append(exits)
                continue
            taken = {fabric.owner[port] for port in exits}
            longer = self._grow(
                tail, exits[0], taken, self._sweep(taken, tracked) if careful else self._arrivals
            )
            if careful and longer and (repeated := self._repeated(min(longer).walk)):
                # Only a forbidden turn makes a loop pay. Sweep again, and remember visits to its switch.
                for switch in repeated:
                    tracked[switch] = 1 << len(tracked)
                longer = [tail]
            for candidate in longer:
                heapq.heappush(queue, candidate)
        return found, True

    def _grow(self, tail: _Tail, out: int, taken: Collection[int], arrivals: _Arrivals) -> list[_Tail]:
        """The tails that add one link before `tail`, which leaves its first switch by `out`."""
        fabric = self._fabric
        per_usable = per_share = 1.0
        if tail.ports:
            per_usable = tail.per_usable / fabric.divergent[tail.ports[-1]]
            per_share = min(tail.per_usable, tail.per_share) / fabric.convergent[out]
        ports = fabric.links(fabric.owner[out])
        self._effort += len(ports)
        longer = []
        for port in ports:
            if port in arrivals and fabric.owner[fabric.peer[port]] not in taken:
                pair = fabric.entry(port, out)
                if pair:
                    length, walks = arrivals[port]
                    usable_factor, share_factor = pair * per_usable, pair * per_share
                    worth = [min(walk.usable * usable_factor, walk.share * share_factor) for walk in walks]
                    most = max(worth)
                    walk = walks[worth.index(most)]
                    places = ports_back = (*tail.ports, port)
                    if self._spread:
                        place = self._spread.place(
                            fabric.owner[out], fabric.interfaces[port], fabric.interfaces[out]
                        )
                        most, places = 0.0, (*tail.places, place)
                    longer.append(
                        _Tail(
                            length + tail.own_length,
                            most,
                            ports_back,
                            places,
                            tail.own_length + fabric.length[port],
                            usable_factor,
                            share_factor,
                            walk,
                        )
                    )
        return longer

    def _sweep(self, taken: Collection[int], tracked: Mapping[int, int]) -> _Arrivals:
        """The best walks that pass no switch in `taken`, and none in `tracked` (switch to bit) twice."""
        fabric = self._fabric
        owner, peer, block, link_length = fabric.owner, fabric.peer, fabric.block, fabric.length
        home = owner[self._source]
        arrivals: _Arrivals = {}
        entered_through = {home: -1}
        reached_after: dict[int, list[int]] = defaultdict(list)
        level = {(home, 0): [_Walk(1.0, 1.0, self._source, None)]}
        # The walks that have left a switch, by the length at which they arrive at the next.
        under_way: dict[int, list[tuple[int, int, list[_Walk]]]] = defaultdict(list)
        length = 0
        while (level or under_way) and not (tracked and self._effort > _EFFORT_LIMIT):
            reached = []
            for (switch, visits), walks in level.items():
                for out in fabric.links(switch):
                    port = peer[out]
                    bit = tracked.get(owner[port], 0)
                    after = visits | bit
                    self._effort += 1 + len(reached_after[port])
                    if (
                        visits & bit
                        or entered_through.get(owner[port], block[port]) != block[port]
                        or any(earlier | after == after for earlier in reached_after[port])
                        or not (front := self._extend(walks, out))
                    ):
                        continue
                    reached.append((port, after))
                    entered_through[owner[port]] = block[port]
                    under_way[length + link_length[port]].append((port, after, front))
            for port, after in reached:
                reached_after[port].append(after)
            length = min(under_way, default=0)
            level = defaultdict(list)
            for port, after, front in under_way.pop(length, ()):
                if arrivals.setdefault(port, (length, []))[0] == length:
                    arrivals[port][1].extend(front)
                if owner[port] not in taken:
                    level[owner[port], after] += front
        # Half a sweep would mislead; the caller's next look at the effort ends the search.
        return self._arrivals if level or under_way else arrivals

    def _extend(self, walks: list[_Walk], out: int) -> list[_Walk]:
        """The Pareto front of `walks` after they leave by `out`."""
        fabric = self._fabric
        port = fabric.peer[out]
        divergent, convergent = fabric.divergent[port], fabric.convergent[out]
        extended = []
        for walk in walks:
            if divergent and (pair := fabric.entry(walk.port, out)):
                share = walk.share * pair / convergent
                extended.append(_Walk(min(walk.usable * pair / divergent, share), share, port, walk))
        if len(extended) < 2:
            return extended
        extended.sort(key=lambda walk: walk[:2], reverse=True)
        front = extended[:1]
        for walk in extended:
            if walk.share > front[-1].share:
                front.append(walk)
        return front

    def _repeated(self, walk: _Walk | None) -> list[int]:
        visits: dict[int, int] = defaultdict(int)
        while walk:
            visits[self._fabric.owner[walk.port]] += 1
            walk = walk.before
        return [switch for switch, count in visits.items() if count > 1]
