"""What the switches should hold: the network in force, routed round the links that cannot be used."""

import logging
from collections.abc import Callable

from ..allocation import Host, Network
from ..domains import Domain
from ..enforcement import Layout, Rollout, Target
from .journal import Journal
from .links import End, Ends, LinkWatch, link_ends, link_name
from .network_source import Config
from .settings import Timing

_log = logging.getLogger(__name__)


class Routing:
    """Keeps the target of the `rollout` in line with the `config` and with the state of the `links`.

    In a domain, `with_routes` adds what is learned from the neighbours to each target.
    """

    def __init__(
        self,
        config: Config,
        layout: Layout,
        timing: Timing,
        journal: Journal,
        with_routes: Callable[[Domain, Target], Target] | None = None,
    ) -> None:
        self._with_routes = with_routes
        self.config, self.links = config, LinkWatch(timing.hold_down_s)
        self._layout, self._timing, self._journal = layout, timing, journal
        self.doubted: set[Ends] = set()
        """The links that are up, and that routes take only where there is no other way."""
        self.start_over()

    @property
    def network(self) -> Network:
        """The network in force."""
        return self.config.compiler.plan.network

    @property
    def in_sync(self) -> bool:
        """Whether every switch holds its target."""
        return all(switch.in_sync for switch in self.rollout.switches.values())

    def name(self, dpid: int) -> str:
        """A switch's name in messages."""
        switch = self.rollout.switches.get(dpid)
        return switch.target.name if switch else f"datapath {dpid:#x}"

    def link_at(self, dpid: int, port: int) -> Ends | None:
        """The link on a port, if the network has one."""
        network, name = self.network, self.name(dpid)
        if port not in network.port_index.get(name, ()) or network.switch_by_name[name].dpid != dpid:
            return None
        index = network.interface(name, port).link
        return None if index is None else link_ends(network, network.links[index])

    def start_over(self) -> None:
        """Make a new `rollout`, which knows nothing of what the switches hold."""
        self.rollout = Rollout(
            self._whole(self.config.compiler.target()), self._layout, self._timing.cache_wait_s
        )
        self.down: frozenset[int] = frozenset()
        self.avoided: frozenset[int] = frozenset()
        self._ports_changed = True

    def report_ports(self, dpid: int, faults: dict[int, str | None], now: float) -> set[int]:
        """Take note of a switch's ports. Returns those that have gone down or come up since its last word."""
        before = self.links.ports.get(dpid)
        self.links.report(dpid, faults, now)
        self._ports_changed, after = True, self.links.ports[dpid]
        if before is None:
            return set()
        return {
            port for port in before.keys() | after.keys() if before.get(port, False) != after.get(port, False)
        }

    def cable_found(self, at: End, sender: End) -> None:
        """A probe has shown where a port leads."""
        self.links.leads_to[at] = sender
        ends = self.link_at(*at)
        self._ports_changed |= ends is not None and (set(ends) != {at, sender} or bool(self.down))

    def presume_up(self, dpid: int, port: int) -> None:
        """The far end of this port has come up, and its own switch cannot be asked."""
        self._ports_changed |= self.links.presume_up(dpid, port)

    def follow_links(self, now: float) -> bool:
        """Route round the links that are down or not ready. Returns whether one went down or came back."""
        changed, self._ports_changed = self.links.release(now) or self._ports_changed, False
        down = self.links.down(self.network) if changed else self.down
        if (avoided := self._links_to_avoid(self.network, down)) != self.avoided:
            self.avoided, backups = avoided, self.rollout.spares() if avoided else None
            self.rollout.retarget(self._whole(self.config.compiler.target(avoided, backups)))
        turned, self.down = sorted(down ^ self.down), down
        for n in turned:
            _log.warning("link %s is %s", link_name(self.network.links[n]), "down" if n in down else "back")
        return bool(turned)

    def reloaded(self, config: Config) -> None:
        """Put another network in force. If that fails, the old one stays."""
        down = self.links.down(config.compiler.plan.network)
        avoided = self._links_to_avoid(config.compiler.plan.network, down)
        try:
            target = config.compiler.target(avoided, self.rollout.spares() if avoided else None)
        except Exception as error:
            self._journal.reloaded(f"cannot route around the links that are down: {error}")
            raise
        self.config, self.down, self.avoided = config, down, avoided
        self.rollout.retarget(self._whole(target))

    def retarget(self) -> None:
        """The learned routes have changed."""
        self.rollout.retarget(self._whole(self._inside))

    def is_out(self, host: Host) -> bool:
        """Whether a host's or a border's port is down."""
        return self.links.is_out(self.network.switch_by_name[host.switch].dpid, host.port)

    def _whole(self, inside: Target) -> Target:
        self._inside, domain = inside, self.config.domain
        return self._with_routes(domain, inside) if domain and self._with_routes else inside

    def _links_to_avoid(self, network: Network, down: frozenset[int]) -> frozenset[int]:
        links = enumerate(network.links if self.doubted else ())
        doubtful = {index for index, link in links if link_ends(network, link) in self.doubted}
        return self.rollout.links_to_avoid(network, down, doubtful)
