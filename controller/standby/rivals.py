"""Finds other controllers that are at work on the same switches.

A controller that writes has each switch send a beacon to the port CONTROLLER, and so to all its controllers
that are not slaves. The beacon crosses no link and leaves nothing behind. No host can fake one, as only a
packet-out has CONTROLLER for the port that it came in on. It is LLDP, which other applications leave alone.
"""

import logging
import math
import re
import secrets
from struct import pack

from ...enforcement.pipeline import LLDP

_log = logging.getLogger(__name__)

_START = (
    bytes.fromhex("0180c200000e 02676d610200") + pack("!HH", LLDP, 1 << 9 | 18) + b"\x07gmanet controller"
)
_PORT, _LIFETIME, _NAME = pack("!HB", 2 << 9 | 17, 7), pack("!H", 3 << 9 | 2), 5 << 9
_BEACON = re.compile(re.escape(_START + _PORT) + rb"([0-9a-f]{16})..(..)..([ -~]*)", re.DOTALL)
_MOST_RIVALS = 16


class Rivals:
    """Makes this controller's beacon, and remembers those of others for as long as each says."""

    def __init__(self, controller: str, interval_s: float) -> None:
        self._token = secrets.token_hex(8).encode()
        name = controller.encode("ascii", "replace")[:255]
        # Two beacons in a row may be missed, and a busy controller sends them a little late.
        self._lifetime_s = math.ceil(min(3 * interval_s + 1, 0xFFFF))
        lifetime = pack("!H", self._lifetime_s)
        fields = _PORT, self._token, _LIFETIME, lifetime, pack("!H", _NAME | len(name)), name, bytes(2)
        self.beacon = _START + b"".join(fields)
        self._heard: dict[bytes, tuple[str, float]] = {}

    @property
    def names(self) -> list[str]:
        """The other controllers that are at work."""
        return sorted({name for name, _ in self._heard.values()})

    def received(self, frame: bytes, now: float) -> bool:
        """Take note of a frame that a controller sent. Returns whether it is from a new rival."""
        if not (found := _BEACON.match(frame)) or found[1] == self._token:
            return False
        return self._note(found[1], found[3].decode(), now + int.from_bytes(found[2]))

    def outbid(self, now: float) -> None:
        """A controller of another election has made this one a slave, which gets no beacons."""
        self._note(b"", "the leader of another election", now + self._lifetime_s)

    def expire(self, now: float) -> None:
        """Forget those whose beacons have stopped."""
        if self._heard:
            self._heard = {token: heard for token, heard in self._heard.items() if heard[1] > now}

    def forget(self) -> None:
        """This controller has stepped back, and what it heard may have been its successor."""
        self._heard = {token: heard for token, heard in self._heard.items() if not token}

    def _note(self, token: bytes, name: str, until: float) -> bool:
        if is_new := token not in self._heard:
            if len(self._heard) >= _MOST_RIVALS:
                return False
            _log.error("%s", rival_sentence(name))
        self._heard[token] = name, until
        return is_new


def rival_sentence(name: str) -> str:
    """What to tell the operator."""
    return (
        f"another controller, {name}, is at work on the same switches: "
        "stop one, or give both the same --etcd and --etcd-name"
    )
