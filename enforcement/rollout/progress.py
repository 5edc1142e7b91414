"""What is known of one switch on its way to a target."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ..pipeline import COPY_COOKIE, FIXED_COOKIE, KIND_MASK, PATH_COOKIE, Layout, Table, in_port
from ..pipeline.marks import Stamps, admitted_by, reads_metadata
from ..pipeline.repair import out_port
from ..pipeline.tables import ADMIT_COOKIE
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
    to_shun: set[str] = field(default_factory=set)
    """Those of the switches in `waiting_for` that routes should keep off altogether."""


class PathDifference(NamedTuple):
    """A `Difference` but for marks, whose changes come after the `first` of these and before the `last`."""

    first: list[Change]
    last: list[Change]
    left: Difference
    is_within: bool
    """Whether all of the switch's paths are within the file's allocations."""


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
    mark_flows: Mapping[FlowKey, Flow] = field(default_factory=dict)
    """Those flows, unless they are a path's, and its copying flows."""
    marked: Stamps = frozenset()
    """The policies that it gives its own hosts' packets."""
    admits: Stamps | None = None
    """Those that all of its admitting flows have in common, if it has any."""
    stage: Stage | None = None
    """What its admitting flows amount to."""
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
    """Whether a route has needed a relay flow that it cannot be given, or had to cross it while unread."""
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
    paths: tuple[object, PathDifference] | None = None
    """The last comparison of its paths, after its basis, if that found nothing to change."""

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
        if self.contact is Contact.UNREAD:
            unused = (
                state.meters.keys() - {flow.meter for flow in state.flows.values()} if state.flows else ()
            )
            self.cached.note([Use(0, meter_id, ()) for meter_id in unused], admission=True)
        elif not was_idle and self.compliance is Compliance.WILLING:  # Anything may have happened meanwhile.
            self.cached.note(admission=bool(self.admitting))
        self.holding, self.loose = Holding(self.target, self.target), known
        self.reached, self.shunned = None, False
        self._now_holds(state)
        self.cached.keep_to(state.meters)
        if not state.flows:  # It has rebooted, and may be another device.
            self.rounding, self.filling, self.cached.admission = Rounding(), True, None
        self.keeps_meters_exactly = bool(self.holding.meters.ids) and not (self.rounding or self.loose.meters)
        return was_idle and state != replace(
            known, meter_limit=state.meter_limit, can_repair=state.can_repair
        )

    def send(self, changes: list[Change]) -> None:
        """A batch leaves."""
        self.sent, self.contact = changes, Contact.CHANGING

    def confirm(self, meters: Mapping[int, Meter] | None) -> None:
        """The batch is done, and these meters were read back."""
        loose = self.loose.after(self.sent)
        if meters is not None:
            written = (rule for verb, rule in self.sent if type(rule) is Meter and verb != "remove")
            loose = replace(loose, meters={**loose.meters, **self.rounding.learn(written, meters)})
            self.keeps_meters_exactly = not self.rounding
        self._now_holds(loose, only_marks=is_for_marks(self.sent))

    def lose(self) -> None:
        """The switch is out of reach, and may have carried out any part of the batch. A read will tell."""
        self.sent, self.remaining, self.reached = [], None, None
        self.contact = Contact.UNREAD if self.contact is Contact.UNREAD else Contact.LOST

    def review(self) -> None:
        """Catch up with the target."""
        self._catch_up()
        self._note_foundation()

    def _now_holds(self, loose: SwitchState, *, only_marks: bool = False) -> None:
        """What was loose and is not among these rules may still be cached."""
        before, self.loose = self.loose.flows, loose
        self.contact, self.sent, self.remaining = Contact.IDLE, [], None
        if not only_marks:
            self.cached.note(uses(f for key, f in before.items() if f.meter and loose.flows.get(key) != f))
            if loose.flows:
                self.holding, self.loose = self.holding.spelled_out().absorbing(loose, self.layout)
            self.paths = None
            self.review()
        self._note_marks()

    def _note_marks(self) -> None:
        admitting, marks, entry = {}, {}, self.layout.first_table
        for key, flow in self.loose.flows.items():
            if flow.cookie == COPY_COOKIE:
                marks[key] = flow
            elif stamps := admitted_by(flow):
                admitting[key] = stamps
                if flow.cookie & KIND_MASK != PATH_COOKIE:
                    marks[key] = flow
        self.mark_flows = marks
        if admitting != self.admitting:
            self.cached.note(admission=True)
            self.admitting, sets = admitting, set(admitting.values())
            self.marked = frozenset().union(*[stamps for key, stamps in admitting.items() if key[0] != entry])
            self.admits, self.stage = frozenset.intersection(*sets) if sets else None, Stage.of(sets)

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
        stops_all = any(flow.table > transit and reads_metadata(flow) for flow in lacking)
        self.carries = frozenset() if stops_all else self.link_ports - ports
        self.shunned &= not (self.ready and self.in_reach)

    def _catch_up(self) -> None:
        if self.holding.target is not self.target:
            self.holding, released = self.holding.towards(self.target, self.layout)
            self.loose = self.loose | released if released.flows else self.loose


def is_for_marks(changes: Iterable[Change]) -> bool:
    """Whether a batch only adds and removes flows that admit or copy marks."""
    return all(
        type(rule) is Flow and rule.cookie & KIND_MASK in (ADMIT_COOKIE, COPY_COOKIE) and verb != "replace"
        for verb, rule in changes
    )
