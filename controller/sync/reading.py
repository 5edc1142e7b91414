"""When each switch is read: once it has connected, and then at its own moment in every interval."""

import logging
from collections.abc import Mapping

from ...enforcement import Rollout
from ..openflow.session import Session
from ..settings import Timing
from . import pacing

_log = logging.getLogger(__name__)


class Reader:
    """Asks the switches in `sessions`, which the supervisor keeps up to date, for their rules."""

    def __init__(self, rollout: Rollout, sessions: Mapping[int, Session], timing: Timing) -> None:
        self._rollout, self._sessions, self._timing = rollout, sessions, timing
        self._unread: set[int] = set()
        self._next_read: dict[int, float] = {}
        self._first_contact: float | None = None

    def contact(self, now: float) -> None:
        """A switch of the network has connected. The first starts the wait for the others."""
        if self._first_contact is None:
            self._first_contact = now

    def add(self, dpid: int, now: float) -> None:
        """Read a switch as soon as the pacing allows."""
        self._unread.add(dpid)
        self.read_the_unread(now)

    def still_gathering(self, now: float) -> bool:
        """Nothing is changed before all switches are read: a link may be down, or the file new."""
        if self._first_contact is None:
            return True
        switches = self._rollout.switches
        unread = {dpid for dpid, switch in switches.items() if switch.loose is None}
        waited_s = now - self._first_contact - self._timing.startup_wait_s
        still_reading = any(
            dpid in self._unread or self._sessions[dpid].asked_at is not None
            for dpid in unread & self._sessions.keys()
        )
        if unread and (waited_s < 0 or (still_reading and waited_s < self._timing.answer_timeout_s)):
            return True
        if unread:
            _log.warning("starting without %s", ", ".join(switches[d].target.name for d in sorted(unread)))
        return False

    def mute(self, now: float) -> list[int]:
        """The switches that have left a request unanswered for too long."""
        since = now - self._timing.answer_timeout_s
        return [
            dpid
            for dpid, session in self._sessions.items()
            if session.asked_at is not None and session.asked_at < since
        ]

    def read_the_unread(self, now: float) -> None:
        """Go on with the switches that were added."""
        self._unread &= self._sessions.keys()
        under_way = pacing.rules_under_way(self._sessions.values(), now) if self._unread else 0
        while self._unread and under_way < pacing.MOST_RULES:
            under_way += self._read(self._unread.pop(), now)

    def read_the_due(self, now: float) -> list[int]:
        """Start the periodic reads whose moment has come, and return their switches."""
        due = [
            dpid
            for dpid, session in self._sessions.items()
            if session.asked_at is None and dpid not in self._unread and now >= self._next_read[dpid]
        ]
        changing = (session for session in self._sessions.values() if session.is_changing)
        if not due or pacing.rules_under_way(changing, now):
            return []  # Periodic reads would only slow the changes down.
        under_way, started = pacing.rules_under_way(self._sessions.values(), now), []
        for dpid in sorted(due, key=self._next_read.__getitem__):
            if under_way >= pacing.MOST_ROUTINE_RULES:
                break
            self._rollout.retry(dpid)
            factor = 1 if self._sessions[dpid].expects_no_change else pacing.DECODING_WEIGHT
            under_way += self._read(dpid, now, factor)
            started.append(dpid)
        return started

    def _read(self, dpid: int, now: float, factor: int = 1) -> int:
        """Ask a switch for its rules. Returns the request's weight."""
        # Each switch has its own moment in the interval, so that one process is not read all at once.
        interval, switches = self._timing.sync_interval_s, self._rollout.switches
        moment = list(switches).index(dpid) / len(switches) * interval
        self._next_read[dpid] = now + interval - (now - moment) % interval
        rules = factor * pacing.expected_rules(len(self._rollout.target.plan.network.hosts))
        self._sessions[dpid].read(now, rules)
        return pacing.weight(rules)
