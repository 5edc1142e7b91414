"""OpenFlow's roles, to and from bytes.

A switch has at most one master, and refuses changes and packet-outs from a slave. It remembers the highest
generation id that it was given, and refuses a role that is asked for with a lower one. Ids wrap round, and
the "none yet" of all ones comes just before 0.
"""

from struct import Struct, unpack_from
from typing import NamedTuple

from . import wire

UNCHANGED, EQUAL, MASTER, SLAVE = 0, 1, 2, 3
GENERATIONS = 2**64
REPLY = 25
XID = wire.OTHER_XID - 1
_REQUEST = 24
_MESSAGE = Struct("!BBHII4xQ")
_IS_SLAVE, _STALE = (1, 10), (11, 0)


class Role(NamedTuple):
    """A connection's role, and the switch's generation id."""

    kind: int
    generation: int


ASK = Role(UNCHANGED, 0)


def is_later(generation: int, other: int) -> bool:
    """Whether a switch takes `generation` to come after `other`."""
    return 0 < (generation - other) % GENERATIONS < GENERATIONS // 2


def encode_request(wanted: Role) -> bytes:
    """Ask for a role, and then what it has become: a refusal does not tell the switch's generation id."""
    return b"".join(
        _MESSAGE.pack(wire.VERSION, _REQUEST, _MESSAGE.size, XID, *role) + wire.barrier(wire.OTHER_XID)
        for role in dict.fromkeys((wanted, ASK))
    )


def decode_reply(message: bytes) -> Role:
    """What a role reply says."""
    return Role(*_MESSAGE.unpack(message)[4:])


def is_shut_out(error: bytes) -> bool:
    """Whether an error message only says that another controller leads."""
    return unpack_from("!HH", error, wire.HEADER.size) in (_IS_SLAVE, _STALE)
