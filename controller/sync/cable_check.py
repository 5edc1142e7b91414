"""When the cables are probed, and what to make of a probe that arrives."""

import logging
from collections.abc import Collection

from ..links.cabling import Cabling
from ..links.probing import Prober
from ..routing import Routing

_log = logging.getLogger(__name__)


class CableCheck:
    """Each switch is probed with its periodic read. After a start or new links, all are at once."""

    def __init__(self, routing: Routing, connected: Collection[int]) -> None:
        self.cabling = Cabling()
        self.prober = Prober(self.cabling, routing.links, connected)
        self.all_due = True
        """Whether all switches should be probed as soon as they hold the flows that pass probes up."""
        self._routing = routing

    def begin_round(self) -> None:
        """All switches are about to be probed."""
        self.all_due = False
        self.prober.start_over()

    def probes(self, dpid: int) -> list[tuple[int, bytes]]:
        """The frames for a switch to send now, with their ports. One that has left the network has none."""
        routing = self._routing
        if dpid not in routing.rollout.target.switches:
            return []
        return self.prober.probes(routing.network, routing.name(dpid), routing.down)

    def received(self, dpid: int, port: int, frame: bytes) -> None:
        """A switch has passed a frame up, which may be a probe."""
        if self.cabling.received((dpid, port), frame):
            self.prober.reconsider()
            network = self._routing.network
            interfaces = network.interfaces.get(self._routing.name(dpid), ())
            links = [each.link for each in interfaces if each.port == port and each.link is not None]
            for _, sentence in self.cabling.miswired(network, links):
                _log.error("%s", sentence)
