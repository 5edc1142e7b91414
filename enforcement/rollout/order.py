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

- A raise counts from the moment it is sent. A lowering counts once the switch has confirmed it, and the
  queues have had time to drain. A flow that is gone counts for as long as it may be cached (see `caches`).
- A path is raised or added only while no path that exceeds its allocation shares a link with it.
- A switch that was never read is shut out by its neighbours (see `strangers`). If their ports were found
  open, it is taken to follow the policies of the start, unless another switch's stamp shows an earlier
  change: then it could hold anything. Raises wait wherever that may be too much (see `excess`).
- A shut port opens only if that lets in no switch which raises have not waited for (see `opening`).
- A route is used only once the connected switches on it can carry it. Links whose switches cannot be given
  their flows are routed around (see `avoidance`): the caller asks `links_to_avoid`, and retargets.

Nothing here remembers a sequence of steps. Every batch follows from the target and from what is known now, so
a new target, an error or a restart in the middle needs no special case.

All of this looks only at what is not in place yet (see `holding`), so a change costs what it moves. A switch
*catches up* with a new target when its holding is brought in line with it. After a reload all switches must,
before anything is sent, since any may now have an excess. A failover changes no route's allocation, so there
each switch catches up when its turn comes, and the first batch leaves without waiting for the others.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import TYPE_CHECKING

from ...allocation import Network
from ..pipeline import KIND_MASK, STAMP_COOKIE, Layout, transit_ports
from ..rules import Change, Flow, Meter, SwitchState
from ..switch_target import SwitchTarget
from ..target import Target
from .avoidance import Avoidance, ends_of
from .caches import CACHE_S
from .difference import Gates, Metering, Outlets, difference
from .excess import possible_excess
from .holding import Holding
from .progress import SwitchProgress
from .strangers import End, Strangers

if TYPE_CHECKING:
    from ...allocation.table.path_table import PathTable

# How long queues get to drain, with bursts of up to 100 ms, and in proportion with longer ones. The buffers
# of a mesh hold less than one burst time, and those of a tree of 16 switches one and a half.
SETTLE_S = 0.25
_SETTLE_BURSTS = 2.5
# Switches times hosts that catch up with a reload in one call: 10 ms if little has changed, and 0.5 s if all.
_CATCH_UP_PAIRS = 20_000


class Rollout:
    """The way of all switches to the current target. They may keep a removed flow cached for `cache_s`."""

    def __init__(self, target: Target, layout: Layout, cache_s: float = CACHE_S) -> None:
        self.target = target
        self._layout, self._cache_s = layout, cache_s
        self.switches: dict[int, SwitchProgress] = {}
        self._strangers = Strangers(self.switches)
        for dpid, switch in target.switches.items():
            self._add(dpid, switch)
        self._strangers.recable(target.plan.network)
        self._avoidance = Avoidance(self.switches, self._strangers)
        self._avoidance.avoided = ends_of(target.plan.network, target.plan.down)
        self._dark: set[End] = set()
        self._first_network, self._first_stamp = target.plan.network, STAMP_COOKIE | target.stamp
        self._stamps_found: set[int] = set()
        self._stamps_given = {STAMP_COOKIE, self._first_stamp}
        self._unread_excess: Mapping[str, Outlets] | None = None
        self._drain_s = _drain_s(target)
        self._policies_changed = self._reboots_unchecked = False
        self._routes_moved_at: float | None = None
        self._moving_routes: set[int] = set()
        self._behind: set[int] = set()

    @property
    def catching_up(self) -> bool:
        """Whether a large reload is still being taken in. Each `step` takes in more, and sends nothing."""
        return bool(self._behind)

    def links_to_avoid(
        self, network: Network, down: Collection[int] = (), doubtful: Collection[int] = ()
    ) -> frozenset[int]:
        """The links that are `down`, and those whose switches do not both hold their rules.

        One that is `doubtful`, or whose switch cannot be asked, is used only where hosts have no other way.
        `network` is the target's, or one that is about to be.
        """
        if (dark := ends_of(network, {*down, *doubtful})) != self._dark:
            self._dark, self._reboots_unchecked = dark, True
        self._shut_out_strangers()
        return self._avoidance.links(network, down, doubtful)

    def spares(self) -> PathTable | None:
        """The spare routes that paths should stay on, for `Compiler.target`.

        With one path a pair, the links that are down say it all. Before the first failure that this rollout
        sees, the switches may have some from an earlier controller.
        """
        from ..spares import spares_of_flows  # It loads numpy.

        network = self.target.plan.network
        if network.paths.k == 1:
            return None
        if self.target.moved is not None:
            return self.target.moved
        loose = ((switch.target.name, switch.loose) for switch in self.switches.values())
        flows = ((name, flow) for name, state in loose if state for flow in state.flows.values())
        return spares_of_flows(network, flows)

    def retarget(self, target: Target) -> None:
        """Head for another target. A switch that it leaves out is emptied, if it can be reached."""
        self._policies_changed |= target.stamp != self.target.stamp
        self._stamps_given.add(STAMP_COOKIE | target.stamp)
        network = target.plan.network
        other_network = network is not self.target.plan.network
        self.target, self._avoidance.avoided = target, ends_of(network, target.plan.down)
        self._drain_s, self._reboots_unchecked = max(self._drain_s, _drain_s(target)), True
        for dpid in target.switches.keys() - self.switches.keys():
            self._add(dpid, target.switches[dpid]).carries = frozenset()
        for dpid in self.switches.keys() - target.switches.keys():
            if self.switches[dpid].loose is None:
                self._forget(dpid, emptied=False)
        if other_network:
            self._strangers.recable(network)
            self._unread_excess = None
        for dpid, switch in self.switches.items():
            planned = target.switches.get(dpid) or SwitchTarget(f"datapath {dpid:#x}")
            if other_network or planned is not switch.planned:
                switch.planned = planned
                self._aim(dpid)
        self._shut_out_strangers()
        self._catch_up_some()

    def observed(self, dpid: int, state: SwitchState) -> bool:
        """The switch was read, with no batch under way. Returns whether known rules have changed."""
        switch = self.switches[dpid]
        if self._layout.local_repair and state.can_repair != switch.can_repair:
            switch.can_repair, switch.failed = state.can_repair, False
            switch.aim()
        was_idle = switch.sent is None
        if switch.admitted is None:
            self._stamps_found |= (stamps := _stamps(state))
            if STAMP_COOKIE in stamps:
                switch.cached.note_interrupted_reload()
        known = switch.read(state)
        if state == known and was_idle:
            return False
        if foreign := _stamps(state) - {STAMP_COOKIE | self.target.stamp}:
            self._policies_changed = self._reboots_unchecked = True
            self._stamps_found |= foreign - self._stamps_given
        if known is None or foreign:
            self._unread_excess = None
        open_ports = transit_ports(state.flows.values(), self._layout)
        is_empty = not (open_ports or state.meters)
        self._strangers.read(dpid, open_ports, may_be_outdated=self._policies_changed, is_empty=is_empty)
        self._review(dpid)
        if known is None:
            self._routes_moved_at = None  # They may have, a moment ago.
            return False
        return (known.flows, known.meters, known.groups) != (state.flows, state.meters, state.groups)

    def confirmed(self, dpid: int, now: float, meters: Mapping[int, Meter] | None = None) -> None:
        """The switch has carried out the whole batch. It has these `meters`, if they were read back."""
        switch = self.switches[dpid]
        switch.settles_at = now + self._drain_s
        switch.cached.start(now + self._cache_s)
        if switch.confirm(meters):
            self._review(dpid)
        if dpid in self._moving_routes:
            self._moving_routes.remove(dpid)
            self._routes_moved_at = now

    def refused(self, dpid: int, now: float) -> None:
        """The switch has answered part of the batch with errors. It must be read again."""
        self.switches[dpid].failed = True
        self.switches[dpid].settles_at = now + self._drain_s
        self.lost(dpid)

    def retry(self, dpid: int) -> None:
        """Let a switch that refused a change have another try."""
        self.switches[dpid].failed = False

    def lost(self, dpid: int) -> None:
        """The switch is out of reach. It goes on forwarding, with any part of the batch under way."""
        switch = self.switches[dpid]
        switch.loose = switch.sent = switch.remaining = None
        switch.ready = self._reboots_unchecked = True
        if dpid not in self.target.switches:
            self._forget(dpid, emptied=False)

    def step(self, now: float, busy: Collection[int] = ()) -> Iterator[tuple[int, list[Change]]]:
        """The batches to send now, by datapath id. A switch has one at a time, and none while `busy`.

        The caller may stop early: the other batches come with the next call.
        """
        self._pass_time(now)
        self._shut_out_strangers()
        self._catch_up_some()
        if self._behind:
            return
        gates = self.gates()
        if not gates.excess:
            self._drain_s = _drain_s(self.target)
        if self._routes_moved_at is None:
            self._routes_moved_at = now
        drop_relays = now >= self._routes_moved_at + self._cache_s + self._drain_s and all(
            switch.routes_in_place for switch in self.switches.values()
        )
        for dpid, switch in list(self.switches.items()):
            if switch.loose is None or switch.sent is not None or switch.failed or dpid in busy:
                continue
            if _is_due(switch, gates, drop_relays, now):
                if changes := self._compare(dpid, gates, drop_relays, now):
                    yield dpid, changes
            elif dpid not in self.target.switches and switch.in_sync and switch.settles_at is None:
                self._forget_once_harmless(dpid)
        # Last, so that shutting ports never holds up the failover that goes with it.
        if self._reboots_unchecked and all(switch.sent is None for switch in self.switches.values()):
            self._reboots_unchecked = False
            self._strangers.suspect_reboots(self._dark, policies_changed=self._policies_changed)

    def kept_out_by(self, ends: Collection[End]) -> list[str]:
        """The switches further away because of which one of these ports stays shut."""
        dpids = {dpid for end in ends for dpid in self._strangers.held.get(end, ())}
        return sorted(self.switches[dpid].target.name for dpid in dpids & self.switches.keys())

    def gates(self) -> Gates:
        """What holds changes back at this moment."""
        excess: dict[str, Outlets | None] = {}
        strangers, changed = self._strangers, self._policies_changed
        for dpid, switch in self.switches.items() if self._layout.meters else ():
            if switch.stale_ports and strangers.lets_in_the_unknown(dpid, policies_changed=changed):
                excess[switch.target.name] = None
            elif switch.excess is None or switch.excess:
                excess[switch.target.name] = switch.excess
        if changed and self._layout.meters and strangers.at_large:
            excess |= self._excess_of_the_unread()
        return Gates(excess, {s.target.name for s in self.switches.values() if not (s.ready or s.failed)})

    def _excess_of_the_unread(self) -> Mapping[str, Outlets | None]:
        """For the strangers at large. Other unread switches count too, as they may send through those."""
        switches = self.switches.values()
        at_large = [self.switches[dpid].target.name for dpid in self._strangers.at_large]
        if any(switch.stale_ports for switch in switches):
            return dict.fromkeys(at_large)  # Their packets may cross links that the file no longer has.
        if self._unread_excess is None:
            followed = self._first_network if self._stamps_found == {self._first_stamp} else None
            unread = {switch.target.name for switch in switches if switch.admitted is None}
            self._unread_excess = possible_excess(self.target.plan.network, unread, followed)
        return {name: self._unread_excess[name] for name in at_large if self._unread_excess[name]}

    def _compare(self, dpid: int, gates: Gates, drop_relays: bool, now: float) -> list[Change]:
        """The switch's next batch, which counts as sent."""
        switch = self.switches[dpid]
        if switch.holding.target is not switch.target:
            self._review(dpid)
        assert switch.loose is not None
        switch.compared, switch.holding = (now, gates), switch.holding.spelled_out()
        frame_kbit = -(-8 * self.target.plan.network.max_frame_bytes // 1000)
        switch.remaining = difference(
            switch.holding,
            switch.loose,
            self._layout,
            self.target.stamp if dpid in self.target.switches else None,
            gates,
            Metering(switch.cached, switch.allowed_kbps, switch.rounding, frame_kbit),
            drop_relays=drop_relays,
        )
        if changes := switch.remaining.changes:
            switch.send(changes)
            if any(isinstance(change.rule, Flow) for change in changes):
                self._moving_routes.add(dpid)
        return changes

    def _pass_time(self, now: float) -> None:
        for dpid, switch in self.switches.items():
            if switch.loose is None or switch.sent is not None:
                continue
            switch.cached.start(now + self._cache_s)
            if switch.cached.expire(now):
                switch.settles_at = now + self._drain_s
                if switch.remaining and switch.remaining.unused_meters:
                    switch.remaining = None
            if switch.settles_at is not None and now >= switch.settles_at and switch.settle():
                self._review(dpid)

    def _add(self, dpid: int, planned: SwitchTarget) -> SwitchProgress:
        self.switches[dpid] = SwitchProgress(planned, planned, self._layout, Holding(planned, planned))
        self._strangers.arrived(dpid)
        return self.switches[dpid]

    def _aim(self, dpid: int) -> None:
        switch = self.switches[dpid]
        before, switch.failed = switch.target, False
        switch.aim()
        if switch.excess != frozenset() or not before.only_reroutes(switch.target):
            switch.excess = None
            self._behind.add(dpid)

    def _shut_out_strangers(self) -> None:
        if not self._strangers.outdated:
            return
        for dpid, ports in self._strangers.ports_to_shut(policies_changed=self._policies_changed).items():
            self.switches[dpid].shut = ports
            self._aim(dpid)

    def _forget_once_harmless(self, dpid: int) -> None:
        switch = self.switches[dpid]
        if switch.excess == frozenset() and not switch.stale_ports:
            self._forget(dpid, emptied=True)

    def _forget(self, dpid: int, *, emptied: bool) -> None:
        del self.switches[dpid]
        self._behind.discard(dpid)
        self._strangers.left(dpid, emptied=emptied)

    def _catch_up_some(self) -> None:
        most = max(1, _CATCH_UP_PAIRS // max(1, len(self.target.plan.network.hosts)))
        for _ in range(min(most, len(self._behind))):
            self._review(self._behind.pop())

    def _review(self, dpid: int) -> None:
        switch = self.switches[dpid]
        switch.review(self.target.plan.network)
        self._strangers.outdated |= not switch.trusted and switch.loose is not None


def _stamps(state: SwitchState) -> set[int]:
    return {flow.cookie for flow in state.flows.values() if flow.cookie & KIND_MASK == STAMP_COOKIE}


def _drain_s(target: Target) -> float:
    return max(SETTLE_S, _SETTLE_BURSTS * float(target.plan.network.paths.burst_s))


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
