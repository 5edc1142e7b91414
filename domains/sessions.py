"""What becomes of a neighbour's routes when its session ends: graceful restart (RFC 4724). No I/O, no clock.

Switches go on forwarding while a controller or its speaker restarts, so the routes are kept for as long as
the neighbour has asked. They are *stale* then. What it says in its next session is put aside until it has
said all, and takes their place in one step. So a neighbour that comes back with the same routes changes
nothing.

That holds for each version of IP only as far as the neighbour says that it goes on forwarding: when a session
begins it names the versions that it can preserve, and of those the ones that it has preserved. Neither counts
if it was our own speaker that went away, since the neighbour has then had no reason to stop.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Literal

from ..allocation.model.addresses import Prefix
from .router import Router
from .updates import Announcement, Update, Withdrawal

State = Literal["established", "restarting", "down"]


@dataclass
class _Session:
    """`unfinished` has the versions of IP of which the neighbour has not sent all its routes yet."""

    restart_s: float
    unfinished: set[int]
    preserves: Collection[int]
    ended_by_us: bool = False
    is_up: bool = True
    stale_since: float | None = None
    aside: dict[Prefix, Announcement] = field(default_factory=dict)

    def is_overdue(self, now: float) -> bool:
        """A neighbour gets its time to come back, and as long again to say all, however often it tries."""
        return self.stale_since is not None and now >= self.stale_since + self.restart_s * (1 + self.is_up)


class Sessions:
    """Connects and disconnects the neighbours of a `router`. One that it does not know is ignored."""

    def __init__(self, router: Router) -> None:
        self._router = router
        self._sessions: dict[str, _Session] = {}

    def state(self, neighbour: str) -> State:
        """`restarting` while stale routes are in use."""
        if not (session := self._session(neighbour)):
            return "down"
        return "established" if session.stale_since is None else "restarting"

    def is_up(self, neighbour: str) -> bool:
        """Whether the neighbour can be told anything."""
        return bool((session := self._session(neighbour)) and session.is_up)

    def has_said_all(self, neighbour: str) -> bool:
        """Whether the neighbour has marked the end of its routes. Without graceful restart, it need not."""
        return self.is_up(neighbour) and not self._sessions[neighbour].unfinished

    def up(
        self,
        neighbour: str,
        restart_s: float,
        versions: Iterable[int],
        now: float,
        *,
        preserves: Collection[int] = (4, 6),
        preserved: Collection[int] = (4, 6),
    ) -> None:
        """A session has begun, for these versions of IP. `restart_s` is 0 without graceful restart.

        The neighbour `preserves` some versions' forwarding through a restart, and has `preserved` some.
        """
        if neighbour not in self._router.domain.neighbour_by_name:
            return
        session, before = _Session(restart_s, set(versions), preserves), self._session(neighbour)
        kept = {each for each in session.unfinished if each in preserved or (before and before.ended_by_us)}
        if before and restart_s and kept:
            session.stale_since = now if before.stale_since is None else before.stale_since
            self._keep_only(neighbour, kept)
            self._router.repeat(neighbour)
        else:
            self._router.connected(neighbour)
        self._sessions[neighbour] = session

    def received(self, neighbour: str, updates: Iterable[Update]) -> None:
        """Take a neighbour's updates, in their order."""
        if not (session := self._session(neighbour)):
            return
        if session.stale_since is None:
            self._router.receive(neighbour, updates)
            return
        # The router would hold no more than this either.
        most = 2 * self._router.domain.neighbour_by_name[neighbour].max_prefixes
        for update in updates:
            session.aside.pop(update.prefix, None)
            if isinstance(update, Announcement) and len(session.aside) < most:
                session.aside[update.prefix] = update

    def finished(self, neighbour: str, version: int) -> None:
        """The neighbour has sent all its routes of one version of IP."""
        if session := self._session(neighbour):
            session.unfinished.discard(version)
            if not session.unfinished and session.stale_since is not None:
                self._renew(neighbour, session)

    def down(self, neighbour: str, now: float, *, for_good: bool = False, by_us: bool = False) -> None:
        """A session has ended. `for_good` is when either side has said so, with a notification.

        `by_us` is when our own speaker has gone away.
        """
        if not (session := self._session(neighbour)) or not session.is_up:
            return
        if for_good or not session.restart_s or not (by_us or session.preserves):
            self._drop(neighbour)
        else:
            if not by_us:
                self._keep_only(neighbour, session.preserves)
            session.is_up, session.ended_by_us, session.aside = False, by_us, {}
            session.stale_since = now if session.stale_since is None else session.stale_since

    def expire(self, now: float) -> bool:
        """Give up the stale routes whose time is over. Returns whether there were any."""
        over = [
            (name, session)
            for name, session in self._sessions.items()
            if session.is_overdue(now) and name in self._router.learned
        ]
        for name, session in over:
            if session.is_up:
                self._renew(name, session)
            else:
                self._drop(name)
        return bool(over)

    def _session(self, neighbour: str) -> _Session | None:
        return self._sessions.get(neighbour) if neighbour in self._router.learned else None

    def _keep_only(self, neighbour: str, versions: Collection[int]) -> None:
        held = self._router.learned[neighbour].held()
        self._router.receive(neighbour, [Withdrawal(each) for each in held if each.version not in versions])

    def _renew(self, neighbour: str, session: _Session) -> None:
        gone = self._router.learned[neighbour].held() - session.aside.keys()
        self._router.receive(neighbour, [*map(Withdrawal, gone), *session.aside.values()])
        session.stale_since, session.aside = None, {}

    def _drop(self, neighbour: str) -> None:
        del self._sessions[neighbour]
        self._router.disconnected(neighbour)
