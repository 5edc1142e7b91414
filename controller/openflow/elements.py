"""The parts of OpenFlow 1.3 messages: matches, actions, instructions, and lists of records."""

from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import pairwise, starmap
from struct import Struct, pack, unpack_from

from ...enforcement.pipeline import CONTROLLER
from ...enforcement.rules import EXACT, Actions, Match, write_metadata

_GOTO, _WRITE_METADATA, _WRITE, _APPLY, METER = 1, 2, 3, 4, 6
METER_INSTRUCTION, _ACTIONS_INSTRUCTION, _METADATA_INSTRUCTION = (
    Struct("!HHI"),
    Struct("!HH4x"),
    Struct("!HH4xQQ"),
)
_LATER = "write_"
_SET_FIELD = 25
# Name: type, and the bytes of its value and of the padding after that.
_ACTIONS = {
    "output": (0, 4, 8),
    "push_vlan": (17, 2, 2),
    "pop_vlan": (18, 0, 4),
    "queue": (21, 4, 0),
    "group": (22, 4, 0),
    "dec_ttl": (24, 0, 4),
}
_ACTION_NAMES = {kind: (name, size) for name, (kind, size, _) in _ACTIONS.items()}
_WHOLE_PACKET = 0xFFFF

# Name: (class and field number, bytes). In the order of their numbers, prerequisites come first.
_FIELDS = {
    name: (0x8000 << 7 | number, size)
    for name, number, size in (
        ("in_port", 0, 4),
        ("metadata", 2, 8),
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
_FIELDS["in_port_nxm"] = 0, 2  # Open vSwitch's own, which unlike the standard one can be set.
_NAMES = {field: name for name, field in _FIELDS.items()}
UNKNOWN_ACTION = ("unknown", 0)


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
def encode_match(fields: Match) -> bytes:
    """A match, with its header and padding."""
    # Standard fields first: an extension's prerequisites are among them.
    ordered = sorted(fields, key=lambda field: _field(field[0])[0] ^ 0x8000 << 7)
    body = b"".join(_encode_field(*field) for field in ordered)
    return pack("!HH", 1, 4 + len(body)) + body + bytes(-(4 + len(body)) % 8)


@cache
def _action_format(name: str) -> tuple[bytes, int, bytes]:
    """What stands before an action's value, the value's size, and what follows it."""
    if name in _ACTIONS:
        kind, size, padding = _ACTIONS[name]
        return pack("!HH", kind, 4 + size + padding), size, bytes(padding)
    number, size = _field(name)
    padding = -size % 8
    return pack("!HHI", _SET_FIELD, 8 + size + padding, number << 9 | size), size, bytes(padding)


@lru_cache(maxsize=2**14)
def _encode_action(name: str, value: int) -> bytes:
    before, size, after = _action_format(name)
    if name == "output" and value == CONTROLLER:
        after = pack("!H6x", _WHOLE_PACKET)
    return before + value.to_bytes(size) + after


def encode_actions(actions: Actions) -> bytes:
    """A list of actions."""
    return b"".join(starmap(_encode_action, actions))


@lru_cache(maxsize=2**14)
def encode_instructions(actions: Actions, goto: int) -> bytes:
    """The instructions that follow a flow's meter."""
    applied = written = metadata = b""
    for name, value in actions:
        if not name.startswith(_LATER):
            applied += _encode_action(name, value)
        elif name == "write_metadata":
            metadata = _METADATA_INSTRUCTION.pack(_WRITE_METADATA, 24, value % 2**64, value >> 64)
        else:
            written += _encode_action(name.removeprefix(_LATER), value)
    applied = applied and _ACTIONS_INSTRUCTION.pack(_APPLY, 8 + len(applied)) + applied
    written = written and _ACTIONS_INSTRUCTION.pack(_WRITE, 8 + len(written)) + written
    return applied + written + metadata + (pack("!HHB3x", _GOTO, 8, goto) if goto else b"")


def records(body: bytes, length_at: int, shortest: int) -> Iterator[tuple[int, int]]:
    """The start and end of each record, given where in a record its length stands."""
    return pairwise(record_starts(body, length_at, shortest))


def record_starts(body: bytes, length_at: int, shortest: int) -> list[int]:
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
def decode_match(body: bytes) -> Match:
    """The fields of a match, without its header."""
    fields, start = [], 0
    while start < len(body):
        field, start = _decode_field(body, start)
        fields.append(field)
    return tuple(sorted(fields))


@lru_cache(maxsize=2**14)
def _decode_action(body: bytes) -> tuple[str, int]:
    kind = int.from_bytes(body[:2])
    if kind == _SET_FIELD:
        return _decode_field(body, 4)[0][:2]
    if kind not in _ACTION_NAMES:
        return UNKNOWN_ACTION
    name, size = _ACTION_NAMES[kind]
    return name, int.from_bytes(body[4 : 4 + size])


def decode_actions(body: bytes) -> Actions:
    """A list of actions."""
    return tuple([_decode_action(body[start:end]) for start, end in records(body, 2, 8)])


@lru_cache(maxsize=2**14)
def decode_instructions(body: bytes) -> tuple[Actions, int, int]:
    """A flow's actions, next table and meter."""
    actions: list[tuple[str, int]] = []
    goto = meter = 0
    for start, end in records(body, 2, 8):
        kind, value = unpack_from("!H2xI", body, start)
        if kind == _APPLY:
            actions += decode_actions(body[start + 8 : end])
        elif kind == _WRITE:
            actions += ((_LATER + name, value) for name, value in decode_actions(body[start + 8 : end]))
        elif kind == _WRITE_METADATA:
            actions.append(write_metadata(*_METADATA_INSTRUCTION.unpack_from(body, start)[2:]))
        elif kind == _GOTO:
            goto = value >> 24
        elif kind == METER:
            meter = value
        else:
            actions.append(UNKNOWN_ACTION)
    return tuple(actions), goto, meter


CACHED = (
    encode_match,
    _encode_action,
    encode_instructions,
    decode_match,
    _decode_action,
    decode_instructions,
)
