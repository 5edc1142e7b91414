"""What is known of one switch on its way to a target."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from ...allocation import Network
from ...allocation.paths import Route
from ..pipeline import FIXED_COOKIE, Layout, Table, transit_ports
from ..pipeline.repair import without_group
from ..rules import Change, Meter, SwitchState
from ..switch_target import SwitchTarget
from ..unrepaired import Unrepaired
from .caches import Cached
from .difference import Difference, Gates, Outlets
from .excess import find_excess
from .holding import Holding
from .meter_ids import admitted_kbps
from .rounding import Rounding
from .shut import Shut

_NOTHING = Difference()


@dataclass
class SwitchProgress:
    """How far one switch has come."""

    planned: SwitchTarget
    """What the plan gives it."""
    target: SwitchTarget
    """What it is to hold: that, as far as it `can_repair`, and with the ports in `shut` shut."""
    layout: Layout
    holding: Holding
    """What it has in place. Until it catches up, that is of an earlier target."""
    loose: SwitchState | None = None
    """What else it holds. None while it is out of reach, or after an error."""
    sent: SwitchState | None = None
    """What `loose` will be once it confirms the batch under way."""
    written: list[Meter] = field(default_factory=list)
    """The meters in that batch."""
    admitted: dict[int, float] | None = None
    """For each path that is not in place, by cookie, the most that it may admit. None if never read."""
    link_ports: frozenset[int] = frozenset()
    """The ports on which it may be taking packets that are routed and metered already, by loose flows."""
    stale_ports: frozenset[int] = frozenset()
    """Those of them that its target does not have."""
    cached: Cached = field(default_factory=Cached)
    routes: dict[int, Route] = field(default_factory=dict)
    excess: Outlets | None = frozenset()
    allowed_kbps: Mapping[int, int] = field(default_factory=dict)
    """For each path with an excess, by cookie, what a meter that it leaves behind may admit."""
    neighbours: Mapping[int, int] = field(default_factory=dict)
    """For each of its links' ports, the datapath id at the far end."""
    trusted: bool = False
    """False while it is one of the `strangers`."""
    shut: frozenset[int] = frozenset()
    carries: frozenset[int] | None = None
    """The links' ports whose flows it had when last heard of. None if nothing speaks for or against it."""
    rounding: Rounding = field(default_factory=Rounding)
    keeps_meters_exactly: bool = False
    """Whether meters were read back as written, and nothing has cast doubt on that since."""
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
        """Whether it holds its target, and nothing else of ours, and its neighbours may open their ports."""
        return self.trusted and self.routes_in_place and self.remaining == _NOTHING

    @property
    def reads_meters_back(self) -> bool:
        """Whether the batch under way should end with a reading of the meters, for `Rollout.confirmed`."""
        return bool(self.written) and not self.keeps_meters_exactly

    def aim(self) -> None:
        """Work out `target` anew."""
        target = Shut(self.planned, self.shut, self.layout) if self.shut else self.planned
        self.target, self.remaining = target if self.can_repair else Unrepaired(target), None

    def read(self, state: SwitchState) -> SwitchState | None:
        """Take in what the switch holds. Returns what was known. If they differ, a `review` is due."""
        self._catch_up()
        in_place = self.holding.in_place(self.layout)
        known = None if self.loose is None else self.loose | in_place
        if state == known and self.sent is None:
            return known
        if self.settles_at is None:
            self.admitted, self.link_ports = {}, frozenset()
        else:
            self._admit(in_place)
        self.cached.note(known or in_place, state, self.layout)
        self.cached.keep_to(state)
        if known is None and self.cached.unexplained(state):
            planned = [each.flow.cookie for each in self.target.ingress.values() if each.meter_kbps]
            self.cached.note_unexplained(state, planned, self.layout)
        if not state.flows:  # It may be another device.
            self.rounding = Rounding()
        self.holding, self.loose, self.sent = Holding(self.target, self.target), state, None
        self.keeps_meters_exactly = False
        self._admit(state)
        if state.flows or self.admitted:
            self._absorb()
        return known

    def send(self, changes: list[Change]) -> None:
        """A batch leaves. Its raises count from now on."""
        assert self.loose is not None
        self.sent = self.loose.after(changes)
        self.written = [rule for verb, rule in changes if type(rule) is Meter and verb != "remove"]
        self.cached.note(self.loose, self.sent, self.layout)
        self._admit(self.sent)

    def confirm(self, meters: Mapping[int, Meter] | None) -> bool:
        """The batch is done, and these meters were read back. Returns whether a `review` is due."""
        assert self.sent is not None
        self.loose, self.sent, rounded = self.sent, None, {}
        if meters is not None:
            rounded = self.rounding.learn(self.written, meters)
            self.keeps_meters_exactly = not self.rounding
        if rounded:
            self.loose = replace(self.loose, meters={**self.loose.meters, **rounded})
            self._admit(self.loose)
        self.written, self.remaining = [], None
        self._absorb()
        self._note_foundation()
        return bool(rounded)

    def settle(self) -> bool:
        """What it has confirmed has had its time. Returns whether a `review` is due."""
        assert self.loose is not None
        before, self.settles_at = (self.admitted, self.link_ports), None
        self.admitted, self.link_ports = {}, frozenset()
        self._admit(self.loose)
        if changed := before != (self.admitted, self.link_ports):
            self._absorb()
        return changed

    def review(self, network: Network) -> None:
        """Catch up with the target, and work out what the other switches must wait for."""
        self._catch_up()
        self._note_foundation()
        self.remaining, self.excess, self.allowed_kbps = None, frozenset(), {}
        self.stale_ports = self.link_ports - (self.neighbours.keys() - self.shut)
        if self.layout.meters and self.admitted:
            self.excess, self.allowed_kbps = find_excess(
                network, self.holding.open, self.admitted, self.routes
            )

    def _note_foundation(self) -> None:
        if self.loose is None:
            return
        holding, flows = self.holding, self.loose.flows
        if holding.open is holding.target:  # It holds no flow.
            self.ready, self.carries = not holding.target.has_foundation, frozenset()
            return
        self.ready = holding.open.foundation.items() <= flows.items()
        if holding.target is not self.target:
            return
        later = flows if self.sent is None else self.sent.flows
        missing = [
            flow for key, flow in holding.open.foundation.items() if key not in flows or key not in later
        ]
        fixed, transit = (
            [f for f in missing if f.cookie == FIXED_COOKIE],
            self.layout.first_table + Table.TRANSIT,
        )
        exits = (without_group(flow).actions[-1] for flow in fixed if flow.table == transit)
        lacking = transit_ports(fixed, self.layout) | {port for action, port in exits if action == "output"}
        self.carries = frozenset(self.neighbours) - self.shut - lacking

    def _catch_up(self) -> None:
        if self.holding.target is self.target:
            return
        self.holding, released, earlier = self.holding.towards(self.target, self.layout)
        if released.flows:
            self.loose, self.sent = (state and state | released for state in (self.loose, self.sent))
            self._admit(released)
        admitted = self.admitted or {}
        self.routes = {cookie: hops for cookie, hops in self.routes.items() if cookie in admitted}
        self.routes |= {route.flow.cookie: route.hops for route in earlier if route.flow.cookie in admitted}

    def _absorb(self) -> None:
        """Only while no batch is under way."""
        if self.loose is None:
            return
        before, admitted = self.loose, self.admitted or {}
        self.holding, self.loose = self.holding.spelled_out().absorbing(before, admitted, self.layout)
        # What is gone from the switch may live on in its caches, and is not in place.
        absorbed = {flow.cookie for flow in before.flows.values()}
        absorbed -= {flow.cookie for flow in self.loose.flows.values()}
        self.admitted = {cookie: kbps for cookie, kbps in admitted.items() if cookie not in absorbed}
        self.link_ports -= transit_ports(before.flows.values(), self.layout) - transit_ports(
            self.loose.flows.values(), self.layout
        )

    def _admit(self, state: SwitchState) -> None:
        before: Mapping[int, float] = self.admitted or {}
        now = admitted_kbps(state, self.cached.admitting(state.meters))
        self.admitted = now | {cookie: max(kbps, now.get(cookie, 0)) for cookie, kbps in before.items()}
        self.link_ports |= transit_ports(state.flows.values(), self.layout) | self.cached.ports.keys()
