"""Asks a switch for the counters that show what it delivers, and for the flows that are not ours.

These requests change nothing and wait for nothing, so they run beside the `Session`'s, under ids of their
own. Their replies stay in the connection's `Inbox` until they are fetched, and never wake the supervisor.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import IntEnum
from struct import Struct, pack
from typing import NamedTuple

from ...devices.checks import finding
from ...enforcement import Change, Flow, Meter
from ...enforcement.pipeline import BEST_EFFORT_COOKIE, COOKIE, COOKIE_MASK, KIND_MASK
from ...enforcement.rules import Match, match
from . import wire
from .elements import decode_instructions, decode_match, encode_match, records

_AGGREGATE, _PORT_COUNTERS = 2, 4
_ALL_TABLES, _ANY, _NOT_COUNTED = 0xFF, 0xFFFF_FFFF, 2**64 - 1
_FLOW = Struct("!2xBxI4xH10xQQQ2xH")
_PORT = Struct("!I4xQQQQ72x")
_METER = Struct("!I12xQQIIQQ")
_EVERY = pack("!I4x", _ANY)
_MOST_LAST_METERS = 64
_MOST_BYTES = 64 * 2**20


class _Xid(IntEnum):
    FLOWS = 0xF000_0000
    FOREIGN = FLOWS + 1
    PORTS = FLOWS + 2
    METERS = FLOWS + 3
    ALL_FLOWS = FLOWS + 4
    KNOWN_FLOWS = FLOWS + 5
    LAST_METERS = FLOWS + 6
    END = FLOWS + 7


# One for each host's port.
_UNMARKED_XIDS = range(0xF001_0000, 0xF002_0000)
XIDS = range(_Xid.FLOWS, _UNMARKED_XIDS.stop)


class Amount(NamedTuple):
    """Whole frames, as the meters count them."""

    frames: int = 0
    bytes: int = 0


class Count(NamedTuple):
    """What a flow or meter has counted in the `age_s` that it has been there."""

    frames: int
    bytes: int
    age_s: int


class MeterCounts(NamedTuple):
    """What a meter has let through, and what not."""

    passed: Count
    dropped: Count


class PortCounts(NamedTuple):
    """All frames of a port, as its device counts them: those sent have passed its queues."""

    received_frames: int
    sent_frames: int
    received_bytes: int
    sent_bytes: int


class Selection(NamedTuple):
    """Our flows of one kind of cookie, that match at least on these `fields`."""

    kind: int
    fields: Match = ()


class Question(NamedTuple):
    """What to ask besides the ports' counters. A `census` is the number of flows that are not ours.

    With `watches_meters`, the meters are from now on also read before each change that wipes their counters.
    """

    flows: tuple[Selection, ...]
    host_ports: tuple[int, ...] = ()
    meters: bool = False
    watches_meters: bool = False
    census: bool = False
    foreign: bool = False


class Reading(NamedTuple):
    """A switch's answer to a `Question`. What was not asked or not answered is empty, or None."""

    flows: Mapping[Flow, Count]
    ports: Mapping[int, PortCounts]
    meters: Mapping[int, MeterCounts]
    """By id, those that have been offered a frame."""
    earlier_meters: Sequence[Mapping[int, MeterCounts]]
    """The same, from just before each change to them since the last reading."""
    unmarked: Mapping[int, int]
    """The bytes of best effort that came in at each host's port."""
    census: int | None = None
    foreign: tuple[Flow, ...] = ()


class Inbox:
    """The replies of one connection. Its own thread puts them in, and another fetches them."""

    def __init__(self) -> None:
        self._replies: list[bytes] = []
        self.received_bytes = 0
        self._last_meters: deque[bytes] = deque(maxlen=_MOST_LAST_METERS)
        self._earlier: list[bytes] = []
        self._watches_meters = False
        self.is_waiting = False
        """Whether a question has no whole answer yet."""

    def ask(self, question: Question) -> bytes:
        """The messages to send. The last answer is forgotten."""
        self._replies, self.received_bytes, self.is_waiting = [], 0, True
        self._watches_meters = question.watches_meters
        return b"".join(_requests(question)) + wire.barrier(_Xid.END)

    def before(self, changes: Iterable[Change]) -> bytes:
        """The messages to send ahead of a batch."""
        if not (
            self._watches_meters and any(type(rule) is Meter and verb != "add" for verb, rule in changes)
        ):
            return b""
        return _request(_Xid.LAST_METERS, wire.METER_COUNTERS, _EVERY) + wire.barrier(wire.OTHER_XID)

    def put(self, kind: int, xid: int, message: bytes) -> None:
        """A switch that refuses a request only goes unmeasured."""
        self.received_bytes += len(message)
        if kind == wire.BARRIER_REPLY:
            self._earlier = [*self._earlier, *self._last_meters][-_MOST_LAST_METERS:]
            self._last_meters.clear()
            self.is_waiting = False
        elif kind == wire.MULTIPART_REPLY and xid == _Xid.LAST_METERS:
            self._last_meters.append(message)
        elif kind == wire.MULTIPART_REPLY and self.is_waiting and self.received_bytes <= _MOST_BYTES:
            self._replies.append(message)

    def fetch(self) -> Reading | None:
        """The answer, if it is whole. Raises `ValueError` or `struct.error` if it is malformed."""
        if self.is_waiting or not self._replies:
            return None
        earlier, self._earlier = self._earlier, []
        parts, replies, self._replies = defaultdict(list), self._replies, []
        for reply in replies:
            parts[int.from_bytes(reply[4:8])].append(reply[16:])
        # Plain numbers as keys: for a member of an enum, `in` goes through a whole range.
        body = {xid: b"".join(parts[xid.value]) for xid in _Xid}
        known = sum(int.from_bytes(part[16:20]) for part in parts[_Xid.KNOWN_FLOWS])
        return Reading(
            dict(_flows(body[_Xid.FLOWS])),
            {row[0]: PortCounts(*map(_known, row[1:])) for row in _PORT.iter_unpack(body[_Xid.PORTS])},
            _meters(body[_Xid.METERS]),
            list(map(_meters, _whole(earlier))),
            {
                _UNMARKED_XIDS.index(xid): _known(int.from_bytes(found[0][8:16]))
                for xid, found in parts.items()
                if xid in _UNMARKED_XIDS
            },
            int.from_bytes(body[_Xid.ALL_FLOWS][16:20]) - known if body[_Xid.ALL_FLOWS] else None,
            tuple(
                flow
                for flow, _ in _flows(body[_Xid.FOREIGN])
                if (flow.table, flow.cookie & finding.COOKIE_MASK) != (finding.TABLE, finding.COOKIE)
            ),
        )


def meter_rates(before: bytes, after: bytes) -> dict[int, tuple[int, int]]:
    """By id, the bits a second that each meter passed and dropped between two replies with its counters."""

    def rows(body: bytes) -> dict[int, tuple[float, int, int]]:
        found = _meter_rows(body)
        return {n: (s + ns / 1e9, offered - dropped, dropped) for n, _, offered, s, ns, _, dropped in found}

    earlier, rates = rows(before), {}
    for meter_id, now in rows(after).items():
        then = earlier.get(meter_id, (0.0, 0, 0))
        seconds, passed, dropped = (late - early for late, early in zip(now, then, strict=True))
        if seconds > 0 and min(passed, dropped) >= 0:
            rates[meter_id] = round(8 * passed / seconds), round(8 * dropped / seconds)
    return rates


def _requests(question: Question) -> Iterator[bytes]:
    yield _request(_Xid.PORTS, _PORT_COUNTERS, _EVERY)
    for kind, fields in question.flows:
        yield _request(_Xid.FLOWS, wire.FLOWS, _selecting(kind, KIND_MASK, fields))
    for port in (port for port in question.host_ports if port < len(_UNMARKED_XIDS)):
        best_effort = _selecting(BEST_EFFORT_COOKIE, KIND_MASK, match(in_port=port))
        yield _request(_UNMARKED_XIDS[port], _AGGREGATE, best_effort)
    if question.meters:
        yield _request(_Xid.METERS, wire.METER_COUNTERS, _EVERY)
    if question.census:
        yield _request(_Xid.ALL_FLOWS, _AGGREGATE, _selecting(0, 0))
        yield _request(_Xid.KNOWN_FLOWS, _AGGREGATE, _selecting(COOKIE, COOKIE_MASK))
        found = _selecting(finding.COOKIE, finding.COOKIE_MASK, table=finding.TABLE)
        yield _request(_Xid.KNOWN_FLOWS, _AGGREGATE, found)
    # No request can leave a cookie out. So there is one for each bit in which another's first differs from
    # ours.
    for bit in range(48, 64) if question.foreign else ():
        mask = COOKIE_MASK >> bit << bit
        yield _request(_Xid.FOREIGN, wire.FLOWS, _selecting((COOKIE ^ 1 << bit) & mask, mask))


def _request(xid: int, subject: int, body: bytes) -> bytes:
    head = wire.HEADER.pack(wire.VERSION, wire.MULTIPART_REQUEST, 16 + len(body), xid)
    return head + pack("!H6x", subject) + body


def _selecting(cookie: int, mask: int, fields: Match = (), table: int = _ALL_TABLES) -> bytes:
    return pack("!B3xII4xQQ", table, _ANY, _ANY, cookie, mask) + encode_match(fields)


def _flows(body: bytes) -> Iterable[tuple[Flow, Count]]:
    for start, end in records(body, 0, 56):
        table, age_s, priority, cookie, frames, size, match_length = _FLOW.unpack_from(body, start)
        fields = decode_match(body[start + 52 : start + 48 + match_length])
        instructions = decode_instructions(body[start + 48 + (match_length + 7) // 8 * 8 : end])
        yield Flow(table, priority, fields, cookie, *instructions), Count(_known(frames), _known(size), age_s)


def _meter_rows(body: bytes) -> Iterator[tuple[int, ...]]:
    """The id, frames and bytes offered, seconds and nanoseconds, and frames and bytes dropped."""
    if (
        not len(body) % _METER.size
        and not body[4 :: _METER.size].strip(b"\0")
        and set(body[5 :: _METER.size]) <= {_METER.size}
    ):
        return _METER.iter_unpack(body)  # All have one band, as ours do.
    return (
        _METER.unpack_from(body, start) for start, end in records(body, 4, 40) if end - start >= _METER.size
    )


def _meters(body: bytes) -> dict[int, MeterCounts]:
    return {
        meter_id: MeterCounts(
            Count(max(0, frames - lost), max(0, size - lost_size), age_s), Count(lost, lost_size, age_s)
        )
        for meter_id, frames, size, age_s, _, lost, lost_size in _meter_rows(body)
        if 0 < frames < _NOT_COUNTED
    }


def _whole(replies: Iterable[bytes]) -> Iterator[bytes]:
    """The bodies of replies that may have come in parts."""
    body = b""
    for reply in replies:
        body += reply[16:]
        if not reply[11] & 1:
            yield body
            body = b""


def _known(counter: int) -> int:
    return 0 if counter == _NOT_COUNTED else counter
