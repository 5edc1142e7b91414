"""What a switch's answer means for the rollout, and for the flows of learned MAC addresses."""

from collections.abc import Mapping

from ...enforcement import Rollout
from ..hosts import MacWatch
from ..journal import Journal
from ..openflow.session import Answer, Session


class Answers:
    """Takes the answers of the switches in `sessions`, which the supervisor keeps up to date."""

    def __init__(
        self, rollout: Rollout, macs: MacWatch, sessions: Mapping[int, Session], journal: Journal
    ) -> None:
        self._rollout, self._macs, self._sessions, self._journal = rollout, macs, sessions, journal

    def take(self, dpid: int, answer: Answer, now: float, *, in_charge: bool) -> None:
        """A difference counts as drift only if this controller has been `in_charge` since the last read."""
        name = self._rollout.switches[dpid].target.name
        for text in answer.errors:
            self._journal.openflow_error(name, text)
        if answer.state is not None:
            if not in_charge:
                self._macs.forget(dpid)
            if self._rollout.observed(dpid, self._macs.observed(dpid, answer.state)) and in_charge:
                self._journal.drifted(name)
        elif answer.was_read:
            if answer.failed:
                self._rollout.lost(dpid)
        elif self._macs.is_changing(dpid):
            self._macs.answered(dpid, now, failed=answer.failed)
            if answer.failed:
                self._sessions[dpid].read(now)
        elif answer.failed:
            self._rollout.refused(dpid, now)
            self._sessions[dpid].read(now)
        else:
            self._rollout.confirmed(dpid, now, answer.meters)
