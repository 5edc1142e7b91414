"""Reads an update's path attributes off the wire, as RFCs 4271, 7606 and 9234 say.

ExaBGP has checked the framing and most lengths by then, and turned a faulty update into withdrawals. But it
lets the faults through that are looked for here, and its JSON has neither the flags nor the bytes to pass on.
"""

from collections.abc import Iterator

from ...domains.attributes import (
    COMMUNITIES,
    ONLY_TO_CUSTOMER,
    OPTIONAL,
    PARTIAL,
    TRANSITIVE,
    Attribute,
    Attributes,
)

_ORIGIN, _AS_PATH, _NEXT_HOP, _ATOMIC_AGGREGATE = 1, 2, 3, 6
_ORIGINS = {b"\0": "igp", b"\1": "egp", b"\2": "incomplete"}
_AS_SET, _AS_SEQUENCE = 1, 2
_LONG_LENGTH = 0x10
# The size of an extended community, and of its IPv6 form. One bit keeps one inside its AS (RFC 4360).
_EXTENDED, _NOT_TRANSITIVE = {16: 8, 25: 20}, 0x40
# Written anew for each session: ORIGIN, AS_PATH, NEXT_HOP, AGGREGATOR, the forms of two of those for long AS
# numbers, and the large communities. Or never for another AS: MED, LOCAL_PREF, and those of route reflection.
_NOT_COPIED = {1, 2, 3, 7, 17, 18, 32, 4, 5, 9, 10}


def read_attributes(body: bytes, *, long_asns: bool, aggregator: str) -> Attributes:
    """The attributes of an update that announces something. `body` is the message without its header."""
    start = 4 + int.from_bytes(body[:2])
    end = start + int.from_bytes(body[start - 2 : start])
    found: dict[int, Attribute] = {}
    for attribute in _split(body[start:end]):
        found.setdefault(attribute.code, attribute)
    if missing := [name for code, name in ((_ORIGIN, "ORIGIN"), (_AS_PATH, "AS_PATH")) if code not in found]:
        return Attributes(fault=f"it has no {missing[0]}")
    segments = set(_segment_kinds(found[_AS_PATH].value, 4 if long_asns else 2))
    if fault := _fault(found, segments, needs_next_hop=end < len(body)):
        return Attributes(fault=fault)
    transitive = tuple(filter(None, map(_passed_on, found.values())))
    return Attributes(_ORIGINS[found[_ORIGIN].value], aggregator, transitive, _AS_SET in segments)


def _split(data: bytes) -> Iterator[Attribute]:
    at = 0
    while at < len(data):
        start = at + (4 if data[at] & _LONG_LENGTH else 3)
        end = start + int.from_bytes(data[at + 2 : start])
        yield Attribute(data[at + 1], data[at] & (OPTIONAL | TRANSITIVE | PARTIAL), data[start:end])
        at = end


def _segment_kinds(path: bytes, asn_bytes: int) -> Iterator[int | None]:
    """None for an empty segment."""
    while path:
        yield path[0] if path[1] else None
        path = path[2 + path[1] * asn_bytes :]


def _fault(found: dict[int, Attribute], segments: set[int | None], *, needs_next_hop: bool) -> str:
    if found[_ORIGIN].value not in _ORIGINS:
        return "its ORIGIN is not valid"
    if not segments <= {_AS_SET, _AS_SEQUENCE}:
        return "its AS path has a segment that is empty, or belongs inside a confederation"
    if needs_next_hop and not (_NEXT_HOP in found and len(found[_NEXT_HOP].value) == 4):
        return "it has no valid NEXT_HOP"
    mark = found.get(ONLY_TO_CUSTOMER)
    if mark and (len(mark.value), mark.flags & ~PARTIAL) != (4, OPTIONAL | TRANSITIVE):
        return "its OTC attribute is malformed"
    for code, flags, _ in found.values():
        if not flags & OPTIONAL and code not in (*_NOT_COPIED, _ATOMIC_AGGREGATE):
            return f"its attribute {code} is not optional, and not known"
    return ""


def _passed_on(attribute: Attribute) -> Attribute | None:
    code, flags, value = attribute
    if code in _NOT_COPIED or not flags & TRANSITIVE:
        return None
    if code == _ATOMIC_AGGREGATE:
        return attribute if (flags, value) == (TRANSITIVE, b"") else None
    if size := _EXTENDED.get(code):
        kept = (value[at : at + size] for at in range(0, len(value), size) if not value[at] & _NOT_TRANSITIVE)
        return attribute._replace(value=value) if (value := b"".join(kept)) else None
    return attribute if code in (COMMUNITIES, ONLY_TO_CUSTOMER) else attribute._replace(flags=flags | PARTIAL)
