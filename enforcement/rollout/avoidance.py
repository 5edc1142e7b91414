"""The one place that decides which links routes keep off.

A link that is down is never used. Any other is *in doubt* for one of these causes, from slight to grave:

1. It has been out of use, and a switch of it cannot be asked, which may have rebooted. Or one is shunned.
2. The caller doubts it.
3. A switch of it lacks the link's flows, or admits nothing yet. If that is about to be mended, only a link
   that is out of use stays so.

Such a link may well work, or soon will, and keeping off it gains nothing where that cuts hosts off. So the
sure links divide the network into parts, and just enough others are taken, as *last resorts*, to join the
parts that have hosts. Each of them is then the only link between its two sides. No route can leave by it and
come back, so those that have a sure way keep to that.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache

from ...allocation import Network
from .policy import End, link_ends
from .progress import SwitchProgress

_Cable = tuple[str, str]
"""The switches at the ends of a link."""


class Avoidance:
    """Judges by `switches`, which the rollout keeps up to date, as it does `avoided`."""

    def __init__(self, switches: Mapping[int, SwitchProgress]) -> None:
        self._switches = switches
        self.avoided: set[End] = set()
        """The ends of the links that the target keeps off."""
        self._last_resorts: set[End] = set()

    def links(self, network: Network, down: Collection[int], doubtful: Collection[int]) -> frozenset[int]:
        """The links of `network` to keep off."""
        switches = self._switches
        new = (switch.name for switch in network.switches if switch.dpid not in switches)
        lacking = {out.link for name in new for out in network.interfaces[name] if out.link is not None}
        unproven = {
            end
            for end in self.avoided | self._last_resorts
            if end[0] in switches and not _is_proven(switches, end)
        }
        mending = {end for end in unproven & self.avoided if switches[end[0]].in_reach}
        lacking |= _links_at(network, mending.union(closed_ends(switches)))
        shunned = {
            (dpid, port) for dpid, each in switches.items() if each.shunned for port in each.link_ports
        }
        in_doubt = _links_at(network, unproven | shunned).union(doubtful, lacking).difference(down)
        gravity = {index: (index in lacking, index in doubtful) for index in in_doubt}
        taken = self._needed(network, in_doubt.union(down), gravity) if in_doubt else set()
        self._last_resorts = ends_of(network, taken)
        return frozenset(in_doubt - taken).union(down)

    def _needed(
        self, network: Network, unsure: set[int], gravity: Mapping[int, tuple[bool, bool]]
    ) -> set[int]:
        """Among equal doubts, a link in use stays so."""
        links, unused = network.links, _links_at(network, self.avoided)
        ranked = sorted(gravity, key=lambda index: (gravity[index], index in unused, index))
        places = _joining(
            tuple((link.a, link.b) for index, link in enumerate(links) if index not in unsure),
            tuple((links[index].a, links[index].b) for index in ranked),
            frozenset(host.switch for host in network.hosts),
        )
        return {ranked[place] for place in places}


def ends_of(network: Network, links: Collection[int]) -> set[End]:
    """Both ends of each of these links."""
    return {end for index in links for end in link_ends(network, network.links[index])}


def _links_at(network: Network, ends: Collection[End]) -> set[int]:
    if not ends:
        return set()
    dpids = {dpid for dpid, _ in ends}
    return {
        out.link
        for switch in network.switches
        if switch.dpid in dpids
        for out in network.interfaces[switch.name]
        if out.link is not None and (switch.dpid, out.port) in ends
    }


def closed_ends(switches: Mapping[int, SwitchProgress]) -> Iterator[End]:
    """The links' ports whose flows are known to be lacking, and cannot be sent."""
    for dpid, switch in switches.items():
        if not (switch.ready or switch.takes_changes) and switch.carries is not None:
            yield from ((dpid, port) for port in switch.link_ports - switch.carries)


def _is_proven(switches: Mapping[int, SwitchProgress], end: End) -> bool:
    switch = switches[end[0]]
    return (
        switch.in_reach
        and end[1] in (switch.carries or ())
        and (switch.reached is not None or not switch.takes_changes)
    )


@lru_cache(maxsize=1)  # The question stays the same for as long as a switch is away.
def _joining(
    sure: tuple[_Cable, ...], in_doubt: tuple[_Cable, ...], with_hosts: frozenset[str]
) -> frozenset[int]:
    """The places in `in_doubt` of the links to use. Earlier ones are preferred."""
    parts = _Parts()
    for cable in sure:
        parts.join(*cable)
    between = [(parts.of(one), parts.of(other)) for one, other in in_doubt]
    needed = set(map(parts.of, with_hosts))
    taken = {place: ends for place, ends in enumerate(between) if parts.join(*ends)}
    while dead_ends := _dead_ends(taken.values(), needed):
        taken = {place: ends for place, ends in taken.items() if dead_ends.isdisjoint(ends)}
    return frozenset(taken)


def _dead_ends(cables: Collection[_Cable], needed: Collection[str]) -> set[str]:
    links = Counter(part for ends in cables for part in ends)
    return {part for part, count in links.items() if count == 1 and part not in needed}


class _Parts:
    """A union-find of switches. NetworkX has one, but takes longer to load than a failover may."""

    def __init__(self) -> None:
        self._above: dict[str, str] = {}

    def of(self, switch: str) -> str:
        while (above := self._above.get(switch, switch)) != switch:
            self._above[switch] = self._above.get(above, above)
            switch = above
        return switch

    def join(self, one: str, other: str) -> bool:
        one, other = self.of(one), self.of(other)
        self._above[one] = other
        return one != other
