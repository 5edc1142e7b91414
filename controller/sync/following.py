"""How well a standby follows its leader: whether the switches hold what it would have sent itself.

The leader's choices depend on what it has seen, so a standby can differ though both have the same file. One
that keeps differing starts over. It then waits twice as long, in case the leader is only slow.
"""

from collections.abc import Iterator, Mapping

from ..openflow.session import Session
from ..routing import Routing
from ..standby.leadership import Leadership

# How long a standby may differ from the switches at first. Most of a leader's rollouts take less.
_PATIENCE_S = 8.0


class Follower:
    """Judges by the switches in `sessions`, which the supervisor keeps up to date."""

    def __init__(self, leadership: Leadership, routing: Routing, sessions: Mapping[int, Session]) -> None:
        self._leadership, self._routing, self._sessions = leadership, routing, sessions
        self._differs_since, self._patience_s = 0.0, _PATIENCE_S

    def begin(self, now: float) -> None:
        """The switches have been read, so differences count from now."""
        self._differs_since = now

    def unsettled(self) -> Iterator[int]:
        """The switches to look at again soon, as the leader may be about to change them."""
        for dpid, session in self._sessions.items():
            if not (self._in_sync(dpid) and self._leadership.is_followed_by(session.role)):
                yield dpid

    def is_out_of_patience(self, now: float) -> bool:
        """Whether it is time to start over. Starting over cannot help with another file than the leader's."""
        if self._agrees() or not self._has_leaders_file():
            self._differs_since, self._patience_s = now, _PATIENCE_S
        return now > self._differs_since + self._patience_s

    def double_patience(self) -> None:
        """The standby starts over."""
        self._patience_s *= 2

    def knows_all_switches(self) -> bool:
        """Whether a new leader may keep what it knew as a standby, which saves decoding the switches.

        One that it cannot reach may have been raised by the leader since, and must count as never read.
        """
        return self._routing.rollout.switches.keys() <= self._sessions.keys() and self._agrees()

    def _agrees(self) -> bool:
        return self._has_leaders_file() and all(map(self._in_sync, self._sessions))

    def _has_leaders_file(self) -> bool:
        return self._leadership.has_leaders_file(self._routing.config.hash)

    def _in_sync(self, dpid: int) -> bool:
        switch = self._routing.rollout.switches.get(dpid)
        return switch is not None and switch.in_sync
