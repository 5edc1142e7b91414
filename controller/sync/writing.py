"""All that the controller sends to change a switch, or to make it emit a frame."""

from collections.abc import Iterable, Mapping, Sequence

from ...enforcement import Change, Rollout
from ..hosts import MacWatch
from ..journal import Journal
from ..openflow import wire
from ..openflow.session import Session
from . import pacing

# How often all switches are looked over for hosts whose turn it is to be asked.
_QUESTIONS_TICK_S = 0.2


class Writer:
    """Writes to the switches in `sessions`, which the supervisor keeps up to date."""

    def __init__(
        self, rollout: Rollout, macs: MacWatch, sessions: Mapping[int, Session], journal: Journal
    ) -> None:
        self._rollout, self._macs, self._sessions, self._journal = rollout, macs, sessions, journal
        self._next_questions = 0.0
        self._withheld: dict[int, int] = {}

    def send_changes(self, now: float) -> bool:
        """Send one turn's worth of the rollout's batches. Returns whether another turn is due."""
        room = pacing.MOST_RULES - pacing.rules_under_way(self._sessions.values(), now)
        if room <= 0:
            return False
        busy = {dpid for dpid, session in self._sessions.items() if session.asked_at is not None}
        sent = 0
        for dpid, changes in self._rollout.step(now, busy):
            self._apply(dpid, changes, now, self._rollout.switches[dpid].reads_meters_back)
            sent += pacing.weight(len(changes))
            if sent >= min(room, pacing.TURN_RULES):
                return True
        return self._rollout.catching_up

    def withhold_changes(self, now: float) -> bool:
        """As `send_changes`, for a standby. The leader sends them, and the next read shows the result."""
        switches = self._rollout.switches
        self._withheld = {
            dpid: weight
            for dpid, weight in self._withheld.items()
            if dpid in switches and switches[dpid].sent is not None
        }
        if sum(self._withheld.values()) < pacing.MOST_RULES:
            for dpid, changes in self._rollout.step(now):
                self._withheld[dpid] = pacing.weight(len(changes))
                self._sessions[dpid].forget()
                return True
            return self._rollout.catching_up
        return False

    def follow_hosts(self, now: float) -> None:
        """Send the learned flows that are due, and ask the hosts whose turn it is."""
        for dpid in self._macs.due & self._sessions.keys():
            idle = self._sessions[dpid].asked_at is None and self._rollout.switches[dpid].loose is not None
            if idle and (changes := self._macs.changes(dpid, now)):
                self._apply(dpid, changes, now)
        if now < self._next_questions:
            return
        self._next_questions = now + _QUESTIONS_TICK_S
        for dpid in self._sessions:
            # Until the switch has its flows, the answers would be lost.
            if (switch := self._rollout.switches[dpid]).ready and switch.loose is not None:
                self.emit(dpid, self._macs.questions(dpid, now))

    def emit(self, dpid: int, frames: Iterable[tuple[int, bytes]]) -> None:
        """Have a switch send each frame out of its port. It names no queue, so as to pass both."""
        if messages := [wire.encode_packet_out(port, None, frame) for port, frame in frames]:
            self._sessions[dpid].connection.send(b"".join(messages))

    def _apply(self, dpid: int, changes: Sequence[Change], now: float, read_meters: bool = False) -> None:
        self._sessions[dpid].apply(changes, now, read_meters)
        self._journal.sent(self._rollout.switches[dpid].target.name, changes)
