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

All of this looks only at what is not in place yet (see `holding`), so a change costs what it moves. A switch
*catches up* with a new target when its holding is brought in line with it. After a reload all switches must,
before anything is sent, since any may now have an excess. A failover changes no route's allocation, so there
each switch catches up when its turn comes, and the first batch leaves without waiting for the others.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

from ...allocation.paths import Route
from ..pipeline import KIND_MASK, STAMP_COOKIE, Layout, transit_ports
from ..rules import Change, SwitchState
from ..switch_target import SwitchTarget
from ..target import Target
from ..unrepaired import for_switch
from .difference import Difference, Gates, Outlets, difference
from .excess import excess_outlets
from .holding import Holding
from .meter_ids import admitted_kbps

# The default burst of 100 ms, for a queue to drain, and more than as much again for an idle Open vSwitch to
# revalidate its cached flows. A busy one can take longer.
SETTLE_S = 0.25
# Switches times hosts that catch up with a reload in one call: 10 ms if little has changed, and 0.5 s if all.
_CATCH_UP_PAIRS = 20_000
_NOTHING = Difference()


@dataclass
class SwitchProgress:
    """How far one switch has come."""

    target: SwitchTarget
    layout: Layout
    holding: Holding
    """What it has in place. Until it catches up, that is of an earlier target."""
    loose: SwitchState | None = None
    """What else it holds. None while it is out of reach, or after an error."""
    sent: SwitchState | None = None
    """What `loose` will be once it confirms the batch under way."""
    admitted: dict[int, float] | None = None
    """For each path that is not in place, by cookie, the most that it may admit. None if never read."""
    link_ports: frozenset[int] = frozenset()
    """The ports on which it may be taking packets that are routed and metered already, by loose flows."""
    routes: dict[int, Route] = field(default_factory=dict)
    excess: Outlets | None = frozenset()
    remaining: Difference | None = None
    """The outcome of the last comparison. None if another is due."""
    compared: tuple[float, Gates] = (0, Gates())
    settles_at: float | None = None
    ready: bool = True
    can_repair: bool = True
    failed: bool = False
    """It refused a change, and is left alone until `retry` or a new target."""

    @property
    def state(self) -> SwitchState | None:
        """All that it holds, if that is known. Slow."""
        return None if self.loose is None else self.loose | self.holding.in_place(self.layout)

    @property
    def routes_in_place(self) -> bool:
        """Whether it has every flow and meter that it should and can have."""
        left = self.remaining
        return self.loose is not None and left is not None and not (left.changes or left.waiting_for)

    @property
    def in_sync(self) -> bool:
        """Whether it holds its target, and nothing else of ours."""
        left = self.remaining
        return self.routes_in_place and left == _NOTHING


class Rollout:
    """The way of all switches to the current target."""

    def __init__(self, target: Target, layout: Layout) -> None:
        self.target = target
        self._layout = layout
        self.switches = {dpid: self._unread(switch) for dpid, switch in target.switches.items()}
        self._policies_changed = False
        self._routes_moved_at = 0.0
        self._behind: set[int] = set()

    @property
    def catching_up(self) -> bool:
        """Whether a large reload is still being taken in. Each `step` takes in more, and sends nothing."""
        return bool(self._behind)

    def retarget(self, target: Target) -> None:
        """Head for another target. A switch that it leaves out is emptied, if it can be reached."""
        self._policies_changed |= target.stamp != self.target.stamp
        other_network = target.plan.network is not self.target.plan.network
        self.target = target
        for dpid in target.switches.keys() - self.switches.keys():
            self.switches[dpid] = replace(self._unread(target.switches[dpid]), admitted={})
        for dpid, switch in list(self.switches.items()):
            wanted = target.switches.get(dpid) or SwitchTarget(f"datapath {dpid:#x}")
            wanted = for_switch(wanted, switch.can_repair, switch.target)
            if dpid not in target.switches and switch.loose is None:
                self._forget(dpid)
            elif other_network or wanted is not switch.target:
                if switch.excess != frozenset() or not switch.target.only_reroutes(wanted):
                    switch.excess = None
                    self._behind.add(dpid)
                switch.target, switch.failed, switch.remaining = wanted, False, None
        self._catch_up_some()

    def observed(self, dpid: int, state: SwitchState) -> bool:
        """The switch was read, with no batch under way. Returns whether known rules have changed."""
        switch = self.switches[dpid]
        if self._layout.local_repair and state.can_repair != switch.can_repair:
            switch.can_repair, switch.failed = state.can_repair, False
            switch.target = for_switch(switch.target, switch.can_repair, switch.target)
        self._catch_up(switch)
        in_place = switch.holding.in_place(self._layout)
        known = None if switch.loose is None else switch.loose | in_place
        if state == known and switch.sent is None:
            return False
        stamps = {flow.cookie for flow in state.flows.values() if flow.cookie & KIND_MASK == STAMP_COOKIE}
        self._policies_changed |= bool(stamps - {STAMP_COOKIE | self.target.stamp})
        if switch.settles_at is None:
            switch.admitted, switch.link_ports = {}, frozenset()
        else:
            self._admit(switch, in_place)
        switch.holding, switch.loose, switch.sent = Holding(switch.target, switch.target), state, None
        self._admit(switch, state)
        if state.flows or switch.admitted:
            self._absorb(switch)
        self._review(switch)
        return known is not None and (known.flows, known.meters, known.groups) != (
            state.flows,
            state.meters,
            state.groups,
        )

    def confirmed(self, dpid: int, now: float) -> None:
        """The switch has carried out the whole batch."""
        switch = self.switches[dpid]
        switch.loose, switch.sent, switch.settles_at = switch.sent, None, now + SETTLE_S
        self._absorb(switch)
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
        switch.loose = switch.sent = switch.remaining = None
        switch.ready = True
        if dpid not in self.target.switches:
            self._forget(dpid)

    def step(self, now: float, busy: Collection[int] = ()) -> Iterator[tuple[int, list[Change]]]:
        """The batches to send now, by datapath id. A switch has one at a time, and none while `busy`.

        The caller may stop early: the other batches come with the next call.
        """
        self._catch_up_some()
        if self._behind:
            return
        for switch in self.switches.values():
            idle = switch.loose is not None and switch.sent is None
            if idle and switch.settles_at is not None and now >= switch.settles_at:
                self._settle(switch)
        gates = self.gates()
        drop_relays = now >= self._routes_moved_at + SETTLE_S and all(
            switch.routes_in_place for switch in self.switches.values()
        )
        for dpid, switch in list(self.switches.items()):
            if switch.loose is None or switch.sent is not None or switch.failed or dpid in busy:
                continue
            if not _is_due(switch, gates, drop_relays, now):
                continue
            stamp = self.target.stamp if dpid in self.target.switches else None
            if switch.holding.target is not switch.target:
                self._review(switch)
            switch.compared, switch.holding = (now, gates), switch.holding.spelled_out()
            switch.remaining = difference(
                switch.holding,
                switch.loose,
                self._layout,
                stamp,
                gates,
                drop_meters=switch.settles_at is None,
                drop_relays=drop_relays,
            )
            if changes := switch.remaining.changes:
                switch.sent = switch.loose.after(changes)
                self._admit(switch, switch.sent)
                yield dpid, changes
            elif stamp is None and switch.in_sync:
                self._forget(dpid)

    def gates(self) -> Gates:
        """What holds changes back at this moment."""
        excess: dict[str, Outlets | None] = {}
        for switch in self.switches.values() if self._layout.meters else ():
            if switch.admitted is None and self._policies_changed:
                excess[switch.target.name] = None
            elif switch.excess is None or switch.excess:
                excess[switch.target.name] = switch.excess
        return Gates(excess, {s.target.name for s in self.switches.values() if not (s.ready or s.failed)})

    def _unread(self, target: SwitchTarget) -> SwitchProgress:
        return SwitchProgress(target, self._layout, Holding(target, target))

    def _forget(self, dpid: int) -> None:
        del self.switches[dpid]
        self._behind.discard(dpid)

    def _catch_up_some(self) -> None:
        most = max(1, _CATCH_UP_PAIRS // max(1, len(self.target.plan.network.hosts)))
        for _ in range(min(most, len(self._behind))):
            self._review(self.switches[self._behind.pop()])

    def _catch_up(self, switch: SwitchProgress) -> None:
        if switch.holding.target is switch.target:
            return
        switch.holding, released, earlier = switch.holding.towards(switch.target, self._layout)
        if released.flows:
            switch.loose, switch.sent = (state and state | released for state in (switch.loose, switch.sent))
            self._admit(switch, released)
        admitted = switch.admitted or {}
        switch.routes = {cookie: hops for cookie, hops in switch.routes.items() if cookie in admitted}
        switch.routes |= {route.flow.cookie: route.hops for route in earlier if route.flow.cookie in admitted}

    def _absorb(self, switch: SwitchProgress) -> None:
        """Only while no batch is under way."""
        if switch.loose is None:
            return
        before, admitted = switch.loose, switch.admitted or {}
        switch.holding, switch.loose = switch.holding.spelled_out().absorbing(before, admitted, self._layout)
        # What is gone from the switch may live on in its caches, and is not in place.
        absorbed = {flow.cookie for flow in before.flows.values()}
        absorbed -= {flow.cookie for flow in switch.loose.flows.values()}
        switch.admitted = {cookie: kbps for cookie, kbps in admitted.items() if cookie not in absorbed}
        switch.link_ports -= transit_ports(before.flows.values(), self._layout) - transit_ports(
            switch.loose.flows.values(), self._layout
        )

    def _settle(self, switch: SwitchProgress) -> None:
        assert switch.loose is not None
        switch.settles_at = None
        before = switch.admitted, switch.link_ports
        switch.admitted, switch.link_ports = {}, frozenset()
        self._admit(switch, switch.loose)
        if before != (switch.admitted, switch.link_ports) or (
            switch.remaining and switch.remaining.unused_meters
        ):
            self._absorb(switch)
            self._review(switch)

    def _admit(self, switch: SwitchProgress, state: SwitchState) -> None:
        before: Mapping[int, float] = switch.admitted or {}
        after = {cookie: max(kbps, before.get(cookie, 0)) for cookie, kbps in admitted_kbps(state).items()}
        switch.admitted = {**before, **after}
        switch.link_ports |= transit_ports(state.flows.values(), self._layout)

    def _review(self, switch: SwitchProgress) -> None:
        self._catch_up(switch)
        switch.remaining, switch.ready, switch.excess = None, _is_ready(switch), frozenset()
        ports = switch.link_ports
        if ports and ports - transit_ports(switch.target.foundation.values(), self._layout):
            switch.excess = None  # A switch that has left the network could send anything in there.
        elif self._layout.meters and switch.admitted:
            network = self.target.plan.network
            switch.excess = excess_outlets(network, switch.holding.open, switch.admitted, switch.routes)


def _is_ready(switch: SwitchProgress) -> bool:
    if switch.loose is None:
        return True
    if switch.holding.open is switch.holding.target:  # It holds no flow.
        return not switch.holding.target.has_foundation
    return switch.holding.open.foundation.items() <= switch.loose.flows.items()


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
