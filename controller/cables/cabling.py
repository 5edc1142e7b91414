"""Checks the cables against the network file, with LLDP.

A confirmation expires by probes and not by the clock, since a round takes longer in a large or busy network.
A link that was never confirmed falls silent in the same way, if both its switches have shown that they send
frames for the controller and pass them up. Otherwise a lost probe says nothing about the link.
"""

import hmac
import re
import secrets
from collections import Counter
from collections.abc import Container, Iterable, Iterator
from struct import pack

from ...allocation import Network
from ...enforcement.pipeline import LLDP
from ...enforcement.rollout import End, link_ends
from ..links.port_state import Ends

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
        self._arrivals: set[tuple[End, bool]] = set()
        self.passing_frames: set[int] = set()
        """The switches that are known to send probes and to pass them up."""

    @property
    def has_worked(self) -> bool:
        """Whether a probe has ever crossed a link. If not, the links may be of a kind that filters LLDP."""
        return bool(self._reaches)

    def can_cross(self, ends: Ends) -> bool:
        """Whether only the link itself could keep probes from crossing it."""
        return all(dpid in self.passing_frames for dpid, _ in ends)

    def hears(self, ends: Ends) -> bool:
        """Whether probes arrive at both ends of a link."""
        return all(end in self._heard for end in ends)

    def heard_at(self, at: End) -> End:
        """The sender of the probes that arrive at a port."""
        return self._heard[at]

    def was_confirmed(self, ends: Ends) -> bool:
        """Whether probes have ever crossed a link both ways."""
        return tuple(map(self._reaches.get, reversed(ends))) == ends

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
        self._arrivals.add((sender, len(frame) > 2 * len(probe)))
        is_new = self._heard.get(at) != sender
        self._heard[at], self._reaches[sender], self._unanswered[sender] = sender, at, 0
        self._expired.pop(at, None)
        self.passing_frames |= {at[0], sender[0]}
        return is_new

    def take_arrivals(self) -> set[tuple[End, bool]]:
        """The senders of the probes that have arrived since the last call, and whether each was padded."""
        arrivals, self._arrivals = self._arrivals, set()
        return arrivals

    def sending(self, sender: End, connected: Container[int], expected_at: End | None = None) -> bool:
        """Count a probe that is about to go out. Returns whether the last ones' loss makes its link silent.

        A probe is not missed at a switch that is not `connected`, as that cannot say what it hears. Without a
        confirmation, it is missed only if it is `expected_at` a port that hears nothing.
        """
        at = self._reaches.get(sender)
        if at is None or self._heard.get(at) != sender:
            at = expected_at
            if at is None or at in self._heard or at in self._expired:
                return False
        if at[0] not in connected:
            return False
        self._unanswered[sender] += 1
        if self._unanswered[sender] <= MISSED_PROBES or not self.can_cross((sender, at)):
            return False
        self._heard.pop(at, None)
        self._expired[at] = sender
        return True

    def unplugged(self, at: End) -> None:
        """Forget the cable on a port that is down, or has been."""
        self._heard.pop(at, None)
        self._expired.pop(at, None)
        self._unanswered.pop(at, None)

    def forget(self) -> None:
        """This controller has become a standby, which gets no probes and so cannot keep up."""
        self._heard.clear()
        self._expired.clear()
        self._unanswered.clear()

    def fallen_silent(self, network: Network) -> set[int]:
        """The indices of the links that probes should cross, and do not in one direction or both."""
        ends = (link_ends(network, link) for link in network.links if self._expired)
        return {n for n, (a, b) in enumerate(ends) if self._expired.get(a) == b or self._expired.get(b) == a}

    def unheard(self, network: Network) -> set[int]:
        """The indices of the links on which no probe has arrived at one end, or at either."""
        return {n for n, link in enumerate(network.links) if not self.hears(link_ends(network, link))}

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
