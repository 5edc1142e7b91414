"""Keeps the framework's table of a switch's ports right, where its own handlers would miss a change.

They drop a port status that arrives during the handshake, and never ask again. So such messages are held back
until it is over, and the port list of each sync is turned into the messages that the switch should have sent.
"""

from collections.abc import Mapping
from struct import Struct, pack
from typing import Any

from . import wire

_ADDED, _DELETED, _MODIFIED = 0, 1, 2
_PORT = Struct("!I28xII24x")
_BEFORE_PORTS = 16
MOST_PORTS = 2**16


class PortNews:
    """The port status messages of one connection, real and made up."""

    def __init__(self) -> None:
        self._held: dict[int, bytes] = {}
        self._announced: set[int] = set()
        self._listed: dict[int, bytes] = {}

    def announced(self, message: bytes, *, hold: bool) -> None:
        """Take note of a port status, and with `hold` keep it for `release`. Only a port's latest counts."""
        number = _PORT.unpack_from(message, _BEFORE_PORTS)[0]
        self._announced.add(number)
        if hold:
            self._held[number] = message
        if len(self._announced) > MOST_PORTS:
            raise ValueError("too many ports")

    def release(self) -> list[bytes]:
        """The messages that were held back."""
        held, self._held = self._held, {}
        return list(held.values())

    def listed(self, message: bytes, known: Mapping[int, Any]) -> list[bytes]:
        """Take one part of a port list. After the last, returns a message for each port that differs.

        A list can be older than a status that arrived before its end. So a port that was announced since the
        list before this one is left to the next.
        """
        for start in range(_BEFORE_PORTS, len(message), _PORT.size):
            self._listed[_PORT.unpack_from(message, start)[0]] = message[start : start + _PORT.size]
        if message[11] & 1:
            return []
        listed, announced, self._listed, self._announced = self._listed, self._announced, {}, set()
        news = [_status(_DELETED, _PORT.pack(n, 0, 0)) for n in known.keys() - listed.keys() - announced]
        for number in listed.keys() - announced:
            if number not in known:
                news.append(_status(_ADDED, listed[number]))
            elif _PORT.unpack(listed[number])[1:] != (known[number].config, known[number].state):
                news.append(_status(_MODIFIED, listed[number]))
        return news


def _status(reason: int, port: bytes) -> bytes:
    head = wire.HEADER.pack(wire.VERSION, wire.PORT_STATUS, _BEFORE_PORTS + len(port), 0)
    return head + pack("!B7x", reason) + port
