"""Takes all switches to a target in an order that never over-allocates a link. No I/O, and no clock.

The caller reports what it learns (`observed`, `confirmed`, `refused`, `lost`), and sends what `step` returns.

Why an order is needed
----------------------
Each plan fits the links, but a mix of two need not. If one switch raises a path before another has lowered
the path that makes room for it, their common link carries both at their larger rates. Switches cannot be
changed at one instant, and any of them may be out of reach.

What makes an order possible is GMA's own property: any set of distinct paths fits, as long as each keeps
within its allocation under the *current* policies. So the only danger is a path that admits more than that,
an *excess*, and only on the links that it crosses. Lowering is always safe, and never waits.

How it works
------------
For each switch, `SwitchProgress.admitted` is the most that each of its paths may be letting in. It is a
pessimist's figure, and from it `excess` follows. The excesses of all switches, and the switches that lack
flows which routes rely on, make up the `Gates`. `step` compares each idle switch with its target, and sends
all that the gates let through. What they hold back is compared again once they open.

- A raise counts from the moment it is sent. A lowering counts once the switch has confirmed it, and
  `SETTLE_S` has passed for cached flows to expire and queues to drain.
- A path is raised or added only while no path that exceeds its allocation shares a link with it.
- A switch that was never read is taken to follow the current policies, unless they have changed since the
  start, or another switch's stamp shows an earlier change. Then it could hold anything, and all raises wait.
- A route is used only once the connected switches on it can carry it.

Nothing here remembers a sequence of steps. Every batch follows from the target and from what is known now, so
a new target, an error or a restart in the middle needs no special case.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field

from ...allocation.paths import Route
from ..pipeline import KIND_MASK, STAMP_COOKIE, Layout, transit_ports
from ..rules import Change, SwitchState
from ..target import SwitchTarget, Target
from .difference import Difference, Gates, Outlets, difference
from .excess import excess_outlets
from .meter_ids import admitted_kbps

# The default burst of 100 ms, for a queue to drain, and more than as much again for an idle Open vSwitch to
# revalidate its cached flows. A busy one can take longer.
SETTLE_S = 0.25


@dataclass
class SwitchProgress:
    """How far one switch has come."""

    target: SwitchTarget
    state: SwitchState | None = None
    """What it holds. None while it is out of reach, or after an error."""
    sent: SwitchState | None = None
    """What it will hold once it confirms the batch under way."""
    admitted: dict[int, float] | None = None
    """For each path, by cookie, the most that it may be admitting. None if it was never read."""
    link_ports: frozenset[int] = frozenset()
    """The ports on which it may be taking packets that are routed and metered already."""
    routes: dict[int, Route] = field(default_factory=dict)
    excess: Outlets | None = frozenset()
    remaining: Difference | None = None
    """The outcome of the last comparison. None if another is due."""
    compared: tuple[float, Gates] = (0, Gates())
    settles_at: float | None = None
    ready: bool = True
    failed: bool = False
    """It refused a change, and is left alone until `retry` or a new target."""

    @property
    def routes_in_place(self) -> bool:
        """Whether it has every flow and meter that it should and can have."""
        left = self.remaining
        return self.state is not None and left is not None and not (left.changes or left.waiting_for)

    @property
    def in_sync(self) -> bool:
        """Whether it holds its target, and nothing else of ours."""
        left = self.remaining
        return self.routes_in_place and left == Difference()


class Rollout:
    """The way of all switches to the current target."""

    def __init__(self, target: Target, layout: Layout) -> None:
        self.target = target
        self.switches = {dpid: SwitchProgress(switch) for dpid, switch in target.switches.items()}
        self._layout = layout
        self._policies_changed = False
        self._routes_moved_at = 0.0

    def retarget(self, target: Target) -> None:
        """Head for another target. A switch that it leaves out is emptied, if it can be reached."""
        other_network = target.plan.network is not self.target.plan.network
        self._policies_changed |= target.stamp != self.target.stamp
        self.target = target
        for dpid in target.switches.keys() - self.switches.keys():
            self.switches[dpid] = SwitchProgress(target.switches[dpid], admitted={})
        for dpid, switch in list(self.switches.items()):
            wanted = target.switches.get(dpid) or SwitchTarget(f"datapath {dpid:#x}")
            if dpid not in target.switches and switch.state is None:
                del self.switches[dpid]
            elif other_network or wanted != switch.target:
                known = switch.routes | {i.flow.cookie: i.hops for i in switch.target.ingress.values()}
                switch.routes = {cookie: known[cookie] for cookie in switch.admitted or () if cookie in known}
                switch.target, switch.failed = wanted, False
                self._review(switch)

    def observed(self, dpid: int, state: SwitchState) -> None:
        """The switch was read, with no batch under way."""
        switch = self.switches[dpid]
        if state == switch.state and switch.sent is None:
            return
        stamps = {flow.cookie for flow in state.flows.values() if flow.cookie & KIND_MASK == STAMP_COOKIE}
        self._policies_changed |= bool(stamps - {STAMP_COOKIE | self.target.stamp})
        switch.state, switch.sent = state, None
        if switch.settles_at is None:
            switch.admitted, switch.link_ports = {}, frozenset()
        self._admit(switch, state)
        self._review(switch)

    def confirmed(self, dpid: int, now: float) -> None:
        """The switch has carried out the whole batch."""
        switch = self.switches[dpid]
        switch.state, switch.sent, switch.settles_at = switch.sent, None, now + SETTLE_S
        switch.remaining, switch.ready = None, _is_ready(switch)
        self._routes_moved_at = now

    def refused(self, dpid: int, now: float) -> None:
        """The switch has answered part of the batch with errors. It must be read again."""
        self.switches[dpid].failed = True
        self.switches[dpid].settles_at = now + SETTLE_S
        self.lost(dpid)

    def retry(self, dpid: int) -> None:
        """Let a switch that refused a change have another try."""
        self.switches[dpid].failed = False

    def lost(self, dpid: int) -> None:
        """The switch is out of reach. It goes on forwarding, with any part of the batch under way."""
        switch = self.switches[dpid]
        switch.state = switch.sent = switch.remaining = None
        switch.ready = True
        if dpid not in self.target.switches:
            del self.switches[dpid]

    def step(self, now: float, busy: Collection[int] = ()) -> Iterator[tuple[int, list[Change]]]:
        """The batches to send now, by datapath id. A switch has one at a time, and none while `busy`."""
        for switch in self.switches.values():
            idle = switch.state is not None and switch.sent is None
            if idle and switch.settles_at is not None and now >= switch.settles_at:
                self._settle(switch)
        gates = self.gates()
        drop_relays = now >= self._routes_moved_at + SETTLE_S and all(
            switch.routes_in_place for switch in self.switches.values()
        )
        for dpid, switch in list(self.switches.items()):
            if switch.state is None or switch.sent is not None or switch.failed or dpid in busy:
                continue
            if not _is_due(switch, gates, drop_relays, now):
                continue
            stamp = self.target.stamp if dpid in self.target.switches else None
            switch.compared = now, gates
            switch.remaining = difference(
                switch.target,
                switch.state,
                self._layout,
                stamp,
                gates,
                drop_meters=switch.settles_at is None,
                drop_relays=drop_relays,
            )
            if changes := switch.remaining.changes:
                switch.sent = switch.state.after(changes)
                self._admit(switch, switch.sent)
                yield dpid, changes
            elif stamp is None and switch.in_sync:
                del self.switches[dpid]

    def gates(self) -> Gates:
        """What holds changes back at this moment."""
        excess: dict[str, Outlets | None] = {}
        for switch in self.switches.values() if self._layout.meters else ():
            if switch.admitted is None and self._policies_changed:
                excess[switch.target.name] = None
            elif switch.excess is None or switch.excess:
                excess[switch.target.name] = switch.excess
        return Gates(excess, {s.target.name for s in self.switches.values() if not (s.ready or s.failed)})

    def _settle(self, switch: SwitchProgress) -> None:
        assert switch.state is not None
        switch.settles_at = None
        before = switch.admitted, switch.link_ports
        switch.admitted, switch.link_ports = {}, frozenset()
        self._admit(switch, switch.state)
        if before != (switch.admitted, switch.link_ports) or (
            switch.remaining and switch.remaining.unused_meters
        ):
            self._review(switch)

    def _admit(self, switch: SwitchProgress, state: SwitchState) -> None:
        before: Mapping[int, float] = switch.admitted or {}
        after = {cookie: max(kbps, before.get(cookie, 0)) for cookie, kbps in admitted_kbps(state).items()}
        switch.admitted = {**before, **after}
        switch.link_ports |= transit_ports(state.flows.values(), self._layout)

    def _review(self, switch: SwitchProgress) -> None:
        switch.remaining, switch.ready = None, _is_ready(switch)
        if switch.link_ports - transit_ports(switch.target.foundation.values(), self._layout):
            switch.excess = None  # A switch that has left the network could send anything in there.
        elif self._layout.meters:
            network = self.target.plan.network
            switch.excess = excess_outlets(network, switch.target, switch.admitted or {}, switch.routes)


def _is_ready(switch: SwitchProgress) -> bool:
    return switch.state is None or switch.target.foundation.items() <= switch.state.flows.items()


def _is_due(switch: SwitchProgress, gates: Gates, drop_relays: bool, now: float) -> bool:
    """Whether comparing the switch with its target again could give another result."""
    left, (then, gates_then) = switch.remaining, switch.compared
    if left is None or (left.unused_relays and drop_relays) or (gates_then.excess and not gates.excess):
        return True
    if not left.waiting_for:
        return False
    # While the gates open one by one, comparing after each would take quadratic time.
    all_open = left.waiting_for.isdisjoint(gates.excess) and left.waiting_for.isdisjoint(gates.unready)
    return all_open or (now >= then + SETTLE_S and gates != gates_then)
