"""Flows, meters and groups to and from OpenFlow 1.3 bytes.

The frameworks build an object for every field, which is too slow for reading 100,000 flows back every few
seconds. The tests check these bytes against os-ken's own encoder, and against Open vSwitch.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from struct import Struct, pack, unpack_from
from typing import NamedTuple

import numpy as np

from ...devices.checks import finding
from ...enforcement import Change, Flow, Group, Meter
from ...enforcement.pipeline import CONTROLLER, COOKIE, COOKIE_MASK, FIXED_COOKIE, KIND_MASK, REFUSAL_COOKIE
from .elements import (
    CACHED,
    METER,
    METER_INSTRUCTION,
    UNKNOWN_ACTION,
    decode_actions,
    decode_instructions,
    decode_match,
    encode_actions,
    encode_instructions,
    encode_match,
    record_starts,
    records,
)

VERSION = 4
HEADER = Struct("!BBHI")
HELLO, ERROR, FEATURES_REPLY, PACKET_IN, PACKET_OUT, FLOW_MOD = 0, 1, 6, 10, 13, 14
MULTIPART_REQUEST, MULTIPART_REPLY, BARRIER_REQUEST, BARRIER_REPLY, METER_MOD = 18, 19, 20, 21, 29
PORT_STATUS, GROUP_MOD, QUEUES_REPLY = 12, 15, 23
FLOWS, GROUPS, GROUP_FEATURES, METER_COUNTERS, METERS, METER_FEATURES, PORTS = 1, 7, 8, 9, 10, 11, 13
DESCRIPTION = 0
# No kind of OpenFlow's: a request for flows, with an id of its own.
FINDING = 0x100

# Transaction ids from OWN_XID up are ours: their replies bypass the framework and its other applications.
OWN_XID = 0x8000_0000
OTHER_XID, LAST_XID = 0xFFFF_FFFE, 0xFFFF_FFFF

# A switch says nothing while it works through changes, so a barrier after this many shows that it is alive.
# That allows it half a second for each, and adds under 2% to the messages.
_SIGN_OF_LIFE = 64
# With more meters to read back, one request for all of them is less work.
_MOST_SINGLE_METERS = 8
_ANY = 0xFFFF_FFFF
_FLOW_COMMAND = {"add": 0, "replace": 0, "remove": 4}
_COMMAND = {"add": 0, "replace": 1, "remove": 2}
_KBPS_BURST_STATS, _DROP_BAND = 0b1101, 1
_FAST_FAILOVER = 3
_NOT_COUNTED = 2**64 - 1
_FLOW_MOD = Struct("!BBHIQQBB4xH12s4x")
_ANY_BUFFER_PORT_AND_GROUP = _ANY.to_bytes(4) * 3
_METER_MOD = Struct("!BBHIHHIHHII4x")
_FLOW_STATS = Struct("!HBx8xHIH4xQ16x2xH")
_OUR_METER = np.dtype(
    {
        "names": ["head", "id", "band", "rate_kbps", "burst_kbit"],
        "formats": [">u4", ">u4", ">u2", ">u4", ">u4"],
        "offsets": [0, 4, 8, 12, 16],
        "itemsize": 24,
    }
)
_OUR_METER_HEAD = _OUR_METER.itemsize << 16 | _KBPS_BURST_STATS

# Over half of an install are flows that all switches share as objects. They go by `id`, since hashing a flow
# takes nearly as long as encoding it. An entry holds its flow, so that no other can get that `id`.
_fixed_flow_mods: dict[int, tuple[Flow, bytes, bytes]] = {}
_MOST_FIXED_FLOWS = 2**14


class MeterCounters(NamedTuple):
    """What a meter has let through and dropped since it was added or last changed."""

    passed_bytes: int
    dropped_bytes: int


class QueueReport(NamedTuple):
    """Whether a switch's queues have ever been checked, and the finding that it holds, with its age."""

    checked: bool
    finding: finding.Finding | None
    age_s: int


def encode_changes(changes: Sequence[Change], read_meters: bool = False) -> bytes:
    """The messages for `changes`, the n-th with the id OWN_XID + n, and a closing barrier.

    With `read_meters`, requests for the meters that were written follow the changes, all with the next id.
    """
    messages, between = [], barrier(OTHER_XID)
    last_kind: type | None = None
    for xid, (verb, rule) in enumerate(changes, OWN_XID):
        if type(rule) is not last_kind:
            # A switch may reorder messages between barriers, and a flow needs its meter and group.
            messages.append(between if last_kind else b"")
            last_kind = type(rule)
        elif not xid % _SIGN_OF_LIFE:
            messages.append(between)
        if isinstance(rule, Flow):
            if rule.cookie != FIXED_COOKIE or verb == "remove":
                messages += _flow_mod(verb, rule, xid)
            else:
                _, start, rest = _fixed_flow_mods.get(id(rule)) or _fixed_flow_mod(rule)
                messages += start, xid.to_bytes(4), rest
        elif isinstance(rule, Meter):
            messages.append(_meter_mod(verb, rule, xid))
        else:
            messages.append(_group_mod(verb, rule, xid))
    if read_meters:
        written = [rule.id for verb, rule in changes if type(rule) is Meter and verb != "remove"]
        messages.append(between)
        messages += (
            _message(MULTIPART_REQUEST, OWN_XID + len(changes), pack("!H6xI4x", METERS, meter_id))
            for meter_id in (written if len(written) <= _MOST_SINGLE_METERS else [_ANY])
        )
    messages.append(barrier(LAST_XID))
    return b"".join(messages)


def encode_read(kinds: Iterable[int]) -> bytes:
    """Multipart requests, each with the id OWN_XID + its kind, and a closing barrier."""
    every_meter = pack("!I4x", _ANY)
    bodies = {
        FLOWS: _flows_request(0xFF, COOKIE, COOKIE_MASK),
        FINDING: _flows_request(finding.TABLE, finding.COOKIE, finding.COOKIE_MASK),
        METER_FEATURES: b"",
        DESCRIPTION: b"",
        GROUPS: b"",
        PORTS: b"",
        GROUP_FEATURES: b"",
    }
    return b"".join(
        _message(
            MULTIPART_REQUEST,
            OWN_XID + kind,
            pack("!H6x", FLOWS if kind == FINDING else kind) + bodies.get(kind, every_meter),
        )
        for kind in kinds
    ) + barrier(LAST_XID)


def _flows_request(table: int, cookie: int, mask: int) -> bytes:
    return pack("!B3xII4xQQ", table, _ANY, _ANY, cookie, mask) + encode_match(())


def encode_packet_out(port: int, queue: int | None, frame: bytes) -> bytes:
    """The message that sends a frame out of a port. Without a queue, the port sorts it by itself."""
    actions = encode_actions((("output", port),) if queue is None else (("queue", queue), ("output", port)))
    return _message(PACKET_OUT, OTHER_XID, pack("!IIH6x", _ANY, CONTROLLER, len(actions)) + actions + frame)


def split_counters(flows: bytes) -> tuple[bytes, Counter[int]]:
    """A flow reply's entries with their age and counters blanked, so that equal tables give equal bytes.

    With them come the packets that the flows which refuse frames have counted, by cookie.
    """
    starts = np.array(record_starts(flows, 0, 56)[:-1], np.intp)
    blanked = np.frombuffer(flows, np.uint8).copy()
    refused: Counter[int] = Counter()
    if len(starts):
        windows = np.ndarray((len(flows) - 47, 48), np.uint8, blanked, strides=(1, 1))  # One at each byte.
        counts = np.ascontiguousarray(windows[starts, 24:40]).view(">u8")
        for cookie, packets in counts[counts[:, 0] & KIND_MASK == REFUSAL_COOKIE].tolist():
            refused[cookie] += 0 if packets == _NOT_COUNTED else packets
        windows[starts, 4:12] = windows[starts, 32:48] = 0
    return blanked.tobytes(), refused


def decode_flows(body: bytes) -> Iterator[Flow]:
    """The flows in a reply. What a `Flow` cannot express makes it differ from every flow that we install."""
    for start, end in records(body, 0, 56):
        _, table, priority, timeouts, _, cookie, match_length = _FLOW_STATS.unpack_from(body, start)
        actions, goto, meter = decode_instructions(body[start + 48 + (match_length + 7) // 8 * 8 : end])
        fields = decode_match(body[start + 52 : start + 48 + match_length])
        yield Flow(table, priority, fields, cookie, (UNKNOWN_ACTION,) if timeouts else actions, goto, meter)


def decode_queue_report(description: bytes, flows: bytes) -> QueueReport:
    """What the replies to DESCRIPTION and FINDING say."""
    checked = description[768:800].rstrip(b"\0") == finding.SERIAL.encode()
    age_s, cookie = unpack_from("!4xI16xQ", flows) if flows else (0, 0)
    if cookie & finding.COOKIE_MASK != finding.COOKIE:
        return QueueReport(checked, None, 0)
    return QueueReport(True, finding.Finding.of_cookie(cookie), age_s)


def decode_meters(body: bytes) -> Iterator[Meter]:
    """The meters in a reply."""
    # A switch's meters are read back after many a batch, and nearly always all of them are of our kind.
    if not len(body) % _OUR_METER.itemsize:
        ours = np.frombuffer(body, _OUR_METER)
        if ((ours["head"] == _OUR_METER_HEAD) & (ours["band"] == _DROP_BAND)).all():
            columns = (ours[name].tolist() for name in Meter._fields)
            return map(partial(tuple.__new__, Meter), zip(*columns, strict=True))
    return _any_meters(body)


def _any_meters(body: bytes) -> Iterator[Meter]:
    for start, end in records(body, 0, 8):
        flags, meter_id = unpack_from("!HI", body, start + 2)
        band, rate, burst = unpack_from("!H2xII", body, start + 8) if end - start == 24 else (0, 0, 0)
        if band != _DROP_BAND or not flags & 1:
            yield Meter(meter_id, 0, 0)
        else:
            yield Meter(meter_id, rate, burst if flags == _KBPS_BURST_STATS else 0)


def decode_meter_counters(body: bytes) -> dict[int, MeterCounters]:
    """The counters in a reply, by meter id."""
    found = {}
    for start, end in records(body, 4, 40):
        meter_id, offered = unpack_from("!I20xQ", body, start)
        dropped = unpack_from("!Q", body, start + 48)[0] if end - start >= 56 else 0
        found[meter_id] = MeterCounters(max(0, offered - dropped), dropped)
    return found


def decode_meter_limit(body: bytes) -> int:
    """How many meters a switch has, or 0 unless they drop, count kbit/s, take a burst and keep counters."""
    most, bands, capabilities = unpack_from("!III", body)
    return most if bands >> _DROP_BAND & 1 and capabilities & _KBPS_BURST_STATS == _KBPS_BURST_STATS else 0


def decode_groups(body: bytes) -> Iterator[Group]:
    """The groups in a reply."""
    for start, end in records(body, 0, 8):
        kind, group_id = unpack_from("!BxI", body, start + 2)
        listed = body[start + 8 : end] if kind == _FAST_FAILOVER else b""
        buckets = [listed[first:last] for first, last in records(listed, 0, 16)]
        yield Group(
            group_id, tuple((int.from_bytes(each[4:8]), decode_actions(each[16:])) for each in buckets)
        )


def has_failover_groups(body: bytes) -> bool:
    """Whether the group features in a reply include fast failover."""
    kinds, most = unpack_from("!I16xI", body)
    return bool(kinds >> _FAST_FAILOVER & 1 and most)


def _message(kind: int, xid: int, body: bytes) -> bytes:
    return HEADER.pack(VERSION, kind, HEADER.size + len(body), xid) + body


def barrier(xid: int) -> bytes:
    """The message that a switch answers once it has carried out all before it."""
    return _message(BARRIER_REQUEST, xid, b"")


def _meter_mod(verb: str, meter: Meter, xid: int) -> bytes:
    command = _COMMAND[verb]
    if verb == "remove":
        return _message(METER_MOD, xid, pack("!HHI", command, 0, meter.id))
    band = _DROP_BAND, 16, meter.rate_kbps, meter.burst_kbit
    return _METER_MOD.pack(
        VERSION, METER_MOD, _METER_MOD.size, xid, command, _KBPS_BURST_STATS, meter.id, *band
    )


def _group_mod(verb: str, group: Group, xid: int) -> bytes:
    body = pack("!HBxI", _COMMAND[verb], _FAST_FAILOVER, group.id)
    for port, actions in group.buckets if verb != "remove" else ():
        listed = encode_actions(actions)
        body += pack("!HHII4x", 16 + len(listed), 0, port, _ANY) + listed
    return _message(GROUP_MOD, xid, body)


def _flow_mod(verb: str, flow: Flow, xid: int) -> tuple[bytes, bytes]:
    """The message, in two pieces."""
    table, priority, fields, cookie, actions, goto, meter = flow
    tail = encode_match(fields)
    if verb != "remove":
        metered = METER_INSTRUCTION.pack(METER, 8, meter) if meter else b""
        tail += metered + encode_instructions(actions, goto)
    size, command, anything = _FLOW_MOD.size + len(tail), _FLOW_COMMAND[verb], _ANY_BUFFER_PORT_AND_GROUP
    head = _FLOW_MOD.pack(
        VERSION, FLOW_MOD, size, xid, cookie, COOKIE_MASK, table, command, priority, anything
    )
    return head, tail


def forget_flows() -> None:
    """Empty the caches. Each policy has flows of its own, which would fill them reload by reload."""
    _fixed_flow_mods.clear()
    for function in CACHED:
        function.cache_clear()


def _fixed_flow_mod(flow: Flow) -> tuple[Flow, bytes, bytes]:
    """A new entry of `_fixed_flow_mods`: the flow, and its message before and after the id."""
    if len(_fixed_flow_mods) >= _MOST_FIXED_FLOWS:
        _fixed_flow_mods.clear()
    head, tail = _flow_mod("add", flow, 0)
    entry = _fixed_flow_mods[id(flow)] = flow, head[:4], head[HEADER.size :] + tail
    return entry
