"""Opening a port is a raise too: it lets in whatever can reach the switch behind it.

That switch is trusted, but one further away may not be. A group of switches can come back from an old file
with the ports between them open, and one of them never answer. No raise on this side has waited for that one,
so the port stays shut until it is read and lowered. Nothing that flows is cut by this.

A switch that was found empty has only lost its record. Its ports wait just for the switches that raises are
known to have *overlooked*.
"""

from collections.abc import Collection, Mapping
from functools import cache

from .caches import UNKNOWN_PORT
from .progress import SwitchProgress

Ports = Mapping[int, Collection[int]]
"""Some ports of each switch that was read, by datapath id."""


class Opening:
    """Decides which closed ports of `switches` must stay so, although they lead to a trusted switch."""

    def __init__(self, switches: Mapping[int, SwitchProgress]) -> None:
        self._switches = switches
        self._cleared: set[int] = set()
        self._overlooked: set[int] = set()
        self._found_empty: set[int] = set()
        self._found_closed: dict[int, set[int]] = {}

    def read(self, dpid: int, open_ports: Collection[int], *, is_empty: bool) -> None:
        """A switch was found to take routed packets from these ports."""
        self._found_closed[dpid] = self._switches[dpid].neighbours.keys() - open_ports
        if is_empty:
            self._found_empty.add(dpid)

    def left(self, dpid: int) -> None:
        """Whatever a switch holds if it comes back, no raise will have waited for it."""
        self._cleared.discard(dpid)
        self._found_empty.discard(dpid)
        self._overlooked.add(dpid)

    def held_back(self, shut: Ports, at_large: Collection[int], *, policies_changed: bool) -> Ports:
        """The ports to keep shut beyond `shut`. `at_large` has the unread switches that raises wait for."""
        switches, found_closed, self._found_closed = self._switches, self._found_closed, {}
        suspects = self._suspects(shut, at_large)
        if not at_large and not shut.keys() <= self._found_empty:
            self._overlooked |= suspects - shut.keys()
        if not (suspects and policies_changed):
            return {}
        closed = {
            dpid: switches[dpid].neighbours.keys() & switches[dpid].shut.union(found_closed.get(dpid, ()))
            for dpid in shut
        }
        opening = {dpid: ports.difference(shut[dpid]) for dpid, ports in closed.items()}

        @cache
        def suspects_reaching(dpid: int) -> set[int]:
            reached, unvisited = {dpid}, [dpid]
            while unvisited:
                switch = switches[near := unvisited.pop()]
                for port, far in switch.neighbours.items() if near in closed else ():
                    may_open = near in self._found_empty and port in opening[near] and near != dpid
                    if far not in reached and (may_open or port not in closed[near] - switch.link_ports):
                        reached.add(far)
                        unvisited.append(far)
            return reached & suspects

        held: dict[int, set[int]] = {}
        for dpid, ports in opening.items():
            for port in ports:
                new = suspects_reaching(switches[dpid].neighbours[port]) - suspects_reaching(dpid)
                if new & self._overlooked if dpid in self._found_empty else new:
                    held.setdefault(dpid, set()).add(port)
        return held

    def _suspects(self, shut: Ports, at_large: Collection[int]) -> set[int]:
        """The switches that may send an excess, their own or a neighbour's, and have never been cleared."""
        suspects = set()
        for dpid in self._switches.keys() - self._cleared:
            switch = self._switches[dpid]
            if switch.admitted is None or switch.excess != frozenset() or switch.stale_ports - {UNKNOWN_PORT}:
                suspects.add(dpid)
            elif switch.trusted and not any(
                far in at_large and port not in shut[dpid] for port, far in switch.neighbours.items()
            ):
                self._cleared.add(dpid)
                self._overlooked.discard(dpid)
        return suspects
