"""When the cables are probed, and what to make of a probe that arrives."""

from collections.abc import Collection, Iterator

from ..links import End, Ends, link_ends
from ..routing import Routing
from .cabling import Cabling
from .probing import Prober

# The wait after each probe of a link that is not confirmed. The fourth probe finds it silent, after 1.75 s:
# long enough for a busy switch to pass one up. By the last, the periodic probes have taken over.
_RETRIES_S = (0.25, 0.5, 1, 2, 4)


class CableCheck:
    """Each switch is probed with its periodic read. After a start or new links, all are at once.

    A link that such a round leaves unconfirmed, or that has come back, is probed again at growing intervals.
    """

    def __init__(self, routing: Routing, connected: Collection[int]) -> None:
        self.cabling = Cabling()
        self.prober = Prober(self.cabling, routing.links, connected, self._listens)
        self.all_due = True
        """Whether all switches should be probed as soon as they hold the flows that pass probes up."""
        self._routing, self._connected = routing, connected
        self._retries: dict[Ends, tuple[float, int]] = {}

    def begin_round(self, now: float) -> None:
        """All switches are about to be probed."""
        self.all_due = False
        self.prober.start_over()
        network = self._routing.network
        unheard = (link_ends(network, network.links[index]) for index in self.cabling.unheard(network))
        self._retries |= dict.fromkeys(unheard, (now + _RETRIES_S[0], 1))

    def check_again(self, ends: Ends) -> None:
        """Forget what was heard on a link, and probe it as soon as it `can_probe`."""
        for end in ends:
            self.cabling.unplugged(end)
        self._retries[ends] = 0, 0

    def can_probe(self, ends: Ends) -> bool:
        """Whether both ends of a link are up, and would pass a probe up."""
        return all(map(self._listens, ends))

    def retries(self, now: float) -> Iterator[tuple[int, int, bytes]]:
        """The probes that are due apart from the rounds, each after its switch and port."""
        routing = self._routing
        for ends, (due_at, sent) in list(self._retries.items()):
            if now < due_at:
                continue
            is_vain = sent and not self.cabling.can_cross(ends)
            if (
                is_vain
                or sent == len(_RETRIES_S)
                or self.cabling.hears(ends)
                or routing.link_at(*ends[0]) != ends
            ):
                del self._retries[ends]
            elif self.can_probe(ends):
                self._retries[ends] = now + _RETRIES_S[sent], sent + 1
                for dpid, port in ends:
                    yield dpid, port, self.prober.probe(routing.network, routing.name(dpid), port)

    def probes(self, dpid: int) -> list[tuple[int, bytes]]:
        """The frames for a switch to send now, with their ports. One that has left the network has none."""
        routing = self._routing
        if dpid not in routing.rollout.target.switches:
            return []
        return self.prober.probes(routing.network, routing.name(dpid), routing.down)

    def received(self, dpid: int, port: int, frame: bytes) -> bool:
        """A switch has passed a frame up. Returns whether it is a probe that tells something new."""
        if is_new := self.cabling.received((dpid, port), frame):
            self.prober.reconsider()
            self._routing.cable_found((dpid, port), self.cabling.heard_at((dpid, port)))
        return is_new

    def _listens(self, end: End) -> bool:
        (dpid, port), routing = end, self._routing
        switch = routing.rollout.switches.get(dpid)
        if dpid not in self._connected or switch is None or not switch.in_reach:
            return False
        return bool(routing.links.ports[dpid].get(port)) and (switch.ready or port in (switch.carries or ()))
