"""When each switch is read: once it has connected, and then at its own moment in every interval.

When the controller's role changes, every switch is read again, and each read carries the request for the new
role. The answers to requests from before say nothing on the new role, and are set aside.
"""

import logging
from collections.abc import Iterable, Mapping

from ...enforcement import Rollout
from ..openflow.session import Session
from ..settings import Timing
from . import pacing

_log = logging.getLogger(__name__)

# What killed the leader may have killed a switch too, which must not hold up the takeover.
_TAKEOVER_PATIENCE_S = 1
# How soon a standby first looks again at a switch that the leader has not finished with.
_SOON_S = 0.25


class Reader:
    """Asks the switches in `sessions`, which the supervisor keeps up to date, for their rules."""

    def __init__(self, rollout: Rollout, sessions: Mapping[int, Session], timing: Timing) -> None:
        self._rollout, self._sessions, self._timing = rollout, sessions, timing
        self._unread: set[int] = set()
        self._next_read: dict[int, float] = {}
        self._first_contact: float | None = None
        self._unsettled_since: dict[int, float] = {}
        self._restarted_at: float | None = None
        self._overtaken: set[Session] = set()
        self.awaited: set[int] = set()
        """The switches that have not been read since `read_all_again`."""

    def contact(self, now: float) -> None:
        """A switch of the network has connected. The first starts the wait for the others."""
        if self._first_contact is None:
            self._first_contact = now

    def add(self, dpid: int, now: float) -> None:
        """Read a switch as soon as the pacing allows."""
        self._unread.add(dpid)
        self.read_the_unread(now)

    def read_all_again(self, now: float) -> None:
        """The controller's role has changed, or it has started over."""
        self._restarted_at, self.awaited = now, set(self._rollout.switches)
        self._overtaken = {session for session in self._sessions.values() if session.asked_at is not None}
        self._unsettled_since.clear()
        self._unread |= self._sessions.keys()

    def is_current(self, session: Session) -> bool:
        """Whether the answer that has just arrived was asked for in the present role."""
        overtaken = session in self._overtaken
        self._overtaken.discard(session)
        return not overtaken

    def look_again(self, unsettled: Iterable[int], now: float) -> None:
        """Read these switches early. The longer one stays so, the less early."""
        self._unsettled_since = {dpid: self._unsettled_since.get(dpid, now) for dpid in unsettled}
        for dpid, since in self._unsettled_since.items():
            if dpid not in self._unread and self._sessions[dpid].asked_at is None:
                self._next_read[dpid] = min(self._next_read[dpid], now + max(_SOON_S, now - since))

    def still_gathering(self, now: float) -> bool:
        """Nothing is changed before all switches are read: a link may be down, or the file new."""
        if self._restarted_at is not None:
            heard = (
                now if session.asked_at is None else max(session.asked_at, session.connection.heard_at)
                for dpid, session in self._sessions.items()
                if dpid in self.awaited and (session.asked_at is not None or dpid in self._unread)
            )
            in_time = now < self._restarted_at + self._timing.answer_timeout_s
            return in_time and any(now < at + _TAKEOVER_PATIENCE_S for at in heard)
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

    def give_up_on_the_awaited(self) -> None:
        """A switch that has not answered since `read_all_again` is out of reach until it does."""
        for dpid in self.awaited & self._rollout.switches.keys():
            _log.warning("going on without %s", self._rollout.switches[dpid].target.name)
            self._rollout.lost(dpid)
            if dpid in self._sessions:
                self._sessions[dpid].forget()

    def mute(self, now: float) -> list[int]:
        """The switches that have a request, and have sent no piece of the answer for too long."""
        since = now - self._timing.answer_timeout_s
        return [
            dpid
            for dpid, session in self._sessions.items()
            if session.asked_at is not None
            and session.asked_at < since
            and session.connection.heard_at < since
        ]

    def read_the_unread(self, now: float) -> None:
        """Go on with the switches that were added."""
        self._unread &= self._sessions.keys()
        under_way = pacing.rules_under_way(self._sessions.values(), now) if self._unread else 0
        for dpid in list(self._unread):
            if under_way >= pacing.MOST_RULES:
                break
            if self._sessions[dpid].asked_at is None:
                self._unread.discard(dpid)
                under_way += self._read(dpid, now)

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
