"""A domain's BGP speaker: keeps ExaBGP running, and puts its sessions in the domain's own terms."""

import logging
import math
import socket
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import count

from ...allocation import MachineError
from ...allocation.model.addresses import Prefix
from ...domains import Announcement, Domain, Withdrawal
from ...domains.updates import Update
from . import exabgp
from .exabgp import Event
from .process import SpeakerProcess

_log = logging.getLogger(__name__)
_RESTART_AFTER_S = 1
_ASK_EVERY_S = 2
# A speaker that hangs is replaced before its peers' hold time is over, which keeps the restart graceful.
_SILENCE_S = exabgp.HOLD_S / 2


def check_addresses(domain: Domain) -> None:
    """Raise `MachineError` unless a speaker could listen for every neighbour."""
    for address in {exabgp.addresses(domain, neighbour)[0] for neighbour in domain.neighbours}:
        with socket.socket(socket.AF_INET6 if ":" in address.host else socket.AF_INET) as server:
            server.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                server.bind(address)
            except OSError as error:
                needs = ", or give the controller CAP_NET_BIND_SERVICE" * isinstance(error, PermissionError)
                raise MachineError(
                    f"cannot listen for BGP at {address} ({error.strerror}): choose another `listen`{needs}"
                ) from None


class Speaker:
    """`trouble` says why it is not at work, if it is not. `starts` counts its processes."""

    def __init__(self, domain: Domain, passwords: Mapping[str, bytes]) -> None:
        self.trouble: str | None = "the BGP speaker has not started yet"
        self.starts = 0
        self._process: SpeakerProcess | None = None
        self._start_at = self._heard_at = self._asked_at = 0.0
        self._sessions = ""
        self._names: dict[exabgp.Ends, str] = {}
        self._opened: dict[str, Event] = {}
        self._up: set[str] = set()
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
        """Take another file. If any session's settings differ, the speaker starts over, gracefully."""
        sessions = exabgp.neighbours_section(domain, passwords)
        names = {exabgp.ends_of(domain, each): each.name for each in domain.neighbours}
        if (sessions, names) != (self._sessions, self._names):
            self.stop()
            self._sessions, self._names, self._router_id = sessions, names, str(domain.router_id)
            self._ends = {name: ends for ends, name in names.items()}
            self.trouble = "the BGP speaker has not started yet" if names else None

    def events(self, now: float) -> Iterator[tuple[str, Event]]:
        """One turn's worth of events, each with its neighbour. `up` has all that the session has agreed."""
        lines = self._process.lines() if self._process else []
        if lines or now > self._asked_at + 2 * _ASK_EVERY_S:  # Or it was the controller that stood still.
            self._heard_at = now
        self.trouble = None if lines else self.trouble
        for line in lines:
            try:
                event = exabgp.event_in(line)
            except ValueError as error:
                _log.error("cannot read what ExaBGP says (%s): %.200r", error, line)
                continue
            if event and (name := self._names.get(event.ends)) and (event := self._note(name, event)):
                yield name, event
        self._watch(now)
        ended, self._ended = self._ended, []
        yield from ended

    def tell(self, neighbour: str, updates: Iterable[Update]) -> None:
        """Send updates to a neighbour whose session is up."""
        told = self._told[neighbour]
        for update in updates:
            (told.add if isinstance(update, Announcement) else told.discard)(update.prefix)
            self._send(exabgp.command(self._ends[neighbour], self._router_id, update, next(self._serials)))

    def finish(self, neighbour: str) -> None:
        """Tell a neighbour that it has all our routes."""
        # What was meant for the last session may have reached ExaBGP only after that had ended.
        self.tell(
            neighbour, map(Withdrawal, self._told_earlier.pop(neighbour, set()) - self._told[neighbour])
        )
        for version in self._opened[neighbour].versions:
            self._send(exabgp.end_of_routes(self._ends[neighbour], version))

    def flush(self, now: float) -> None:
        """Hand over what is to be sent, as far as ExaBGP takes it."""
        if self._process and self._process.flush() and self._process.is_behind:
            self._heard_at = now

    def stop(self) -> None:
        """End ExaBGP. The next `events` starts another."""
        if self._process:
            self._process.kill()
            self._process = None
        self._ended += (
            (name, Event(self._ends[name], "down", reason="our speaker ended")) for name in self._up
        )
        self._up.clear()
        self._told.clear()
        self._told_earlier.clear()

    def close(self) -> None:
        """End ExaBGP for good."""
        self.stop()
        self._start_at = math.inf

    def _send(self, line: str) -> None:
        if self._process:
            self._process.send(line)

    def _watch(self, now: float) -> None:
        if (process := self._process) and (process.has_ended or now > self._heard_at + _SILENCE_S):
            process.lines()
            how = "ended" if process.has_ended else f"was silent for {_SILENCE_S:g} s"
            self._fail(f"the BGP speaker {how}" + f" ({process.last_words})" * bool(process.last_words), now)
        if not self._process and self._names and now >= self._start_at:
            try:
                self._process, self._heard_at, self._asked_at = SpeakerProcess(self._sessions), now, 0
                self.starts += 1
            except OSError as error:
                self._fail(f"the BGP speaker cannot be started ({error.strerror})", now)
        if now >= self._asked_at + _ASK_EVERY_S:
            self._asked_at = now
            self._send("version")

    def _fail(self, trouble: str, now: float) -> None:
        _log.error("%s; starting it again", trouble)
        self.stop()
        self.trouble, self._start_at = trouble, now + _RESTART_AFTER_S

    def _note(self, name: str, event: Event) -> Event | None:
        if event.kind == "open":
            self._opened[name] = event
        elif event.kind == "negotiated":
            self._opened[name] = self._opened[name]._replace(versions=event.versions)
        elif event.kind == "up":
            self._up.add(name)
            self._told_earlier[name] |= self._told.pop(name, set())
            return self._opened[name]._replace(kind="up")
        else:
            if event.kind == "down":
                self._up.discard(name)
            return event
        return None
