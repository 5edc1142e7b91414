"""Which ports get an LLDP probe."""

from collections.abc import Callable, Collection

from ...allocation import Network
from ...enforcement.rollout import End
from ..links.port_state import LinkWatch
from .cabling import Cabling


class Prober:
    """Probes the links of the switches in `connected`, which the supervisor keeps up to date.

    A link that stays silent may be plugged into a host's port. Only then are those probed too.
    `listens` says whether a port would pass a probe up.
    """

    def __init__(
        self, cabling: Cabling, links: LinkWatch, connected: Collection[int], listens: Callable[[End], bool]
    ) -> None:
        self._cabling, self._links, self._connected, self._listens = cabling, links, connected, listens
        self._probed: set[int] = set()
        self._any_link_silent: bool | None = None

    def start_over(self) -> None:
        """Give every link another round before it counts as silent."""
        self._probed.clear()

    def reconsider(self) -> None:
        """A port, a connection, the network or what was heard has changed."""
        self._any_link_silent = None

    def probes(self, network: Network, switch: str, down: frozenset[int]) -> list[tuple[int, bytes]]:
        """The frames for a switch to send now, with their ports."""
        dpid = network.switch_by_name[switch].dpid
        if dpid in self._probed and self._any_link_silent is None:
            self._any_link_silent = bool(self._silent_links(network, down))
        hosts_too = dpid in self._probed and self._any_link_silent
        self._probed.add(dpid)
        ports = [
            out.port
            for out in network.interfaces[switch]
            if self._links.ports[dpid].get(out.port) and (hosts_too or not out.is_local)
        ]
        return [(port, self.probe(network, switch, port)) for port in ports]

    def probe(self, network: Network, switch: str, port: int) -> bytes:
        """The frame for one port, which counts as sent."""
        sender, out = (network.switch_by_name[switch].dpid, port), network.interface(switch, port)
        far = None if out.is_local else (network.switch_by_name[out.peer].dpid, out.peer_port)
        if self._cabling.sending(sender, self._connected, far if far and self._listens(far) else None):
            self.reconsider()
        return self._cabling.probe(sender)

    def _silent_links(self, network: Network, down: frozenset[int]) -> list[int]:
        """The links that are up between two connected switches, and that no probe has crossed both ways."""
        links, switches = network.links, network.switch_by_name
        return [
            n
            for n in sorted(self._cabling.unheard(network) - down)
            if switches[links[n].a].dpid in self._connected and switches[links[n].b].dpid in self._connected
        ]
