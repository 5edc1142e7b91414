"""What a switch may still do by flows that it has confirmed to be gone.

Open vSwitch forwards by a cache of flows, which threads of their own revalidate in rounds. Its barrier does
not wait for them, and no OpenFlow message says when they are done. Until then a cached flow goes on sending
packets through its meter, and passes them all, with priority, if that meter was deleted.

So a meter outlives its last flow by `CACHE_S`, is given to no other path meanwhile, and counts as admitted.
A change to a meter takes effect at once, though. Where the old path admits too much, its meter is turned
down, and nothing else need wait for the cache.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from ..pipeline import Layout, transit_ports
from ..rules import Meter, SwitchState
from .meter_ids import Use, home_id, meter_uses

# Open vSwitch shrinks its cache when a round takes over 1.3 s, and calls one of over 2 s unreasonable
# (udpif_revalidator in ofproto-dpif-upcall.c). A change can just miss a round, and be the last in the next.
CACHE_S = 2 * 2.0
# The lowest rate that a meter can have. A cached flow that is turned down to it counts as gone.
CLOSED_KBPS = 1
# Stands for any port that an earlier controller may just have shut.
UNKNOWN_PORT = 0


@dataclass
class Cached:
    """Until when each path's use of a meter, and each port's way into TRANSIT, may live on.

    That is for ever until `start` is called, when the switch is known to have dropped the flow.
    """

    uses: dict[Use, float] = field(default_factory=dict)
    ports: dict[int, float] = field(default_factory=dict)
    next_expiry: float = math.inf
    _started: bool = True

    def note(self, before: SwitchState, after: SwitchState, layout: Layout) -> None:
        """The switch goes from one state to the other."""
        if not before.flows:
            return
        uses = meter_uses(before) - meter_uses(after)
        # Without meters no flow has one, and there is no limit to keep.
        self._add({use for use in uses if use[1] or layout.meters})
        ports = transit_ports(before.flows.values(), layout) - transit_ports(after.flows.values(), layout)
        self.ports |= dict.fromkeys(ports, math.inf)
        self._started &= not ports

    def note_unexplained(self, state: SwitchState, planned: Collection[int], layout: Layout) -> None:
        """Meters without a flow were found, which another controller may have used a moment ago.

        One that has the id of a `planned` cookie is taken to be that path's. Any other stands for a path
        that nobody knows, with the meter's id as its cookie.
        """
        owners = {home_id(cookie, layout.meter_ids): cookie for cookie in planned}
        self._add({(owners.get(meter_id, meter_id), meter_id) for meter_id in self.unexplained(state)})

    def note_interrupted_reload(self) -> None:
        """Another controller was in the middle of a reload, and may just have shut any port."""
        self.ports[UNKNOWN_PORT], self._started = math.inf, False

    def unexplained(self, state: SwitchState) -> set[int]:
        """The meters that no flow uses, and none is known to have used."""
        return state.meters.keys() - {flow.meter for flow in state.flows.values()} - self.meter_ids

    def keep_to(self, state: SwitchState) -> None:
        """Forget the meters that the switch has lost. Nothing can be done about their flows."""
        self.uses = {use: until for use, until in self.uses.items() if not use[1] or use[1] in state.meters}

    def start(self, until: float) -> None:
        """All that was noted is gone from the switch's tables, and will be from its cache by then."""
        if not self._started:
            self.uses = {use: min(end, until) for use, end in self.uses.items()}
            self.ports = {port: min(end, until) for port, end in self.ports.items()}
            self.next_expiry, self._started = min(self.next_expiry, until), True

    def expire(self, now: float) -> bool:
        """Forget what is over. Returns whether anything may have been."""
        if now < self.next_expiry:
            return False
        self.uses = {use: until for use, until in self.uses.items() if until > now}
        self.ports = {port: until for port, until in self.ports.items() if until > now}
        self.next_expiry = min((*self.uses.values(), *self.ports.values()), default=math.inf)
        return True

    @property
    def meter_ids(self) -> set[int]:
        """The meters that must not be deleted yet."""
        return {meter_id for _, meter_id in self.uses}

    def admitting(self, meters: Mapping[int, Meter]) -> list[Use]:
        """The uses that can let packets in: with no meter at all, or one of these that is not closed."""
        return [
            (cookie, meter_id)
            for cookie, meter_id in self.uses
            if not meter_id or (meter_id in meters and meters[meter_id].rate_kbps != CLOSED_KBPS)
        ]

    def _add(self, uses: Collection[Use]) -> None:
        self.uses |= dict.fromkeys(uses, math.inf)
        self._started &= not uses
