"""Picks the leader with etcd, and gives each term a generation id above all before it.

Two keys under /gmanet/NAME/ do it:

    leader   who leads, and the hash of its file. Whoever creates it leads, until its lease runs out.
    offset   what is added to the revision that created `leader`, to give the term's generation id.

Revisions only rise, so with one offset every term's id is above the last. But an etcd that was rebuilt or
restored counts from a lower revision, while the switches remember the old ids. So a leader that finds an id
on a switch that is not below its own raises the offset, in a transaction that needs its `leader` key to
stand. A former leader therefore cannot outbid its successor, however long it slept.

An etcd that is full, or lets its user only read, still answers all that a standby asks. So a standby
rehearses a takeover: it takes a lease, and writes `leader` on a condition that never holds. etcd checks its
room and the user's rights first, and the write adds no revision.
"""

import json
import logging
import math
from contextlib import suppress
from dataclasses import dataclass

from ..openflow.roles import GENERATIONS, is_later
from .etcd import Entry, Etcd, EtcdError

_log = logging.getLogger(__name__)

# A takeover waits for the lease, for etcd's half-second sweep, and for one round: under four seconds. With
# etcd's least lease of 2 s, one silent member would end a term. An etcd with slow elections grants more.
LEASE_S = 3
ROUND_S = 0.25
# A controller whose file differs from what the switches hold lets the others go first, by two rounds.
_COURTESY_S = 0.5
# A controller whose own thread has hung must not keep the lead.
_HUNG_S = 30
_REHEARSE_EVERY_S = 2
_NO_REVISION = -1


@dataclass(frozen=True)
class Wish:
    """What the controller wants, as of the time `at`. A term's generation id must be later than `above`."""

    at: float = 0
    to_lead: bool = False
    in_sync: bool = False
    above: int = 0
    config_hash: str = ""


@dataclass(frozen=True)
class Term:
    """One controller's time as the leader."""

    controller: str
    config_hash: str
    revision: int
    generation: int
    ours: bool


@dataclass(frozen=True)
class Verdict:
    """The outcome of a round that began at `at`: the term in force if there is one, or an `error`.

    `obstacle` is why etcd would not let this controller take over, and `lease_s` is what it last granted.
    """

    at: float
    term: Term | None = None
    error: str | None = None
    obstacle: str | None = None
    lease_s: int = LEASE_S


class Election:
    """One controller's part in the election called `name`. Each call waits for etcd."""

    def __init__(self, etcd: Etcd, name: str, controller: str) -> None:
        self._etcd, self._controller = etcd, controller
        self._folder = f"/gmanet/{name}"
        self._leader_key, self._offset_key = f"{self._folder}/leader", f"{self._folder}/offset"
        self._lease, self._lease_s = 0, LEASE_S
        self._vacant_since: float | None = None
        self._rehearse_at = -math.inf

    def round(self, wish: Wish, now: float) -> Verdict:
        """Keep, take or give up the lead."""
        try:
            term = self._settle(wish, now)
            obstacle = None if term and term.ours else self._rehearse(now)
            return Verdict(now, term, obstacle=obstacle, lease_s=self._lease_s)
        except EtcdError as error:
            return Verdict(now, error=str(error))
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            _log.debug("cannot make sense of etcd's answer", exc_info=True)
            return Verdict(now, error=f"what it holds under {self._folder}/ is not gmanet's ({error!r})")

    def resign(self) -> None:
        """Let another lead at once. If etcd does not hear of it, the lease runs out by itself."""
        lease, self._lease = self._lease, 0
        with suppress(EtcdError):
            if lease:
                self._etcd.revoke(lease)

    def _settle(self, wish: Wish, now: float) -> Term | None:
        to_lead = wish.to_lead and now < wish.at + _HUNG_S
        if not to_lead:
            self.resign()
        elif self._lease and not self._etcd.renew(self._lease):
            self._lease = 0
        card = json.dumps({"controller": self._controller, "config_hash": wish.config_hash})
        term = self._read()
        if term is None:
            self._vacant_since = now if self._vacant_since is None else self._vacant_since
            if not to_lead or not (wish.in_sync or now >= self._vacant_since + _COURTESY_S):
                return None
            self._lease = self._lease or self._grant()
            self._etcd.write_if(self._leader_key, 0, {self._leader_key: (card, self._lease)})
            term = self._read()
        self._vacant_since = None
        if term is None or not term.ours:
            self._lease = 0
            return term
        values = {} if term.config_hash == wish.config_hash else {self._leader_key: (card, self._lease)}
        if not is_later(term.generation, wish.above):
            values[self._offset_key] = str((wish.above + 1 - term.revision) % GENERATIONS), 0
        if not values:
            return term
        self._etcd.write_if(self._leader_key, term.revision, values)
        return self._read()

    def _grant(self) -> int:
        lease, seconds = self._etcd.grant(LEASE_S)
        if seconds != self._lease_s:
            _log.warning("etcd grants leases of %d s, so a takeover waits that long", seconds)
        self._lease_s = seconds
        return lease

    def _rehearse(self, now: float) -> str | None:
        """After a failure, each round tries again. The lease runs out by itself."""
        if now >= self._rehearse_at:
            try:
                self._etcd.write_if(self._leader_key, _NO_REVISION, {self._leader_key: ("", self._grant())})
            except EtcdError as error:
                return str(error)
            self._rehearse_at = now + _REHEARSE_EVERY_S
        return None

    def _read(self) -> Term | None:
        entries = self._etcd.read(self._folder)
        offset = int(entries.get(self._offset_key, Entry(b"0", 0, 0)).value)
        if (leader := entries.get(self._leader_key)) is None:
            return None
        card, generation = json.loads(leader.value), (offset + leader.created) % GENERATIONS
        ours = leader.lease == self._lease != 0
        return Term(str(card["controller"]), str(card["config_hash"]), leader.created, generation, ours)
