"""Flows and meters to and from OpenFlow 1.3 bytes.

The frameworks build an object for every field, which is too slow for reading 100,000 flows back every few
seconds. The tests check these bytes against os-ken's own encoder, and against Open vSwitch.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, lru_cache
from itertools import pairwise, starmap
from struct import Struct, pack, unpack_from
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...enforcement import Change, Flow, Meter
from ...enforcement.pipeline import CONTROLLER, COOKIE, COOKIE_MASK, FIXED_COOKIE, KIND_MASK, REFUSAL_COOKIE
from ...enforcement.rules import EXACT, Actions, Match

VERSION = 4
HEADER = Struct("!BBHI")
HELLO, ERROR, FEATURES_REPLY, PACKET_IN, PACKET_OUT, FLOW_MOD = 0, 1, 6, 10, 13, 14
MULTIPART_REQUEST, MULTIPART_REPLY, BARRIER_REQUEST, BARRIER_REPLY, METER_MOD = 18, 19, 20, 21, 29
QUEUES_REPLY = 23
FLOWS, METER_COUNTERS, METERS, METER_FEATURES = 1, 9, 10, 11

# Transaction ids from OWN_XID up are ours: their replies bypass the framework and its other applications.
OWN_XID = 0x8000_0000
OTHER_XID, LAST_XID = 0xFFFF_FFFE, 0xFFFF_FFFF

_ANY = 0xFFFF_FFFF
_FLOW_COMMAND = {"add": 0, "replace": 0, "remove": 4}
_METER_COMMAND = {"add": 0, "replace": 1, "remove": 2}
_KBPS_BURST_STATS, _DROP_BAND = 0b1101, 1
_GOTO, _APPLY, _METER = 1, 4, 6
_OUTPUT, _SET_QUEUE, _SET_FIELD = 0, 21, 25
_WHOLE_PACKET = 0xFFFF
_NOT_COUNTED = 2**64 - 1
_FLOW_MOD_START, _FLOW_MOD_BYTES = Struct("!BBHIQ"), 48
_METER_INSTRUCTION = Struct("!HHI")
_METER_MOD = Struct("!BBHIHHIHHII4x")
_FLOW_STATS = Struct("!HBx8xHIH4xQ16x2xH")

# Name: (class and field number, bytes). In the order of their numbers, prerequisites come first.
_FIELDS = {
    name: (0x8000 << 7 | number, size)
    for name, number, size in (
        ("in_port", 0, 4),
        ("eth_dst", 3, 6),
        ("eth_src", 4, 6),
        ("eth_type", 5, 2),
        ("vlan_vid", 6, 2),
        ("ip_dscp", 8, 1),
        ("ip_proto", 10, 1),
        ("ipv4_src", 11, 4),
        ("ipv4_dst", 12, 4),
        ("tcp_src", 13, 2),
        ("tcp_dst", 14, 2),
        ("udp_src", 15, 2),
        ("udp_dst", 16, 2),
        ("arp_op", 21, 2),
        ("arp_spa", 22, 4),
        ("arp_tpa", 23, 4),
        ("arp_sha", 24, 6),
        ("arp_tha", 25, 6),
        ("ipv6_src", 26, 16),
        ("ipv6_dst", 27, 16),
        ("icmpv6_type", 29, 1),
        ("ipv6_nd_target", 31, 16),
        ("ipv6_nd_sll", 32, 6),
        ("ipv6_nd_tll", 33, 6),
    )
}
_NAMES = {field: name for name, field in _FIELDS.items()}
_UNKNOWN_ACTION = ("unknown", 0)


class MeterCounters(NamedTuple):
    """What a meter has let through and dropped since it was added or last changed."""

    passed_bytes: int
    dropped_bytes: int


def encode_changes(changes: Sequence[Change]) -> bytes:
    """The messages for `changes`, the n-th with the id OWN_XID + n, and a closing barrier."""
    messages = []
    last_kind: type | None = None
    for xid, (verb, rule) in enumerate(changes, OWN_XID):
        if type(rule) is not last_kind:
            # A switch may reorder messages between barriers, and a flow needs its meter.
            messages.append(_barrier(OTHER_XID) if last_kind else b"")
            last_kind = type(rule)
        messages.append(
            _meter_mod(verb, rule, xid) if isinstance(rule, Meter) else _flow_mod(verb, rule, xid)
        )
    messages.append(_barrier(LAST_XID))
    return b"".join(messages)


def encode_read(kinds: Iterable[int]) -> bytes:
    """Multipart requests, each with the id OWN_XID + its kind, and a closing barrier."""
    our_flows = pack("!B3xII4xQQ", 0xFF, _ANY, _ANY, COOKIE, COOKIE_MASK) + _encode_match(())
    bodies = {FLOWS: our_flows, METER_FEATURES: b""}
    every_meter = pack("!I4x", _ANY)
    return b"".join(
        _message(MULTIPART_REQUEST, OWN_XID + kind, pack("!H6x", kind) + bodies.get(kind, every_meter))
        for kind in kinds
    ) + _barrier(LAST_XID)


def encode_packet_out(port: int, queue: int, frame: bytes) -> bytes:
    """The message that sends a frame out of a port."""
    actions = _encode_action("queue", queue) + _encode_action("output", port)
    return _message(PACKET_OUT, OTHER_XID, pack("!IIH6x", _ANY, CONTROLLER, len(actions)) + actions + frame)


def without_counters(flows: bytes) -> bytes:
    """A flow reply's entries with their age and counters blanked, so that equal tables give equal bytes."""
    return split_counters(flows)[0]


def split_counters(flows: bytes) -> tuple[bytes, Counter[int]]:
    """`without_counters`, and the packets that the flows which refuse frames have counted, by cookie."""
    starts = np.array(_starts(flows, 0, 56)[:-1], np.intp)
    blanked = np.frombuffer(flows, np.uint8).copy()
    refused: Counter[int] = Counter()
    if len(starts):
        windows = sliding_window_view(blanked, 48, writeable=True)
        counts = np.ascontiguousarray(windows[starts, 24:40]).view(">u8")
        for cookie, packets in counts[counts[:, 0] & KIND_MASK == REFUSAL_COOKIE].tolist():
            refused[cookie] += 0 if packets == _NOT_COUNTED else packets
        windows[starts, 4:12] = windows[starts, 32:48] = 0
    return blanked.tobytes(), refused


def decode_flows(body: bytes) -> Iterator[Flow]:
    """The flows in a reply. What a `Flow` cannot express makes it differ from every flow that we install."""
    for start, end in _records(body, 0, 56):
        _, table, priority, timeouts, _, cookie, match_length = _FLOW_STATS.unpack_from(body, start)
        actions, goto, meter = _decode_instructions(body[start + 48 + (match_length + 7) // 8 * 8 : end])
        fields = _decode_match(body[start + 52 : start + 48 + match_length])
        yield Flow(table, priority, fields, cookie, (_UNKNOWN_ACTION,) if timeouts else actions, goto, meter)


def decode_meters(body: bytes) -> Iterator[Meter]:
    """The meters in a reply."""
    for start, end in _records(body, 0, 8):
        flags, meter_id = unpack_from("!HI", body, start + 2)
        band, rate, burst = unpack_from("!H2xII", body, start + 8) if end - start == 24 else (0, 0, 0)
        if band != _DROP_BAND or not flags & 1:
            yield Meter(meter_id, 0, 0)
        else:
            yield Meter(meter_id, rate, burst if flags == _KBPS_BURST_STATS else 0)


def decode_meter_counters(body: bytes) -> dict[int, MeterCounters]:
    """The counters in a reply, by meter id."""
    found = {}
    for start, end in _records(body, 4, 40):
        meter_id, offered = unpack_from("!I20xQ", body, start)
        dropped = unpack_from("!Q", body, start + 48)[0] if end - start >= 56 else 0
        found[meter_id] = MeterCounters(max(0, offered - dropped), dropped)
    return found


def decode_meter_limit(body: bytes) -> int:
    """How many meters a switch has, or 0 unless they drop, count kbit/s, take a burst and keep counters."""
    most, bands, capabilities = unpack_from("!III", body)
    return most if bands >> _DROP_BAND & 1 and capabilities & _KBPS_BURST_STATS == _KBPS_BURST_STATS else 0


def _message(kind: int, xid: int, body: bytes) -> bytes:
    return HEADER.pack(VERSION, kind, HEADER.size + len(body), xid) + body


def _barrier(xid: int) -> bytes:
    return _message(BARRIER_REQUEST, xid, b"")


def _meter_mod(verb: str, meter: Meter, xid: int) -> bytes:
    command = _METER_COMMAND[verb]
    if verb == "remove":
        return _message(METER_MOD, xid, pack("!HHI", command, 0, meter.id))
    band = _DROP_BAND, 16, meter.rate_kbps, meter.burst_kbit
    return _METER_MOD.pack(
        VERSION, METER_MOD, _METER_MOD.size, xid, command, _KBPS_BURST_STATS, meter.id, *band
    )


def _flow_mod(verb: str, flow: Flow, xid: int) -> bytes:
    table, priority, fields, cookie, actions, goto, meter = flow
    if cookie == FIXED_COOKIE and verb != "remove" and not meter:
        tail = _fixed_flow(fields, actions, goto)
    elif verb == "remove":
        tail = _encode_match(fields)
    else:
        metered = _METER_INSTRUCTION.pack(_METER, 8, meter) if meter else b""
        tail = _encode_match(fields) + metered + _encode_instructions(actions, goto)
    head = _FLOW_MOD_START.pack(VERSION, FLOW_MOD, _FLOW_MOD_BYTES + len(tail), xid, cookie)
    return head + _flow_mod_rest(verb, table, priority) + tail


@lru_cache(maxsize=2**8)
def _flow_mod_rest(verb: str, table: int, priority: int) -> bytes:
    return pack("!QBB4xHIII4x", COOKIE_MASK, table, _FLOW_COMMAND[verb], priority, _ANY, _ANY, _ANY)


@lru_cache(maxsize=2**14)
def _fixed_flow(fields: Match, actions: Actions, goto: int) -> bytes:
    """Most of these are the same on every switch."""
    return _encode_match(fields) + _encode_instructions(actions, goto)


def _field(name: str) -> tuple[int, int]:
    if name in _FIELDS:
        return _FIELDS[name]
    _, number, size = name.split("_")
    return int(number, 16), int(size)


def _encode_field(name: str, value: int, mask: int) -> bytes:
    number, size = _field(name)
    if mask == EXACT:
        return pack("!I", number << 9 | size) + value.to_bytes(size)
    return pack("!I", number << 9 | 1 << 8 | 2 * size) + value.to_bytes(size) + mask.to_bytes(size)


@lru_cache(maxsize=2**14)
def _encode_match(fields: Match) -> bytes:
    # Standard fields first: an extension's prerequisites are among them.
    ordered = sorted(fields, key=lambda field: _field(field[0])[0] ^ 0x8000 << 7)
    body = b"".join(_encode_field(*field) for field in ordered)
    return pack("!HH", 1, 4 + len(body)) + body + bytes(-(4 + len(body)) % 8)


@cache
def _action_format(name: str) -> tuple[bytes, int, bytes]:
    """What stands before an action's value, the value's size, and what follows it."""
    if name == "output":
        return pack("!HH", _OUTPUT, 16), 4, bytes(8)
    if name == "queue":
        return pack("!HH", _SET_QUEUE, 8), 4, b""
    number, size = _field(name)
    padding = -size % 8
    return pack("!HHI", _SET_FIELD, 8 + size + padding, number << 9 | size), size, bytes(padding)


@lru_cache(maxsize=2**14)
def _encode_action(name: str, value: int) -> bytes:
    before, size, after = _action_format(name)
    if name == "output" and value == CONTROLLER:
        after = pack("!H6x", _WHOLE_PACKET)
    return before + value.to_bytes(size) + after


def _encode_instructions(actions: Actions, goto: int) -> bytes:
    body = b"".join(starmap(_encode_action, actions))
    apply = pack("!HH4x", _APPLY, 8 + len(body)) + body if body else b""
    return apply + pack("!HHB3x", _GOTO, 8, goto) if goto else apply


def _records(body: bytes, length_at: int, shortest: int) -> Iterator[tuple[int, int]]:
    """The start and end of each record, given where in a record its length stands."""
    return pairwise(_starts(body, length_at, shortest))


def _starts(body: bytes, length_at: int, shortest: int) -> list[int]:
    """Where each record starts, and where the last one ends."""
    starts, start, last = [0], 0, len(body) - shortest
    while (
        start <= last and (length := body[start + length_at] << 8 | body[start + length_at + 1]) >= shortest
    ):
        start += length
        starts.append(start)
    if start != len(body):
        raise ValueError("a record has an impossible length")
    return starts


def _decode_field(body: bytes, start: int) -> tuple[tuple[str, int, int], int]:
    (head,) = unpack_from("!I", body, start)
    number, masked, end = head >> 9, head >> 8 & 1, start + 4 + (head & 0xFF)
    size = (head & 0xFF) >> masked
    name = _NAMES.get((number, size)) or f"field_{number:x}_{size}"
    value, mask = body[start + 4 : start + 4 + size], body[start + 4 + size : end]
    return (name, int.from_bytes(value), int.from_bytes(mask) if masked else EXACT), end


@lru_cache(maxsize=2**14)
def _decode_match(body: bytes) -> Match:
    fields, start = [], 0
    while start < len(body):
        field, start = _decode_field(body, start)
        fields.append(field)
    return tuple(sorted(fields))


@lru_cache(maxsize=2**14)
def _decode_action(body: bytes) -> tuple[str, int]:
    kind, value = unpack_from("!H2xI", body)
    if kind == _SET_FIELD:
        return _decode_field(body, 4)[0][:2]
    return (
        ("output", value) if kind == _OUTPUT else ("queue", value) if kind == _SET_QUEUE else _UNKNOWN_ACTION
    )


@lru_cache(maxsize=2**14)
def _decode_instructions(body: bytes) -> tuple[Actions, int, int]:
    actions: list[tuple[str, int]] = []
    goto = meter = 0
    for start, end in _records(body, 2, 8):
        kind, value = unpack_from("!H2xI", body, start)
        if kind == _APPLY:
            listed = body[start + 8 : end]
            actions += [_decode_action(listed[a:b]) for a, b in _records(listed, 2, 8)]
        elif kind == _GOTO:
            goto = value >> 24
        elif kind == _METER:
            meter = value
        else:
            actions.append(_UNKNOWN_ACTION)
    return tuple(actions), goto, meter
