"""Checks the cables against the network file, with LLDP.

A confirmation expires by probes and not by the clock, since a round takes longer in a large or busy network.
"""

import hmac
import re
import secrets
from collections import Counter
from collections.abc import Container, Iterable, Iterator
from struct import pack

from ...allocation import Network
from ...enforcement.pipeline import LLDP
from .port_state import End, link_ends

_ETHERNET = bytes.fromhex("0180c200000e 02676d610100") + pack("!H", LLDP)
_CHASSIS, _PORT, _LIFETIME, _DESCRIPTION = 1, 2, 3, 4
_LOCALLY_ASSIGNED = b"\x07"
_SENDER = re.compile(rb"gmanet:([0-9a-f]{16})...([0-9a-f]{8})", re.DOTALL)
# As for BFD.
MISSED_PROBES = 3


class Cabling:
    """Makes probes, and remembers on which port each arrived. Probes are signed, so none can be faked."""

    def __init__(self) -> None:
        self._key = secrets.token_bytes(32)
        self._heard: dict[End, End] = {}
        self._reaches: dict[End, End] = {}
        self._unanswered: Counter[End] = Counter()
        self._expired: dict[End, End] = {}

    def probe(self, sender: End) -> bytes:
        """The frame to send out of a port."""
        chassis, port = b"gmanet:%016x" % sender[0], b"%08x" % sender[1]
        fields = (
            (_CHASSIS, _LOCALLY_ASSIGNED + chassis),
            (_PORT, _LOCALLY_ASSIGNED + port),
            (_LIFETIME, pack("!H", 120)),
            (_DESCRIPTION, hmac.digest(self._key, chassis + port, "sha256")[:8].hex().encode()),
            (0, b""),
        )
        return _ETHERNET + b"".join(pack("!H", kind << 9 | len(value)) + value for kind, value in fields)

    def received(self, at: End, frame: bytes) -> bool:
        """Take note of a frame, if it is one of our probes. Returns whether it told us something new."""
        if not (found := _SENDER.search(frame, 0, 64)):
            return False
        sender = int(found[1], 16), int(found[2], 16)
        probe = self.probe(sender)
        if not hmac.compare_digest(frame[: len(probe)], probe):
            return False
        is_new = self._heard.get(at) != sender
        self._heard[at], self._reaches[sender], self._unanswered[sender] = sender, at, 0
        self._expired.pop(at, None)
        return is_new

    def sending(self, sender: End, connected: Container[int]) -> bool:
        """Count a probe that is about to go out. Returns whether the last ones' loss ends a confirmation.

        A probe is not missed at a switch that is not `connected`, as that cannot say what it hears.
        """
        at = self._reaches.get(sender)
        if at is None or self._heard.get(at) != sender or at[0] not in connected:
            return False
        self._unanswered[sender] += 1
        if self._unanswered[sender] <= MISSED_PROBES:
            return False
        self._expired[at] = self._heard.pop(at)
        return True

    def unplugged(self, at: End) -> None:
        """Forget the cable on a port that is down."""
        self._heard.pop(at, None)
        self._expired.pop(at, None)

    def fallen_silent(self, network: Network) -> set[int]:
        """The indices of the links that probes used to cross, and no longer do in one direction or both."""
        ends = (link_ends(network, link) for link in network.links if self._expired)
        return {n for n, (a, b) in enumerate(ends) if self._expired.get(a) == b or self._expired.get(b) == a}

    def unheard(self, network: Network) -> set[int]:
        """The indices of the links on which no probe has arrived at one end, or at either."""
        return {
            n
            for n, link in enumerate(network.links)
            if not all(end in self._heard for end in link_ends(network, link))
        }

    def miswired(self, network: Network, links: Iterable[int]) -> Iterator[tuple[int, str]]:
        """For each end of these links that hears the wrong port, the link's index and a sentence."""

        def name(end: End) -> str:
            switch = next((s.name for s in network.switches if s.dpid == end[0]), f"datapath {end[0]:#x}")
            return f"{switch} port {end[1]}"

        for n in links:
            a, b = link_ends(network, network.links[n])
            for here, there in ((a, b), (b, a)):
                if (found := self._heard.get(here, there)) != there:
                    yield (
                        n,
                        f"miswired: {name(here)} should lead to {name(there)}, but leads to {name(found)}",
                    )
