"""One term's changes to the switches, and what their answers mean for the rollout and the learned flows."""

from collections.abc import Generator, Iterator, Mapping, Sequence

from ...enforcement import Change, Rollout
from ...enforcement.rollout import Contact
from ..hosts import MacWatch
from ..journal import Journal
from ..openflow.session import Answer, Message, Session
from . import throttle

# How often all switches are looked over for hosts whose turn it is to be asked.
_QUESTIONS_TICK_S = 0.2


class Writer:
    """Makes the messages for the switches in `sessions`, which the supervisor keeps up to date."""

    def __init__(
        self, rollout: Rollout, macs: MacWatch, sessions: Mapping[int, Session], journal: Journal
    ) -> None:
        self._rollout, self._macs, self._sessions, self._journal = rollout, macs, sessions, journal
        self._next_questions = 0.0

    def batches(self, now: float) -> Generator[Message, None, bool]:
        """One turn's worth of the rollout's batches. Returns whether another turn is due."""
        room = throttle.MOST_RULES - throttle.rules_under_way(self._sessions.values(), now)
        if room <= 0:
            return False
        busy = {dpid for dpid, session in self._sessions.items() if session.asked_at is not None}
        sent = 0
        for dpid, changes in self._rollout.step(now, busy):
            yield self._apply(dpid, changes, now, self._rollout.switches[dpid].reads_meters_back)
            sent += throttle.weight(len(changes))
            if sent >= min(room, throttle.TURN_RULES):
                return True
        return self._rollout.catching_up

    def for_hosts(self, now: float) -> Iterator[Message]:
        """The learned flows that are due, and the questions to the hosts whose turn it is."""
        for dpid in self._macs.due & self._sessions.keys():
            idle = self._sessions[dpid].asked_at is None and self._rollout.switches[dpid].in_reach
            if idle and (changes := self._macs.changes(dpid, now)):
                yield self._apply(dpid, changes, now)
        if now >= self._next_questions:
            self._next_questions = now + _QUESTIONS_TICK_S
            for dpid, session in self._sessions.items():
                # Until the switch has its flows, the answers would be lost.
                if (switch := self._rollout.switches[dpid]).ready and switch.in_reach:
                    yield from session.emit(self._macs.questions(dpid, now))

    def take(self, dpid: int, answer: Answer, now: float, *, leads: bool) -> None:
        """Only to a controller that `leads` is a change that it did not make news."""
        switch = self._rollout.switches[dpid]
        for text in answer.errors:
            self._journal.openflow_error(switch.target.name, text)
        if answer.state is not None:
            if not leads or switch.contact is Contact.UNREAD:
                self._macs.forget(dpid)
            if self._rollout.observed(dpid, self._macs.observed(dpid, answer.state)) and leads:
                self._journal.drifted(switch.target.name)
        elif answer.was_read:
            if answer.failed:
                self._rollout.lost(dpid)
        elif self._macs.is_changing(dpid):
            self._macs.answered(dpid, now, failed=answer.failed)
        elif answer.failed:
            self._rollout.refused(dpid, now)
        else:
            self._rollout.confirmed(dpid, now, answer.meters)

    def _apply(self, dpid: int, changes: Sequence[Change], now: float, read_meters: bool = False) -> Message:
        self._journal.sent(self._rollout.switches[dpid].target.name, changes)
        return self._sessions[dpid].apply(changes, now, read_meters)
