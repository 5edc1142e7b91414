"""Opening a port is a raise too: it lets in whatever can reach the switch behind it.

That switch is trusted, but one further away may not be. A group of switches can come back from an old file
with the ports between them open, and one of them never answer. Raises have *overlooked* that one, as it could
reach nobody when they were made. So the port stays shut until it is read and lowered.

A port that an earlier controller or file left closed is *unexplained*. It may be keeping out any switch that
could have an excess, and waits for them all. A switch that is found empty has only lost its record.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import cache

from .caches import UNKNOWN_PORT
from .progress import SwitchProgress

End = tuple[int, int]
"""A datapath id and a port."""


class Opening:
    """Decides which closed ports of `switches` must stay so, although they lead to a trusted switch."""

    def __init__(self, switches: Mapping[int, SwitchProgress]) -> None:
        self._switches = switches
        self._read: set[int] = set()
        self._knows_nothing = True
        """True while at most one switch was read, and found empty. That shows nobody to be shut out."""
        self._cleared: set[int] = set()
        self._overlooked: set[int] = set()
        self.unexplained: set[End] = set()
        self._found_closed: set[End] = set()

    def read(self, dpid: int, open_ports: Collection[int], *, is_empty: bool) -> None:
        """A switch was found to take routed packets from these ports."""
        closed = {(dpid, port) for port in self._switches[dpid].neighbours if port not in open_ports}
        self._found_closed |= closed
        if dpid not in self._read:
            self._knows_nothing &= is_empty and not self._read and len(self._switches) > 1
            self._read.add(dpid)
            self.unexplained |= set() if is_empty else closed

    def added(self, dpid: int, ports: Collection[int]) -> None:
        """A reload has given a switch links at these ports."""
        if dpid in self._read:
            ends = {(dpid, port) for port in ports}
            self._found_closed |= ends
            self.unexplained |= ends

    def left(self, dpid: int) -> None:
        """A switch has left the network, and may come back with anything."""
        self._knows_nothing = False
        self._read.discard(dpid)
        self._cleared.discard(dpid)

    def held_back(
        self, shut: Mapping[int, Collection[int]], at_large: Collection[int], *, policies_changed: bool
    ) -> dict[End, set[int]]:
        """The ports to keep shut beyond `shut`, and whom each waits for.

        `shut` has every switch that was read. `at_large` has the unread switches to which a port is open.
        """
        switches = self._switches
        were_shut = {(dpid, port) for dpid in shut for port in switches[dpid].shut}
        closed, self._found_closed = were_shut | self._found_closed, set()
        opening = {
            (dpid, port)
            for dpid, port in closed
            if dpid in shut and port in switches[dpid].neighbours and port not in shut[dpid]
        }
        suspects = {dpid for dpid in switches.keys() - self._cleared if _may_send_excess(switches[dpid])}
        self._keep_records(suspects, closed, at_large)
        held: dict[End, set[int]] = {}
        if policies_changed and suspects:
            held = self._letting_in(suspects & self._overlooked, opening, closed)
            unexplained = (opening & self.unexplained) - held.keys()
            closed_then = closed - (opening - unexplained - held.keys())
            held |= self._letting_in(suspects, unexplained, closed_then)
            # What such a port kept out may now be behind a port further away, which must take that over.
            for dpid in {dpid for dpid, _ in unexplained - held.keys()}:
                self._overlooked |= suspects - self._reaching(dpid, closed, or_closing=False)
        self.unexplained &= closed - (opening - held.keys())
        return held

    def _keep_records(self, suspects: set[int], closed: set[End], at_large: Collection[int]) -> None:
        switches = self._switches
        unread = {dpid for dpid in suspects if switches[dpid].admitted is None}
        if not self._knows_nothing:
            # Raises wait for the switches at large, and for the unread ones that may send through them.
            counted = _closure(at_large, lambda dpid: unread.intersection(switches[dpid].neighbours.values()))
            self._overlooked |= unread - counted
        fed: dict[int, set[int]] = {}
        for dpid in switches.keys() - self._cleared:
            for far in self._feeding(dpid, closed, or_closing=True):
                fed.setdefault(far, set()).add(dpid)
        exposed = _closure(suspects, lambda dpid: fed.get(dpid, ()))
        self._cleared |= {dpid for dpid, switch in switches.items() if switch.trusted} - exposed
        self._overlooked -= self._cleared

    def _letting_in(self, suspects: set[int], opening: set[End], closed: set[End]) -> dict[End, set[int]]:
        """For each port that would let in suspects which cannot get to its switch yet, those suspects."""

        @cache
        def reaching(dpid: int, or_closing: bool) -> set[int]:
            return suspects & self._reaching(dpid, closed, or_closing)

        return {
            (dpid, port): new
            for dpid, port in (opening if suspects else ())
            if (new := reaching(self._switches[dpid].neighbours[port], True) - reaching(dpid, False))
        }

    def _reaching(self, dpid: int, closed: set[End], or_closing: bool) -> set[int]:
        return _closure([dpid], lambda near: self._feeding(near, closed, or_closing))

    def _feeding(self, dpid: int, closed: set[End], or_closing: bool) -> Iterator[int]:
        """The neighbours to which a switch is known to have a port open, or one that is still being shut."""
        switch = self._switches[dpid]
        for port, far in switch.neighbours.items() if dpid in self._read else ():
            if (dpid, port) not in closed or (or_closing and port in switch.link_ports):
                yield far


def _may_send_excess(switch: SwitchProgress) -> bool:
    """Its own, or that of a switch which has left the network and is not yet shut out."""
    has_stale_ports = bool(switch.stale_ports - {UNKNOWN_PORT})
    return switch.admitted is None or switch.excess != frozenset() or has_stale_ports


def _closure(starts: Iterable[int], nexts: Callable[[int], Iterable[int]]) -> set[int]:
    reached = set(starts)
    unvisited = list(reached)
    while unvisited:
        new = set(nexts(unvisited.pop())) - reached
        reached |= new
        unvisited += new
    return reached
