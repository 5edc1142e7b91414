"""What is known of one switch on its way to a target."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from ..pipeline import FIXED_COOKIE, Layout, Table, in_port
from ..pipeline.marks import Stamps, admitted_by, reads_metadata
from ..pipeline.repair import out_port
from ..rules import Change, Flow, FlowKey, Meter, SwitchState
from ..switch_target import SwitchTarget
from ..unrepaired import Unrepaired
from .caches import Cached, Use, uses
from .holding import Holding
from .rounding import Rounding
from .states import Compliance, Contact, Stage


@dataclass
class Difference:
    """The changes to send to a switch now, in order, and what has to wait."""

    changes: list[Change] = field(default_factory=list)
    waiting_paths: int = 0
    """Those with less than their rate, for now."""
    waiting_for: set[str] = field(default_factory=set)
    """The switches that are not known to carry a new route."""
    marks_pending: bool = False
    """Whether the admitting flows are not those of the stage."""
    paths_without_room: int = 0
    paths_rounded_down: int = 0
    paths_without_a_setting: int = 0
    unused_meters: int = 0
    unused_flows: int = 0


_NOTHING = Difference()
# Every step asks these of every switch, and a member of an enum is slow to look up.
_IN_REACH, _REFUSING = (Contact.IDLE, Contact.CHANGING), Compliance.REFUSING


@dataclass
class SwitchProgress:
    """How far one switch has come."""

    dpid: int
    planned: SwitchTarget
    """What the plan gives it."""
    target: SwitchTarget
    """What it is to hold: that, as far as it `can_repair`."""
    layout: Layout
    holding: Holding
    """What it has in place. Until it catches up, that is of an earlier target."""
    loose: SwitchState = field(default_factory=SwitchState)
    """What else it holds."""
    contact: Contact = Contact.UNREAD
    compliance: Compliance = Compliance.WILLING
    sent: list[Change] = field(default_factory=list)
    """The batch under way."""
    cached: Cached = field(default_factory=Cached)
    admitting: Mapping[FlowKey, Stamps] = field(default_factory=dict)
    """The policies of its admitting flows."""
    stage: Stage | None = None
    """What those amount to."""
    reached: Stage | None = None
    """The stage for which it has done all that it can."""
    settled: bool = False
    """Whether the network was at the last stage when the switch was last compared."""
    link_ports: frozenset[int] = frozenset()
    carries: frozenset[int] | None = None
    """The `link_ports` whose flows it had when last heard of. None if nothing speaks for or against it."""
    ready: bool = False
    """Whether it has all the flows that routes rely on."""
    shunned: bool = False
    """Whether a route has needed something of it that it cannot be given, or is not known to have."""
    filling: bool = False
    """Whether it was found empty and has not got its routes yet, so that it has none to keep meanwhile."""
    can_repair: bool = True
    rounding: Rounding = field(default_factory=Rounding)
    keeps_meters_exactly: bool = False
    """Whether its meters were last read just as they were written."""
    remaining: Difference | None = None
    """The outcome of the last comparison. None if another is due."""
    compared: tuple[float, object] = (0, None)
    """When that was, and the `Situation.obstacles` then."""

    @property
    def in_reach(self) -> bool:
        """Whether its rules are known."""
        return self.contact in _IN_REACH

    @property
    def takes_changes(self) -> bool:
        """Whether it can be expected to get what it lacks."""
        return self.contact in _IN_REACH and self.compliance is not _REFUSING

    @property
    def state(self) -> SwitchState | None:
        """All that it holds, if that is known. Slow."""
        return self.loose | self.holding.in_place(self.layout) if self.in_reach else None

    @property
    def routes_in_place(self) -> bool:
        """Whether it has every route that it should and can have."""
        left = self.remaining
        return left is not None and not (left.changes or left.waiting_for)

    @property
    def rates_in_place(self) -> bool:
        """Whether those routes also have their whole rates."""
        return self.routes_in_place and not (self.remaining and self.remaining.waiting_paths)

    @property
    def in_sync(self) -> bool:
        """Whether it holds its target, and nothing else of ours."""
        return self.settled and self.remaining == _NOTHING

    @property
    def reads_meters_back(self) -> bool:
        """Whether the batch under way should end with a reading of the meters, for `Rollout.confirmed`."""
        verbs = ("replace",) if self.keeps_meters_exactly else ("add", "replace")
        return any(type(rule) is Meter and verb in verbs for verb, rule in self.sent)

    def aim(self, planned: SwitchTarget) -> None:
        """Head for this. The switch is given another try."""
        self.planned, self.target = planned, planned if self.can_repair else Unrepaired(planned)
        self.remaining, self.compliance = None, Compliance.WILLING

    def read(self, state: SwitchState) -> bool:
        """Take in what the switch holds. Returns whether it was known to hold other rules."""
        self._catch_up()
        known = self.loose | self.holding.in_place(self.layout)
        was_idle = self.contact is Contact.IDLE
        if was_idle and state == known:
            return False
        if self.contact is Contact.CHANGING:
            self.lose()
        before, admitting = self.admitting, _admitting(state.flows.values())
        if not state.flows:  # It has rebooted, and may be another device.
            self.rounding, self.filling, self.cached.admission = Rounding(), True, None
        elif self.contact is Contact.UNREAD:
            unused = state.meters.keys() - {flow.meter for flow in state.flows.values()}
            self.cached.note((Use(0, meter_id, ()) for meter_id in unused), admission=True)
        else:
            was_away = not was_idle and self.compliance is Compliance.WILLING
            self.cached.note(admission=admitting != before or bool(admitting and was_away))
        self.cached.note(uses(flow for key, flow in known.flows.items() if state.flows.get(key) != flow))
        self.cached.uses = {use: end for use, end in self.cached.uses.items() if use.meter_id in state.meters}
        self.holding, self.loose, self.contact = Holding(self.target, self.target), state, Contact.IDLE
        self.reached, self.shunned = None, False
        self._take_stock()
        self.keeps_meters_exactly = bool(self.holding.meters.ids) and not (self.rounding or self.loose.meters)
        return was_idle and (known.flows, known.meters, known.groups) != (
            state.flows,
            state.meters,
            state.groups,
        )

    def send(self, changes: list[Change]) -> None:
        """A batch leaves."""
        self.sent, self.contact = changes, Contact.CHANGING

    def confirm(self, meters: Mapping[int, Meter] | None) -> None:
        """The batch is done, and these meters were read back."""
        self._note_batch()
        loose = self.loose.after(self.sent)
        if meters is not None:
            written = (rule for verb, rule in self.sent if type(rule) is Meter and verb != "remove")
            loose = replace(loose, meters={**loose.meters, **self.rounding.learn(written, meters)})
            self.keeps_meters_exactly = not self.rounding
        self.loose, self.sent, self.contact = loose, [], Contact.IDLE
        self._take_stock()

    def lose(self) -> None:
        """The switch is out of reach, and may have carried out any part of the batch."""
        self._note_batch()
        self.cached.note(uses(rule for verb, rule in self.sent if type(rule) is Flow))
        self.sent, self.remaining, self.reached = [], None, None
        self.contact = Contact.UNREAD if self.contact is Contact.UNREAD else Contact.LOST

    def review(self) -> None:
        """Catch up with the target."""
        self._catch_up()
        self._note_foundation()

    def _note_batch(self) -> None:
        flows, held = [rule for _, rule in self.sent if type(rule) is Flow], self.loose.flows
        keys = held.keys() & {flow[:3] for flow in flows} if held else set()
        admission = not keys.isdisjoint(self.admitting) or any(map(admitted_by, flows))
        self.cached.note(uses(map(held.__getitem__, keys)), admission=admission)

    def _take_stock(self) -> None:
        if self.loose.flows:
            self.holding, self.loose = self.holding.spelled_out().absorbing(self.loose, self.layout)
        self.admitting, self.remaining = _admitting(self.loose.flows.values()), None
        self.stage = Stage.of(set(self.admitting.values()))
        self.review()

    def _note_foundation(self) -> None:
        holding, flows = self.holding, self.loose.flows
        if self.contact is Contact.UNREAD:
            return
        if holding.open is holding.target:  # It holds no flow.
            self.ready, self.carries = not holding.target.has_foundation, frozenset()
            return
        missing = [flow for key, flow in holding.open.foundation.items() if flows.get(key) != flow]
        # A flow that is there in another form, as with another group, still carries packets.
        lacking = [flow for flow in missing if flow.cookie == FIXED_COOKIE and flow.key not in flows]
        transit = self.layout.first_table + Table.TRANSIT
        ports = {in_port(flow) if flow.goto == transit else out_port(flow) for flow in lacking}
        self.ready = not missing
        self.carries = frozenset() if any(map(reads_metadata, lacking)) else self.link_ports - ports
        self.shunned &= not (self.ready and self.in_reach)

    def _catch_up(self) -> None:
        if self.holding.target is not self.target:
            self.holding, released = self.holding.towards(self.target, self.layout)
            self.loose = self.loose | released if released.flows else self.loose


def _admitting(flows: Iterable[Flow]) -> dict[FlowKey, Stamps]:
    return {flow[:3]: stamps for flow in flows if (stamps := admitted_by(flow))}
