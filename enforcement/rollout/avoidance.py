"""The links that routes keep off: those that are down, and those whose switches may lack their rules.

A link is *barred* while it is known not to work. It is *in doubt* if it has been out of use and a switch of
it cannot be asked, which may have rebooted, or if the caller says so. Such a link may well work,
and keeping off it gains nothing where that cuts hosts off. So the sure links divide the network into parts,
and just enough others are taken, as *last resorts*, to join the parts that have hosts. Each of them is then
the only link between its two sides. No route can leave by it and come back, so those that have a sure way
keep to that.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache

from ...allocation import Network
from .progress import SwitchProgress
from .strangers import End, Strangers, link_ends

_Cable = tuple[str, str]
"""The switches at the ends of a link."""


class Avoidance:
    """Judges by `switches`, which the rollout keeps up to date, as it does `avoided`."""

    def __init__(self, switches: Mapping[int, SwitchProgress], strangers: Strangers) -> None:
        self._switches, self._strangers = switches, strangers
        self.avoided: set[End] = set()
        """The ends of the links that the target keeps off."""
        self._last_resorts: set[End] = set()

    def links(self, network: Network, down: Collection[int], doubtful: Collection[int]) -> frozenset[int]:
        """The links of `network` to keep off. A last resort that was shut for a reboot is opened."""
        switches, shut_on_suspicion = self._switches, self._strangers.shut_on_suspicion()
        unfit = _unfit_ends(switches, shut_on_suspicion, self._strangers.unexplained)
        barred = _links_at(network, set(unfit)).union(down)
        new = (switch.name for switch in network.switches if switch.dpid not in switches)
        barred |= {out.link for name in new for out in network.interfaces[name] if out.link is not None}
        unproven = {end for end in self.avoided if end[0] in switches and not _is_proven(switches, end)}
        unasked = {
            end
            for end in unproven | self._last_resorts
            if end[0] in switches and switches[end[0]].loose is None
        }
        filling = _links_at(network, unproven - unasked)
        in_doubt = _links_at(network, unasked | shut_on_suspicion).union(doubtful) - barred
        taken = self._needed(network, barred | filling | in_doubt, in_doubt, doubtful) if in_doubt else set()
        self._last_resorts = ends_of(network, taken)
        self._strangers.reopen(self._last_resorts & shut_on_suspicion)
        return frozenset(barred | filling | (in_doubt - taken))

    def _needed(
        self, network: Network, unsure: set[int], in_doubt: set[int], doubtful: Collection[int]
    ) -> set[int]:
        """The caller's doubts weigh more than a switch's absence. Otherwise a link in use stays so."""
        links, unused = network.links, _links_at(network, self.avoided)
        ranked = sorted(in_doubt, key=lambda index: (index in doubtful, index in unused, index))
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
    dpids = {dpid for dpid, _ in ends}
    return {
        out.link
        for switch in (network.switches if ends else ())
        if switch.dpid in dpids
        for out in network.interfaces[switch.name]
        if out.link is not None and (switch.dpid, out.port) in ends
    }


def _unfit_ends(
    switches: Mapping[int, SwitchProgress], excused: Collection[End], unexplained: Collection[End]
) -> Iterator[End]:
    """The ports that are shut, unless `excused`, and those whose flows are lacking and cannot be sent.

    A switch that lacks flows but is within reach will have them in a moment, so no route leaves it for that.
    While most switches have never been heard of, the network is still coming up. There is little to route
    through then, and each arrival would move most paths. Only `unexplained` ports count then, as the switch
    behind one may be full of old meters.
    """
    coming_up = 2 * sum(switch.carries is None for switch in switches.values()) > len(switches)
    for dpid, switch in switches.items():
        if switch.shut:
            shut = ((dpid, port) for port in switch.shut if (dpid, port) not in excused)
            yield from (end for end in shut if not coming_up or end in unexplained)
        if (switch.loose is None or switch.failed) and switch.carries is not None:
            yield from ((dpid, port) for port in switch.neighbours if port not in switch.carries)


def _is_proven(switches: Mapping[int, SwitchProgress], end: End) -> bool:
    switch = switches[end[0]]
    return switch.loose is not None and (switch.ready or switch.failed) and end[1] in (switch.carries or ())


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
