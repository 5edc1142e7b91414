"""What a switch may still do by flows that it has confirmed to be gone.

Open vSwitch forwards by a cache of flows, which threads of their own revalidate in rounds. Its barrier does
not wait for them, and no OpenFlow message says when they are done. Until then a cached flow does what the
tables once did as a whole: it admits what they admitted, gives the marks that they gave, and sends packets
through its meter. A change to that meter takes effect at once, and without it the flow passes everything.
"""

import math
from collections.abc import Collection, Container, Iterable, Mapping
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

    That is for ever until the next `expire`, which is for when the switch is known to have dropped the flows.
    """

    uses: Mapping[Use, float] = field(default_factory=dict)
    admission: float | None = None
    due_at: float = math.inf
    """When `expire` next has something to do."""

    def note(self, gone: Collection[Use] = (), *, admission: bool = False) -> None:
        """These uses may have ended, and the admitting flows may have changed."""
        if gone:
            self.uses, self.due_at = {**self.uses, **dict.fromkeys(gone, math.inf)}, -math.inf
        if admission:
            self.admission, self.due_at = math.inf, -math.inf

    def keep_to(self, meter_ids: Container[int]) -> None:
        """The switch has no other meters."""
        self.uses = {use: end for use, end in self.uses.items() if use.meter_id in meter_ids}

    def expire(self, now: float, wait_s: float) -> bool:
        """Start the wait for what was noted, and forget what is over. Returns whether anything was."""
        before, until = (len(self.uses), self.admission is None), now + wait_s
        self.uses = {use: until if end == math.inf else end for use, end in self.uses.items() if end > now}
        self.due_at = min(self.uses.values(), default=math.inf)
        if self.admission is None or self.admission <= now:
            self.admission = None
        else:
            self.admission = until if self.admission == math.inf else self.admission
            self.due_at = min(self.due_at, self.admission)
        return before != (len(self.uses), self.admission is None)
