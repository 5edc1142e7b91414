"""When each switch is read: as soon as its rules are not known, and at its own moment in every interval."""

import logging
from collections.abc import Collection, Iterable, Iterator, Mapping

from ...enforcement import Rollout
from ..openflow.session import Message, Session
from ..settings import Timing
from . import throttle

_log = logging.getLogger(__name__)

# What killed the leader may have killed a switch too, which must not hold up the takeover.
_TAKEOVER_PATIENCE_S = 1
# How soon a standby first looks again at a switch that the leader has not finished with.
_SOON_S = 0.25


class Reader:
    """One term's reads of the switches in `sessions`. Any term but the first has `begun_at` some time."""

    def __init__(
        self, rollout: Rollout, sessions: Mapping[int, Session], timing: Timing, begun_at: float | None
    ) -> None:
        self._rollout, self._sessions, self._timing, self._begun_at = rollout, sessions, timing, begun_at
        self._next_read: dict[int, float] = {}
        self._first_contact: float | None = None
        self._unsettled_since: dict[int, float] = {}

    def look_again(self, unsettled: Iterable[int], now: float) -> None:
        """Read these switches early. The longer one stays so, the less early."""
        self._unsettled_since = {dpid: self._unsettled_since.get(dpid, now) for dpid in unsettled}
        for dpid, since in self._unsettled_since.items():
            if dpid in self._next_read and self._sessions[dpid].asked_at is None:
                self._next_read[dpid] = min(self._next_read[dpid], now + max(_SOON_S, now - since))

    def still_gathering(self, now: float) -> bool:
        """Whether it is worth waiting for more switches to be read."""
        if self._first_contact is None and self._sessions:
            self._first_contact = now
        unread = {dpid: switch for dpid, switch in self._rollout.switches.items() if not switch.in_reach}
        sessions = (self._sessions[dpid] for dpid in unread.keys() & self._sessions.keys())
        heard = [
            now if each.asked_at is None else max(each.asked_at, each.connection.heard_at)
            for each in sessions
            if each.needs_reading or each.asked_at is not None
        ]
        if self._begun_at is not None:
            in_time = now < self._begun_at + self._timing.answer_timeout_s
            waits = in_time and any(now < at + _TAKEOVER_PATIENCE_S for at in heard)
        elif self._first_contact is None:
            return True
        else:
            late_s = now - self._first_contact - self._timing.startup_wait_s
            waits = bool(unread) and late_s < self._timing.answer_timeout_s * bool(heard)
        if unread and not waits:
            _log.warning(
                "starting without %s", ", ".join(unread[dpid].target.name for dpid in sorted(unread))
            )
        return waits

    def mute(self, now: float) -> list[int]:
        """The switches that have a request, and have sent no piece of the answer for too long."""
        since = now - self._timing.answer_timeout_s
        return [
            dpid
            for dpid, session in self._sessions.items()
            if session.asked_at is not None and max(session.asked_at, session.connection.heard_at) < since
        ]

    def urgent_reads(self, now: float, also: Collection[int]) -> Iterator[Message]:
        """Those of the switches whose rules are not known, and of these others, as the pacing allows."""
        wanted = [dpid for dpid, session in self._sessions.items() if session.needs_reading or dpid in also]
        room = throttle.MOST_RULES - throttle.rules_under_way(self._sessions.values(), now) if wanted else 0
        for dpid in wanted:
            if room > 0 and self._sessions[dpid].asked_at is None:
                yield self._read(dpid, now)
                room -= throttle.weight(self._sessions[dpid].rules)

    def periodic_reads(self, now: float) -> Iterator[Message]:
        """Those whose moment has come. A switch that has refused changes then gets another try."""
        due = [
            dpid
            for dpid, session in self._sessions.items()
            if session.asked_at is None and not session.needs_reading and now >= self._next_read[dpid]
        ]
        changing = (session for session in self._sessions.values() if session.is_changing)
        if not due or throttle.rules_under_way(changing, now):
            return  # Periodic reads would only slow the changes down.
        room = throttle.MOST_ROUTINE_RULES - throttle.rules_under_way(self._sessions.values(), now)
        for dpid in sorted(due, key=self._next_read.__getitem__):
            if room > 0:
                self._rollout.retry(dpid)
                yield self._read(
                    dpid, now, 1 if self._sessions[dpid].expects_no_change else throttle.DECODING_WEIGHT
                )
                room -= throttle.weight(self._sessions[dpid].rules)

    def _read(self, dpid: int, now: float, factor: int = 1) -> Message:
        # Each switch has its own moment in the interval, so that one process is not read all at once.
        interval, switches = self._timing.sync_interval_s, self._rollout.switches
        moment = list(switches).index(dpid) / len(switches) * interval
        self._next_read[dpid] = now + interval - (now - moment) % interval
        rules = factor * throttle.expected_rules(len(self._rollout.target.plan.network.hosts))
        return self._sessions[dpid].read(now, rules)
