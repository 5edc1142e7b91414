"""A domain's BGP speaker: keeps ExaBGP running, and puts its sessions in the domain's own terms."""

import logging
import math
import socket
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import count
from typing import NamedTuple

from ...allocation import MachineError
from ...allocation.model.addresses import Prefix
from ...devices.address import Address
from ...domains import Announcement, Domain, Withdrawal
from ...domains.updates import Update
from . import exabgp
from .exabgp import Event
from .process import SpeakerProcess

_log = logging.getLogger(__name__)
_RESTART_AFTER_S = 1
# A speaker that hangs must be replaced before any peer's hold time is over, which keeps the restart graceful.
# Its last keepalive may be a third of that time old, and BIRD's timer can run out a quarter early. So it gets
# a quarter of the shortest time to answer, and is asked after a twelfth.
_PATIENCE, _ASKS_PER_PATIENCE = 1 / 4, 3
_LEAST_PATIENCE_S, _PATIENCE_WITHOUT_HOLD_S = 1, 15
# A speaker that works through a long queue shows that it is alive.
_ASK_EVERY_LINES = 50


class _Session(NamedTuple):
    neighbour: str
    section: str


def check_addresses(domain: Domain, running: Domain | None = None) -> None:
    """Raise `MachineError` unless a speaker could listen for every neighbour, as it does for `running`."""
    for address in _own_addresses(domain) - (_own_addresses(running) if running else set()):
        with socket.socket(socket.AF_INET6 if ":" in address.host else socket.AF_INET) as server:
            server.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                server.bind(address)
            except OSError as error:
                needs = ", or give the controller CAP_NET_BIND_SERVICE" * isinstance(error, PermissionError)
                raise MachineError(
                    f"cannot listen for BGP at {address} ({error.strerror}): choose another `listen`{needs}"
                ) from None


def _own_addresses(domain: Domain) -> set[Address]:
    return {exabgp.addresses(domain, neighbour)[0] for neighbour in domain.neighbours}


class Speaker:
    """`trouble` says why it is not at work, if it is not. `starts` counts its processes."""

    def __init__(self, domain: Domain, passwords: Mapping[str, bytes]) -> None:
        self.trouble: str | None = None
        self.starts = 0
        self._process: SpeakerProcess | None = None
        self._start_at = self._heard_at = 0.0
        self._asked_at: float | None = None
        self._sessions: dict[exabgp.Ends, _Session] = {}
        self._opened: dict[exabgp.Ends, Event] = {}
        self._up: dict[str, Event] = {}
        self._ended: list[tuple[str, Event]] = []
        self._told: defaultdict[str, set[Prefix]] = defaultdict(set)
        self._told_earlier: defaultdict[str, set[Prefix]] = defaultdict(set)
        self._serials = count(1)
        self.follow(domain, passwords)

    @property
    def pid(self) -> int | None:
        """ExaBGP's process id, while there is one."""
        return self._process.pid if self._process else None

    @property
    def is_behind(self) -> bool:
        """Whether ExaBGP has not taken all that it was to send."""
        return bool(self._process and self._process.is_behind)

    def follow(self, domain: Domain, passwords: Mapping[str, bytes]) -> None:
        """Take another file. A session whose settings differ starts over, gracefully. The others stay up."""
        before, self._router_id = self._sessions, str(domain.router_id)
        self._sessions = {
            exabgp.ends_of(domain, each): _Session(
                each.name, exabgp.section(domain, each, passwords.get(each.name))
            )
            for each in domain.neighbours
        }
        closed = [(ends, each) for ends, each in before.items() if self._sessions.get(ends) != each]
        for _, session in closed:
            self._end(session.neighbour, exabgp.CHANGED)
        opened = [each.section for ends, each in self._sessions.items() if before.get(ends) != each]
        if closed or opened:
            self._send(
                exabgp.change_sessions(((ends, ends not in self._sessions) for ends, _ in closed), opened)
            )
        if not self._process:
            self.trouble = (self.trouble or "the BGP speaker has not started yet") if self._sessions else None

    def events(self, now: float) -> Iterator[tuple[str, Event]]:
        """One turn's worth of events, each with its neighbour. `up` has all that the session has agreed."""
        ended, self._ended = self._ended, []
        yield from ended
        if lines := self._process.lines() if self._process else []:
            self.trouble, self._heard_at, self._asked_at = None, now, None
        for line in lines:
            try:
                event = exabgp.event_in(line)
            except ValueError as error:
                _log.error("cannot read what ExaBGP says (%s): %.200r", error, line)
                continue
            session = event and self._sessions.get(event.ends)
            if event and session and (event := self._note(session.neighbour, event)):
                yield session.neighbour, event
        self._watch(now)

    def tell(self, neighbour: str, updates: Iterable[Update]) -> None:
        """Send updates to a neighbour, if its session is up."""
        if not (session := self._up.get(neighbour)):
            return
        told = self._told[neighbour]
        for update in updates:
            (told.add if isinstance(update, Announcement) else told.discard)(update.prefix)
            self._send(exabgp.command(session.ends, self._router_id, update, serial := next(self._serials)))
            if serial % _ASK_EVERY_LINES == 0:
                self._send(exabgp.ASK)

    def finish(self, neighbour: str) -> None:
        """Tell a neighbour that it has all our routes, if its session is up."""
        if not (session := self._up.get(neighbour)):
            return
        # What was meant for the last session may have reached ExaBGP only after that had ended.
        self.tell(
            neighbour, map(Withdrawal, self._told_earlier.pop(neighbour, set()) - self._told[neighbour])
        )
        for version in session.versions:
            self._send(exabgp.end_of_routes(session.ends, version))

    def flush(self, now: float) -> None:
        """Hand over what is to be sent, as far as ExaBGP takes it, and ask a quiet one for a sign of life."""
        if not self._process:
            return
        if self._asked_at is None and now >= self._heard_at + self._patience_s() / _ASKS_PER_PATIENCE:
            self._asked_at = now
            self._process.send(exabgp.ASK)
        self._process.flush()

    def stop(self) -> None:
        """End ExaBGP. The next `events` starts another."""
        if self._process:
            self._process.kill()
            self._process = None
        for session in self._sessions.values():
            self._end(session.neighbour, "our speaker ended")

    def close(self) -> None:
        """End ExaBGP for good."""
        self.stop()
        self._start_at = math.inf

    def _send(self, line: str) -> None:
        if self._process:
            self._process.send(line)

    def _end(self, neighbour: str, reason: str) -> None:
        self._told.pop(neighbour, None)
        self._told_earlier.pop(neighbour, None)
        if session := self._up.pop(neighbour, None):
            self._ended.append((neighbour, Event(session.ends, "down", reason=reason, by_us=True)))

    def _patience_s(self) -> float:
        limits = (
            max(_LEAST_PATIENCE_S, _PATIENCE * each.hold_s) for each in self._up.values() if each.hold_s
        )
        return min(limits, default=_PATIENCE_WITHOUT_HOLD_S)

    def _watch(self, now: float) -> None:
        """Only the time since a question counts, so a controller that stood still blames nobody."""
        patience_s = self._patience_s()
        is_silent = self._asked_at is not None and now > self._asked_at + patience_s
        if (process := self._process) and (process.has_ended or is_silent):
            process.lines()
            how = "ended" if process.has_ended else f"was silent for {patience_s:g} s"
            self._fail(f"the BGP speaker {how}" + f" ({process.last_words})" * bool(process.last_words), now)
        if not self._process and self._sessions and now >= self._start_at:
            try:
                self._process, self._heard_at, self._asked_at = SpeakerProcess(), -math.inf, None
                self.starts += 1
                self._send(exabgp.change_sessions((), (each.section for each in self._sessions.values())))
            except OSError as error:
                self._fail(f"the BGP speaker cannot be started ({error.strerror})", now)

    def _fail(self, trouble: str, now: float) -> None:
        _log.error("%s; starting it again", trouble)
        self.stop()
        self.trouble, self._start_at = trouble, now + _RESTART_AFTER_S

    def _note(self, name: str, event: Event) -> Event | None:
        """A session that `follow` has closed can still be heard for a moment."""
        if event.kind == "open":
            self._opened[event.ends] = event
        elif event.kind == "negotiated" and (opened := self._opened.get(event.ends)):
            self._opened[event.ends] = opened._replace(versions=event.versions, hold_s=event.hold_s)
        elif event.kind == "up" and (opened := self._opened.get(event.ends)):
            self._told_earlier[name] |= self._told.pop(name, set())
            self._up[name] = opened._replace(kind="up")
            return self._up[name]
        elif event.kind == "down":
            self._up.pop(name, None)
            return event
        elif name in self._up:
            return event
        return None
