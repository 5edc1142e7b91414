"""All that the changes to one switch depend on, apart from that switch."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

from ...allocation import PlannedPath
from ..rules import FlowKey
from ..switch_target import Ingress, SwitchTarget
from .policy import Policy
from .states import Stage


@dataclass(slots=True)
class Situation:
    """The network as one step of the rollout sees it."""

    stage: Stage
    file: int
    """The stamp of the target's policy."""
    policies: Mapping[int, Policy]
    """That one, and the earlier ones that are known, by stamp."""
    routes_moved: bool
    """Whether no switch, cache or queue can have a route that the target lacks."""
    avoided: Collection[int] = ()
    """The links that the target's routes keep off."""
    unready: Collection[str] = ()
    """The switches that lack flows which routes rely on, and are about to get them."""
    unknown: Collection[str] = ()
    """Those that were never read, and that routes are not keeping off yet."""
    lacking: Mapping[str, SwitchTarget] = field(default_factory=dict)
    """For each switch that takes no changes, what it is not known to hold."""
    closed: Collection[tuple[str, int]] = ()
    """Their ports that are known to lack flows."""
    shunned: Collection[str] = ()
    """Those of these switches that routes keep off wherever there is another way."""

    @property
    def obstacles(self) -> object:
        """Equal for two situations with the same switches in the way of any route."""
        return self.unready, self.unknown, self.lacking.keys(), self.closed, self.shunned

    def allocation_kbps(self, path: PlannedPath, stamps: Iterable[int]) -> int | None:
        """The least that these policies give a path of the file's network. None if one is not known."""
        if not self.policies.keys() >= (stamps := set(stamps)):
            return None
        file = self.policies[self.file]
        return min((self.policies[stamp].allocation_kbps(path, file) for stamp in stamps), default=None)

    def in_the_way(self, ingress: Ingress, *, waits_for_unready: bool) -> set[str]:
        """The switches that are not known to carry a route."""
        found = self.to_shun(ingress)
        if self.closed:
            ends = ((hop.switch, port) for hop in ingress.hops[1:] for port in (hop.in_port, hop.out_port))
            found.update(name for name, port in ends if (name, port) in self.closed)
        if self.unready and waits_for_unready:
            found.update(hop.switch for hop in ingress.hops[1:] if hop.switch in self.unready)
        return found

    def to_shun(self, ingress: Ingress) -> set[str]:
        """Those of them where no one link is to blame. There is no way round a route's last switch."""
        found = {name for name, relay in ingress.relays if self._lacks(name, relay.key)}
        if self.unknown:
            found.update(hop.switch for hop in ingress.hops[1:-1] if hop.switch in self.unknown)
        return found

    def is_passing(self, in_the_way: set[str]) -> bool:
        """Whether these switches may yet carry the route, or be routed around."""
        return in_the_way.isdisjoint(self.shunned)

    def _lacks(self, name: str, key: FlowKey) -> bool:
        return name in self.lacking and key in self.lacking[name].foundation
