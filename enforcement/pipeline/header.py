"""The route header, which a packet carries in its MAC addresses between ingress and egress switch.

The destination address holds the class and 15 octal digits, which spell the out-ports still to come. The
source address holds a cursor: the first digit that no switch has used yet.

    1 to 6           ports 1 to 6
    7 x x            ports 7 to 62
    7 7 x x x        ports 63 to 510
    7 7 7 x x x x x x    ports 511 to 262,654
    0                stop: the five last digits are a label, under which this switch knows the next header

The rest of the source address holds the *marks* of a guaranteed packet (see `marks`). Counted from the lowest
bit, and round the two that make it a local unicast address, there are 4 bits of cursor, 19 for each of two
marks, three that are 0, and a 1. With no marks, it is 02:67:6d:61:00 and the cursor: the *plain* form.

A port's code depends on its number alone, not on the switch's degree. So no edit of the network changes the
meaning of a header that is in flight, or that an unreachable switch still writes.
"""

from collections.abc import Sequence
from functools import cache

DIGITS = 15
LABELS = 8**5
_DIGITS_BEFORE_LABEL = DIGITS - 6

_LOCAL_UNICAST = 0x02 << 40
_CURSOR_BASE = _LOCAL_UNICAST | int.from_bytes(b"gma") << 16

GUARANTEED_BIT = 1 << 47
ANY_CURSOR = (_CURSOR_BASE, 0xFFFF_FFFF_FF00)
CURSOR_BITS, MARK_BITS = 4, 19
CURSOR_MASK = 2**CURSOR_BITS - 1
_MARKED_FORM = 1 << 45


@cache
def port_code(port: int) -> str | None:
    """The octal digits for a port, or None if its number is too large to have any."""
    if port <= 6:
        return str(port)
    if port <= 62:
        return f"7{port - 7:02o}"
    if port <= 510:
        return f"77{port - 63:03o}"
    return f"777{port - 511:06o}" if port - 511 < 8**6 else None


def ports_that_fit(ports: Sequence[int]) -> int:
    """How many of these out-ports the next header carries: all, or as many as leave room for a label."""
    used = before_label = 0
    for port in ports:
        code = port_code(port)
        if code is None or (used := used + len(code)) > DIGITS:
            return before_label
        before_label += used <= _DIGITS_BEFORE_LABEL
    return len(ports)


def route_address(ports: Sequence[int], *, guaranteed: bool, label: int = 0) -> int:
    """The destination address that leads through these out-ports, which must fit."""
    digits = "".join([port_code(port) or "" for port in ports]).ljust(DIGITS, "0")
    return _spread(int(digits, 8) | label) | _LOCAL_UNICAST | guaranteed * GUARANTEED_BIT


def ports_in(address: int) -> list[int]:
    """The out-ports that a destination address leads through, up to any label."""
    bits = address & ~GUARANTEED_BIT
    digits = f"{bits >> 42 << 40 | bits & (1 << 40) - 1:0{DIGITS}o}"
    ports = []
    while digits and digits[0] != "0":
        sevens = min(3, len(digits) - len(digits.lstrip("7")))
        length, first = ((1, 0), (3, 7), (5, 63), (9, 511))[sevens]
        ports.append(first + int(digits[sevens:length] or "0", 8))
        digits = digits[length:]
    return ports


def cursor_address(cursor: int, marks: int = 0) -> int:
    """The source address that points at this digit. `marks` has their bits, above those of the cursor."""
    return _spread(_MARKED_FORM | marks | cursor) | _LOCAL_UNICAST if marks else _CURSOR_BASE | cursor


def marks_match(marks: int, mask: int) -> tuple[int, int]:
    """The value and mask of the source addresses that have marks, and these bits among them."""
    return _spread(_MARKED_FORM | marks & mask), _spread(_MARKED_FORM | mask)


def cursor_after(ports: Sequence[int]) -> int:
    """Where the cursor stands once a packet has left through all of these ports."""
    return sum(len(port_code(port) or "") for port in ports)


def code_match(code: str, cursor: int) -> tuple[int, int]:
    """The value and mask of the destination addresses that have `code` at `cursor`."""
    shift = 3 * (DIGITS - cursor - len(code))
    return _spread(int(code, 8) << shift), _spread(8 ** len(code) - 1 << shift)


def _spread(bits: int) -> int:
    # Around the multicast and local bits, the lowest two of the first byte.
    return bits >> 40 << 42 | bits & (1 << 40) - 1
