"""The conversation with one switch: one request at a time, each closed by a barrier."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from struct import unpack_from
from typing import Any, NamedTuple, Protocol

from ...enforcement import Change, Flow, Group, Layout, Meter, SwitchState
from ...enforcement.pipeline import DETOUR_COOKIE, GROUP_IDS
from . import roles, wire
from .counters import Inbox
from .listing import Listing, Reply
from .roles import Role

_READS = {
    wire.PORTS: "listing the ports",
    wire.FLOWS: "reading the flows",
    wire.GROUP_FEATURES: "asking for the group features",
    wire.GROUPS: "reading the groups",
    wire.METER_FEATURES: "asking for the meter features",
    wire.METERS: "reading the meters",
    wire.METER_COUNTERS: "reading the meters' counters",
    wire.DESCRIPTION: "reading the description",
    wire.FINDING: "reading the finding on the queues",
}
# Their failure is not that of the request.
_ASIDES = {
    wire.OTHER_XID: "an LLDP probe",
    roles.XID: "asking for a role",
}


class Connection(Protocol):
    """What the controller needs of a `Channel`."""

    id: int
    tables: int
    ofproto: Any
    heard_at: float
    counters: Inbox

    @property
    def peer(self) -> str:
        """The switch's address and port."""

    def port_faults(self) -> dict[int, str | None]:
        """For each port, why it cannot carry traffic, or None."""

    def send(self, buf: bytes) -> bool:
        """Queue bytes for the switch."""

    def abort(self) -> None:
        """End the connection."""


class Message(NamedTuple):
    """Bytes that are to be sent to a switch."""

    connection: Connection
    data: bytes


class Answer(NamedTuple):
    """The outcome of a request. `failed` is about the request itself.

    A read that worked has a `state`, unless it found what the last one did, with the changes sent since.
    """

    was_read: bool
    failed: bool
    errors: list[str]
    state: SwitchState | None = None
    role: Role | None = None
    meters: dict[int, Meter] | None = None
    """The meters that were read back after a batch."""


class Session:
    """Makes the requests to one connected switch. Each read opens with the `role_to_ask`, given the last."""

    def __init__(
        self, connection: Connection, layout: Layout, role_to_ask: Callable[[Role | None], Role | None]
    ) -> None:
        self.connection, self._role_to_ask = connection, role_to_ask
        self.role: Role | None = None
        self.asked_at: float | None = None
        self.needs_reading = True
        """Whether its rules are not known, and no read that would tell has been asked for."""
        self.rules = 0
        """How much work the latest request is, in rules."""
        self.most_meters: int | None = None
        self.has_groups = False
        self.refused_repair = False
        """Whether it has refused a rule of local repair. It then goes without until it connects again."""
        self.counters = self.earlier_counters = b""
        self.refused: Counter[int] = Counter()
        """The frames that its hosts' ports had refused at the last read, by cookie."""
        self.queue_report: wire.QueueReport | None = None
        self.rules_version = object()
        """Another one whenever its rules may have changed."""
        self._layout = layout
        self._batch: Sequence[Change] | None = None
        self._listing: Listing | None = None
        self._ignores_answer = False

    @property
    def expects_no_change(self) -> bool:
        """Whether the next read should find little to decode."""
        return self._listing is not None

    @property
    def is_changing(self) -> bool:
        """Whether a batch is under way."""
        return self._batch is not None

    def start_over(self) -> None:
        """Set aside the answer to any request under way, and have the next read give its `state`."""
        self.needs_reading, self._listing, self._ignores_answer = True, None, self.asked_at is not None

    def read(self, now: float, rules: int) -> Message:
        """Ask for our rules. Until it is known whether the switch has meters and groups, only ask that."""
        self.rules, self.needs_reading = rules, self.most_meters is None
        kinds = (
            [wire.METER_FEATURES, wire.GROUP_FEATURES]
            if self.most_meters is None
            else [wire.PORTS, wire.FLOWS, wire.DESCRIPTION, wire.FINDING]
        )
        kinds += [wire.GROUPS] if self.has_groups else []
        kinds += [wire.METERS, wire.METER_COUNTERS] if self.most_meters else []
        self.asked_at, self._batch = now, None
        role = self._role_to_ask(self.role)
        return Message(
            self.connection, (roles.encode_request(role) if role else b"") + wire.encode_read(kinds)
        )

    def apply(self, changes: Sequence[Change], now: float, read_meters: bool = False) -> Message:
        """A batch of changes, and with `read_meters` the question what its meters have become."""
        self.asked_at, self._batch, self.rules, self.rules_version = now, changes, len(changes), object()
        if self._listing and not self._listing.follows(changes):
            self._listing = None
        data = self.connection.counters.before(changes) + wire.encode_changes(changes, read_meters)
        return Message(self.connection, data)

    def emit(self, frames: Iterable[tuple[int, bytes]]) -> Iterator[Message]:
        """Have the switch send each frame out of its port. That names no queue, so as to pass both."""
        if data := b"".join(wire.encode_packet_out(port, None, frame) for port, frame in frames):
            yield Message(self.connection, data)

    def answered(self, replies: list[bytes]) -> Answer | None:
        """Make sense of the replies to the request under way. None if they are of no further use."""
        answer = self._answer(replies)
        if self._ignores_answer:
            self.start_over()
            return None
        if answer and answer.state:
            self.rules_version = object()
        self.needs_reading |= bool(answer and answer.failed and not answer.was_read)
        return answer

    def _answer(self, replies: list[bytes]) -> Answer | None:
        if self.asked_at is None:
            raise ValueError("a reply that nobody asked for")
        self.asked_at = None
        parts: dict[int, list[bytes]] = defaultdict(list)
        errors, failed, role = [], False, None
        for reply in replies:
            _, kind, _, xid = wire.HEADER.unpack_from(reply)
            if kind == roles.REPLY:
                role = self.role = roles.decode_reply(reply)
            elif kind == wire.ERROR:
                failed |= xid not in _ASIDES
                if self._role_to_ask(None) and roles.is_shut_out(reply):
                    continue  # The next read's role tells that once, and it is no fault of the switch.
                name = error_name(self.connection, *unpack_from("!HH", reply, wire.HEADER.size))
                if self._batch is not None and 0 <= xid - wire.OWN_XID < len(self._batch):
                    self.refused_repair |= _is_for_repair(self._batch[xid - wire.OWN_XID])
                errors.append(f"{name}, caused by: {self._cause(xid)}")
            else:
                parts[xid - wire.OWN_XID].append(reply[16:])
        bodies = {kind: b"".join(found) for kind, found in parts.items()}
        if self.most_meters is None:
            meters, groups = bodies.get(wire.METER_FEATURES), bodies.get(wire.GROUP_FEATURES)
            self.most_meters = wire.decode_meter_limit(meters) if meters else 0
            self.has_groups = bool(groups and wire.has_failover_groups(groups))
            return Answer(True, False, errors) if errors else None
        if self._batch is not None or failed:
            batch, self._batch, self._listing = self._batch, None, None if failed else self._listing
            if batch is None or len(batch) not in bodies:
                return Answer(batch is None, failed, errors, role=role)
            stored = {meter.id: meter for meter in wire.decode_meters(bodies[len(batch)])}
            return Answer(False, failed, errors, meters=stored)
        self.earlier_counters, self.counters = self.counters, bodies.get(wire.METER_COUNTERS, b"")
        self.queue_report = wire.decode_queue_report(
            bodies.get(wire.DESCRIPTION, b""), bodies.get(wire.FINDING, b"")
        )
        meters, groups = bodies.get(wire.METERS, b""), bodies.get(wire.GROUPS, b"")
        return Answer(True, False, errors, self._state(bodies[wire.FLOWS], meters, groups), role)

    def _state(self, flows: bytes, meters: bytes, groups: bytes) -> SwitchState | None:
        flows, self.refused = wire.split_counters(flows)
        reply = Reply(flows, meters, groups)
        if self._listing and self._listing.matches(reply):
            return None
        every_flow, every_meter = list(wire.decode_flows(flows)), list(wire.decode_meters(meters))
        every_group = list(wire.decode_groups(groups))
        self._listing = Listing(reply, (*every_flow, *every_meter, *every_group))
        ours = {meter.id: meter for meter in every_meter if meter.id in self._layout.meter_ids}
        limit = (self.most_meters or 0) - (len(every_meter) - len(ours))
        return SwitchState(
            {flow[:3]: flow for flow in every_flow},
            ours,
            limit,
            {group.id: group for group in every_group if group.id in GROUP_IDS},
            self.has_groups and not self.refused_repair,
        )

    def _cause(self, xid: int) -> str:
        if xid in _ASIDES:
            return _ASIDES[xid]
        index = xid - wire.OWN_XID
        if self._batch is None:
            return _READS[index]
        return _READS[wire.METERS] if index == len(self._batch) else str(self._batch[index])


def _is_for_repair(change: Change) -> bool:
    verb, rule = change
    return verb != "remove" and (
        isinstance(rule, Group) or (isinstance(rule, Flow) and rule.cookie == DETOUR_COOKIE)
    )


def error_name(connection: Connection, kind: int, code: int) -> str:
    """An OpenFlow error by its names in the specification."""
    return _error_name(connection.ofproto, kind, code)


@lru_cache(maxsize=64)  # The frameworks search all their constants, and a batch can have thousands of errors.
def _error_name(ofproto: Any, kind: int, code: int) -> str:
    return f"{ofproto.ofp_error_type_to_str(kind)} {ofproto.ofp_error_code_to_str(kind, code)}"
