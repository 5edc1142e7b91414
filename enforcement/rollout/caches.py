"""What a switch may still do by flows that it has confirmed to be gone.

Open vSwitch forwards by a cache of flows, which threads of their own revalidate in rounds. Its barrier does
not wait for them, and no OpenFlow message says when they are done. Until then a cached flow does what the
tables once did as a whole: it admits what they admitted, gives the marks that they gave, and sends packets
through its meter. A change to that meter takes effect at once, and without it the flow passes everything.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from ..pipeline import KIND_MASK, PATH_COOKIE, in_port
from ..pipeline.repair import out_port
from ..rules import Flow

# Open vSwitch shrinks its cache when a round takes over 1.3 s, and calls one of over 2 s unreasonable
# (udpif_revalidator in ofproto-dpif-upcall.c). A change can just miss a round, and be the last in the next.
CACHE_S = 2 * 2.0

Way = tuple[int | None, ...]


def way_of(flow: Flow) -> Way:
    """The same for all flows that send a port's packets along one route. Only borders have several paths."""
    return in_port(flow), out_port(flow), dict(flow.actions).get("eth_dst")


class Use(NamedTuple):
    """A path sends through a meter. A `cookie` of 0 stands for a path that nobody knows."""

    cookie: int
    meter_id: int
    way: Way


def uses(flows: Iterable[Flow]) -> set[Use]:
    """Those of these flows."""
    return {
        Use(flow.cookie, flow.meter, way_of(flow))
        for flow in flows
        if flow.meter and flow.cookie & KIND_MASK == PATH_COOKIE
    }


@dataclass
class Cached:
    """Until when each use of a meter, and earlier admitting flows, may live on.

    That is for ever until `start` is called, when the switch is known to have dropped the flows.
    """

    uses: dict[Use, float] = field(default_factory=dict)
    admission: float | None = None
    _next_expiry: float = math.inf
    _started: bool = True

    def note(self, gone: Iterable[Use] = (), *, admission: bool = False) -> None:
        """These uses may have ended, and the admitting flows may have changed."""
        self.uses |= dict.fromkeys(gone, math.inf)
        self.admission, self._started = math.inf if admission else self.admission, False

    def start(self, until: float) -> None:
        """All that was noted is gone from the switch's tables, and will be from its cache by then."""
        if not self._started:
            self.uses = {use: min(end, until) for use, end in self.uses.items()}
            self.admission = until if self.admission == math.inf else self.admission
            self._next_expiry, self._started = min(self.uses.values(), default=math.inf), True

    def expire(self, now: float) -> bool:
        """Forget what is over. Returns whether anything was."""
        if over := self.admission is not None and now >= self.admission:
            self.admission = None
        if now >= self._next_expiry:
            self.uses = {use: until for use, until in self.uses.items() if until > now}
            self._next_expiry, over = min(self.uses.values(), default=math.inf), True
        return over
