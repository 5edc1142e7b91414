"""Takes all switches to a target. No I/O, and no clock.

The caller reports what it learns (`observed`, `confirmed`, `refused`, `lost`), and sends what `step` returns.

Each plan fits the links, but a mix of two need not, and switches can neither be changed at one instant nor
all be reached. So packets name the policy that their meter obeys, and a switch gives priority to one policy
only (see `pipeline.marks`). That makes safety a matter of each switch alone: `marking` and `metering` keep
it, whatever this module does. What is left here is to do no harm:

- The network goes through a change of policy stage by stage, so that no packet is demoted (see `states`).
- A route is used only if its switches are known to carry it (see `situation`). Those that cannot be made to
  are routed around (see `avoidance`): the caller asks `links_to_avoid`, and retargets.

Every batch follows from the target and from what is known now (see `difference`), so a new target, an error
or a restart in the middle needs no special case.

All of this looks only at what is not in place yet (see `holding`), so a change costs what it moves. A switch
*catches up* with a new target when its holding is brought in line with it. After a reload all switches must,
before anything is sent, since any may now lack flows. In a failover most only get other routes. Those catch
up when their turn comes, and the first batch leaves without waiting for the others.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

from ...allocation import Network
from ..pipeline import Layout, Table, in_port
from ..rules import Change, Flow, Meter, SwitchState
from ..switch_target import SwitchTarget
from ..target import Target
from .avoidance import Avoidance, closed_ends, ends_of
from .caches import CACHE_S
from .difference import basis, compare_paths, difference
from .holding import Holding
from .policy import End, Policy
from .progress import SwitchProgress
from .situation import Situation
from .states import Compliance, Contact, Stage, elected

if TYPE_CHECKING:
    from ...allocation.table.path_table import PathTable

# How long queues get to drain, with bursts of up to 100 ms, and in proportion with longer ones. The buffers
# of a mesh hold less than one burst time, and those of a tree of 16 switches one and a half.
SETTLE_S = 0.25
_SETTLE_BURSTS = 2.5
# Switches times hosts that catch up with a reload in one call: 10 ms if little has changed, and 0.5 s if all.
_CATCH_UP_PAIRS = 20_000


class Gates(NamedTuple):
    """The switches that a change of policy waits for, each with None, and those that routes wait for."""

    excess: Mapping[str, None]
    unready: Collection[str]


class Rollout:
    """The way of all switches to the current target. They may keep a removed flow cached for `cache_s`."""

    def __init__(self, target: Target, layout: Layout, cache_s: float = CACHE_S) -> None:
        self.target, self._layout, self._cache_s = target, layout, cache_s
        self.switches: dict[int, SwitchProgress] = {}
        self.stage: Stage | None = None
        """The one that the switches are brought to. None until any has been read."""
        self._policies = {target.stamp: Policy(target.plan)}
        self._behind: set[int] = set()
        for dpid, switch in target.switches.items():
            self._add(dpid, switch)
        self._recable()
        self._avoidance = Avoidance(self.switches)
        self._avoidance.avoided = self._down = ends_of(target.plan.network, target.plan.down)
        self._drain_s = _drain_s(target)
        self._routes_moved_at: float | None = None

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
        self._down = ends_of(network, down)
        return self._avoidance.links(network, down, doubtful)

    def spares(self) -> PathTable | None:
        """The backups that paths should stay on, for `Compiler.target`.

        With one path a pair, the links that are down say it all. Before the first failure that this rollout
        sees, the switches may have some from an earlier controller.
        """
        from ..backups import backups_of_flows  # It loads numpy.

        network = self.target.plan.network
        if network.paths.k == 1:
            return None
        if self.target.moved is not None:
            return self.target.moved
        switches = self.switches.values()
        return backups_of_flows(
            network, ((s.target.name, flow) for s in switches for flow in s.loose.flows.values())
        )

    def retarget(self, target: Target) -> None:
        """Head for another target. A switch that it leaves out is emptied, if it can be reached."""
        other_network = target.plan.network is not self.target.plan.network
        self.target, self._avoidance.avoided = target, ends_of(target.plan.network, target.plan.down)
        self._drain_s = max(self._drain_s, _drain_s(target))
        for dpid in target.switches.keys() - self.switches.keys():
            self._add(dpid, target.switches[dpid]).carries = frozenset()
        for dpid in self.switches.keys() - target.switches.keys():
            if not self.switches[dpid].in_reach:
                self._forget(dpid)
        if other_network:
            marked = self.stage.marks if self.stage else ()
            self._policies = {stamp: each for stamp, each in self._policies.items() if stamp in marked}
            self._policies[target.stamp] = Policy(target.plan)
            self._recable()
        for dpid, switch in self.switches.items():
            planned = target.switches.get(dpid) or SwitchTarget(f"datapath {dpid:#x}")
            if other_network or planned is not switch.planned:
                before = switch.target
                switch.aim(planned)
                if not before.only_reroutes(switch.target):
                    self._behind.add(dpid)
            elif not switch.in_sync:  # It may have routes that the target lacks, and on a link that has gone.
                switch.remaining = None
        self._catch_up_some()

    def observed(self, dpid: int, state: SwitchState) -> bool:
        """The switch was read, with no batch under way. Returns whether known rules have changed."""
        switch = self.switches[dpid]
        if self._layout.local_repair and state.can_repair != switch.can_repair:
            switch.can_repair = state.can_repair
            switch.aim(switch.planned)
        if not switch.in_reach:
            self._routes_moved_at = None  # They may have, a moment ago.
        return switch.read(state)

    def confirmed(self, dpid: int, now: float, meters: Mapping[int, Meter] | None = None) -> None:
        """The switch has carried out the whole batch. It has these `meters`, if they were read back."""
        switch, ingress = self.switches[dpid], self._layout.first_table + Table.PATHS
        if any(type(rule) is Flow and rule.table - ingress in (0, 1) for _, rule in reversed(switch.sent)):
            self._routes_moved_at = now
        switch.confirm(meters)

    def refused(self, dpid: int, now: float) -> None:
        """The switch has answered part of the batch with errors. It must be read again."""
        switch = self.switches[dpid]
        was_willing = switch.compliance is Compliance.WILLING
        switch.compliance = Compliance.WITHOUT_NEW_METERS if was_willing else Compliance.REFUSING
        self.lost(dpid)

    def retry(self, dpid: int) -> None:
        """Let a switch that refused a change have another try."""
        switch = self.switches[dpid]
        if switch.compliance is not Compliance.WILLING:
            switch.compliance, switch.remaining = Compliance.WILLING, None

    def lost(self, dpid: int) -> None:
        """The switch is out of reach. It goes on forwarding, with any part of the batch under way."""
        self.switches[dpid].lose()
        if dpid not in self.target.switches:
            self._forget(dpid)

    def step(self, now: float, busy: Collection[int] = ()) -> Iterator[tuple[int, list[Change]]]:
        """The batches to send now, by datapath id. A switch has one at a time, and none while `busy`.

        The caller may stop early: the other batches come with the next call.
        """
        self._catch_up_some()
        if self._behind:
            return
        self._pass_time(now)
        self._follow_stage()
        unfinished = [
            switch
            for switch in self.switches.values()
            if ((left := switch.remaining) is None or left.unused_flows or left.waiting_for)
            and switch.contact is Contact.IDLE
            and switch.takes_changes
            and switch.dpid not in busy
        ]
        if not unfinished:
            return
        situation = self._situation(now)
        for switch in unfinished:
            if _is_due(switch, situation, now) and (changes := self._compare(switch, situation, now)):
                switch.send(changes)
                yield switch.dpid, changes

    def watch(self) -> bool:
        """In place of `step`, only compare one switch with its target. Returns whether there was one to."""
        file = self.target.stamp
        for switch in self.switches.values():
            if switch.in_reach and switch.remaining is None:
                self._compare(switch, Situation(Stage.settled(file), file, self._policies, True), 0)
                return True
        return False

    def kept_out_by(self, ends: Collection[End]) -> list[str]:
        """The switches at these ports of an unused link that cannot be asked, or given their flows."""
        switches = (
            self.switches.get(dpid) for dpid, _ in self._avoidance.avoided.intersection(ends) - self._down
        )
        return sorted(switch.target.name for switch in switches if switch and not switch.takes_changes)

    def gates(self) -> Gates:
        """What holds changes back at this moment."""
        late = self._late(self.stage) if self.stage and self.stage != Stage.settled(self.target.stamp) else ()
        return Gates(dict.fromkeys(switch.target.name for switch in late), self._unready())

    def _unready(self) -> set[str]:
        return {each.target.name for each in self.switches.values() if not each.ready and each.takes_changes}

    def _late(self, stage: Stage) -> Iterator[SwitchProgress]:
        following, sending = stage.towards(self.target.stamp), self._absent_senders()
        heard = (each for each in self.switches.values() if each.takes_changes or each.dpid in sending)
        return (switch for switch in heard if self._holds_back(switch, stage, following))

    def _holds_back(self, switch: SwitchProgress, stage: Stage, following: Stage) -> bool:
        if switch.takes_changes:
            return switch.reached != stage or switch.cached.admission is not None
        is_of_no_stage = switch.contact is not Contact.UNREAD and switch.stage is None
        return not is_of_no_stage and stage.leaves_behind(switch.stage, following, self._policies.keys())

    def _absent_senders(self) -> set[int]:
        """The switches that take no changes, but whose guaranteed packets can reach one that does."""
        policy = self._policies[self.target.stamp]
        absent = {d: policy.undrained_cables(d) for d, s in self.switches.items() if not s.takes_changes}
        found = fresh = {dpid for dpid, ends in absent.items() if any(map(self._admits_from, ends))}
        while fresh:  # Others send through these.
            ends = (end for dpid in fresh for end in absent[dpid] if end not in self._down)
            fresh = {dpid for dpid, _ in ends if absent.get(dpid)} - found
            found = found | fresh
        return found

    def _is_unplugged(self, switch: SwitchProgress) -> bool:
        return not switch.in_reach and all((switch.dpid, port) in self._down for port in switch.link_ports)

    def _admits_from(self, end: End) -> bool:
        """Whether guaranteed packets can arrive at this port of a switch that the rollout is changing."""
        switch = self.switches[end[0]]
        ports = (in_port(switch.loose.flows[key]) for key in switch.admitting)
        return switch.takes_changes and end not in self._down and end[1] in ports

    def _pass_time(self, now: float) -> None:
        wait_s = max(self._cache_s, self._drain_s)
        for switch in [switch for switch in self.switches.values() if now >= switch.cached.due_at]:
            if switch.contact is Contact.IDLE and switch.cached.expire(now, wait_s) and not switch.in_sync:
                switch.remaining = None
        if self._routes_moved_at is None:
            self._routes_moved_at = now

    def _follow_stage(self) -> None:
        """Move on to the next stage if it is time, and have the switches compared that this bears on."""
        file, switches, before = self.target.stamp, self.switches.values(), self.stage
        settled = Stage.settled(file)
        if self.stage != settled and any(switch.in_reach for switch in switches):
            self.stage = elected(self.stage, [(s.stage, s.takes_changes) for s in switches]) or settled
            if self.stage != settled and not any(self._late(self.stage)):
                self.stage = self.stage.towards(file)
        for switch in switches if self.stage != before else ():
            switch.remaining = None
        if self.stage == settled and all(s.reached == settled and not s.cached.admission for s in switches):
            self._policies, self._drain_s = {file: self._policies[file]}, _drain_s(self.target)

    def _situation(self, now: float) -> Situation:
        file, switches, moved_at = self.target.stamp, self.switches.values(), self._routes_moved_at
        routes_moved = moved_at is not None and now >= moved_at + self._cache_s + self._drain_s
        routes_moved = routes_moved and all(s.routes_in_place or self._is_unplugged(s) for s in switches)
        absent_switches = {s.target.name: s for s in switches if not s.takes_changes}
        return Situation(
            self.stage or Stage.settled(file),
            file,
            self._policies,
            routes_moved,
            self.target.plan.down,
            self._unready(),
            {name for name, s in absent_switches.items() if s.contact is Contact.UNREAD and not s.shunned},
            {name: switch.holding.open for name, switch in absent_switches.items() if not switch.ready},
            {(self.switches[dpid].target.name, port) for dpid, port in closed_ends(self.switches)},
            {name for name, switch in absent_switches.items() if switch.shunned},
        )

    def _compare(self, switch: SwitchProgress, situation: Situation, now: float) -> list[Change]:
        if switch.holding.target is not switch.target:
            switch.review()
        switch.holding = switch.holding.spelled_out()
        grounds = basis(switch, situation)
        paths = switch.paths[1] if switch.paths and switch.paths[0] == grounds else None
        paths = paths or compare_paths(switch, situation)
        switch.paths = None if paths.first or paths.last else (grounds, paths)
        left = switch.remaining = difference(switch, situation, paths)
        switch.compared = now, situation.obstacles
        switch.reached = None if left.marks_pending else situation.stage
        switch.settled = situation.stage == Stage.settled(situation.file)
        switch.filling &= bool(left.changes)
        for name in left.to_shun.intersection(situation.lacking):
            self.switches[self.target.plan.network.switch_by_name[name].dpid].shunned = True
        if switch.dpid not in self.target.switches and not (
            switch.loose.flows or switch.loose.meters or left.changes
        ):
            self._forget(switch.dpid)
        return left.changes

    def _add(self, dpid: int, planned: SwitchTarget) -> SwitchProgress:
        self.switches[dpid] = SwitchProgress(dpid, planned, planned, self._layout, Holding(planned, planned))
        return self.switches[dpid]

    def _recable(self) -> None:
        cables = self._policies[self.target.stamp].cables
        for dpid, switch in self.switches.items():
            switch.link_ports = frozenset(port for port, far in cables.get(dpid, {}).items() if far)
            switch.reached = None

    def _forget(self, dpid: int) -> None:
        del self.switches[dpid]
        self._behind.discard(dpid)

    def _catch_up_some(self) -> None:
        most = max(1, _CATCH_UP_PAIRS // max(1, len(self.target.plan.network.hosts)))
        for _ in range(min(most, len(self._behind))):
            self.switches[self._behind.pop()].review()


def _drain_s(target: Target) -> float:
    return max(SETTLE_S, _SETTLE_BURSTS * float(target.plan.network.paths.burst_s))


def _is_due(switch: SwitchProgress, situation: Situation, now: float) -> bool:
    """Whether comparing the switch with its target again could give another result."""
    left, (then, obstacles) = switch.remaining, switch.compared
    if left is None or (left.unused_flows and situation.routes_moved):
        return True
    if not left.waiting_for or obstacles == situation.obstacles:
        return False
    # While switches become ready one by one, comparing after each would take quadratic time.
    return left.waiting_for.isdisjoint(situation.unready) or now >= then + SETTLE_S
