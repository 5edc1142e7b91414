"""Whether this controller may change the switches. No I/O, and no clock.

etcd only says who should lead. What makes it safe is the switches: the leader claims each as its master with
the term's generation id, and reads it after that, before it changes anything. From the claim on, the switch
refuses a former leader's changes and claims, so the reading is final.

    standby --- etcd gives us a term ------------------------> leader
    leader ---- etcd names another, or nobody ---------------> standby
    leader ---- a switch has a later generation id than ours -> standby, until etcd gives us a later one

An etcd that refuses or hangs changes nothing: the leader goes on, failovers included, since a successor would
shut it out. Only a leader that was frozen itself waits, for a fresh round, and not for long.
A freeze shows as a gap between two calls of `tick`. The age of the last round cannot tell it from a slow
etcd.
"""

import logging

from ..openflow import roles
from ..openflow.roles import Role, is_later
from .election import LEASE_S, ROUND_S, Term, Verdict, Wish
from .etcd import TIMEOUT_S

_log = logging.getLogger(__name__)

# A leader without a switch makes way for a controller that has some. Open vSwitch restarts in less.
_LONELY_S = 5
# How long a leader that wakes waits for etcd: until the next round, and for one call.
_WAKING_S = ROUND_S + TIMEOUT_S


class Leadership:
    """Without the name of an `election` the controller is alone: it always leads, and asks for no role."""

    def __init__(self, election: str | None = None) -> None:
        self.election = election
        self.wish = Wish()
        """For the election's thread, which may read it at any time."""
        self.term: Term | None = None
        """What etcd last said."""
        self.error: str | None = None
        """Why etcd did not answer in the last round, or would refuse a takeover, or that it is too slow."""
        self.lease_s = LEASE_S
        """How long the leases last that etcd grants."""
        self.generation: int | None = None
        """Our generation id, while we lead by election."""
        self.takeovers = 0
        self.waking = False
        """Whether this controller was frozen, and still waits to hear whether it has been replaced."""
        self._ticked_at = self._woke_at = -float("inf")
        self._last_round_began = self._last_round_ended = -float("inf")
        self._had_switches_at = -float("inf")
        self._above, self._was_ready = 0, False
        self._others_file: str | None = None
        self._demoted_in: int | None = None

    @property
    def role(self) -> str:
        """`alone`, `leader` or `standby`."""
        return "alone" if self.election is None else "standby" if self.generation is None else "leader"

    @property
    def leads(self) -> bool:
        """Whether this controller is not a standby."""
        return self.election is None or self.generation is not None

    @property
    def may_write(self) -> bool:
        """Whether changes and packets may be sent, as of the last `tick`."""
        return self.leads and not self.waking

    def tick(self, now: float) -> None:
        """The controller is running. It says so many times a second."""
        if self.election is None:
            return
        # A gap that may have cost the lease, which is up to a round old when the gap begins.
        if now > self._ticked_at + self.lease_s - 2 * ROUND_S:
            self._woke_at = now
        self._ticked_at = now
        self.waking = now < self._woke_at + _WAKING_S and now >= self._last_round_began + self.lease_s
        if not self.error:
            self._note_error(self._delay_since(self._last_round_ended, now))

    def role_to_ask(self, known: Role | None) -> Role | None:
        """What to ask of a switch with each read. Even a slave must show the switch's generation id."""
        if self.election is None:
            return None
        if self.generation is not None:
            return Role(roles.MASTER, self.generation)
        return Role(roles.SLAVE, known.generation) if known and known.kind != roles.SLAVE else roles.ASK

    def make_wish(self, now: float, config_hash: str, *, ready: bool, connected: bool, in_sync: bool) -> None:
        """A standby wants to lead once it has been `ready`, and is `connected` to any switch."""
        self._was_ready |= ready
        if connected:
            self._had_switches_at = now
        to_lead = now < self._had_switches_at + _LONELY_S if self.leads else self._was_ready and connected
        self.wish = Wish(now, to_lead, in_sync, self._above, config_hash)

    def decided(self, verdict: Verdict, now: float) -> bool:
        """A round is over. Returns whether a controller outside the election took a switch from us."""
        self._last_round_began, self._last_round_ended = verdict.at, now
        self.tick(now)
        self._note_error(verdict.error or verdict.obstacle or self._delay_since(verdict.at, now))
        if verdict.error:
            return False
        self.lease_s = verdict.lease_s
        before, term = self.term, verdict.term
        self.term = term
        if term and not term.ours:
            self._others_file = term.config_hash
        if term and term.ours and term.generation == self.generation:
            return False
        if term and term.ours and is_later(term.generation, self._above):
            _log.warning("this controller now leads, with generation id %d", term.generation)
            self.generation, self.takeovers = term.generation, self.takeovers + 1
            demoted_in, self._demoted_in = self._demoted_in, None
            return demoted_in == term.revision
        if self.generation is not None:
            _log.warning("this controller has lost its lease, and is now a standby")
            self.generation = None
        if term and not term.ours and (before is None or before.revision != term.revision):
            _log.info("standing by: %s leads", term.controller)
        return False

    def role_read(self, switch: str, role: Role, before: Role | None) -> None:
        """A switch has answered what `role_to_ask` gave in the present state."""
        if self.generation is None:
            self._above = role.generation if is_later(role.generation, self._above) else self._above
        elif role != (roles.MASTER, self.generation):
            _log.warning(
                "%s follows generation id %d, so this controller steps back", switch, role.generation
            )
            if self.term and before and (before.kind, role.kind) == (roles.MASTER, roles.SLAVE):
                self._demoted_in = self.term.revision
            self._above = self.generation if is_later(self.generation, role.generation) else role.generation
            self.generation = None

    def has_leaders_file(self, config_hash: str) -> bool:
        """Whether the last other controller that was seen to lead had this file, if there was one."""
        return self._others_file in (None, config_hash)

    def is_followed_by(self, role: Role | None) -> bool:
        """Whether a standby's switch has it as a slave, and was claimed by the leader that etcd names."""
        return self.term is not None and role == (roles.SLAVE, self.term.generation)

    def _delay_since(self, since: float, now: float) -> str | None:
        """Time that this controller slept through is not held against etcd."""
        is_overdue = now > max(since, self._woke_at) + self.lease_s
        return f"a round of calls has taken over {self.lease_s} s" if is_overdue else None

    def _note_error(self, error: str | None) -> None:
        if error and not self.error:
            _log.error("etcd cannot be used (%s); this controller stays the %s", error, self.role)
        elif self.error and not error:
            _log.info("etcd can be used again")
        self.error = error
