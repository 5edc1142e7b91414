"""Turns what happens to switches, links and the network file into reads and changes.

It knows no framework, thread or clock: the application calls it with one event at a time, and then `advance`.
"""

import logging
import struct

from ..allocation import Network
from ..enforcement import Layout, Rollout, Table
from ..enforcement.pipeline import CONTROLLER
from .hosts import MacWatch
from .journal import Journal
from .links import LinkWatch, link_name
from .links.cabling import Cabling
from .links.probing import Prober
from .network_source import Config
from .openflow.roles import Role
from .openflow.session import Answer, Connection, Session
from .settings import Timing
from .standby.election import Verdict
from .standby.leadership import Leadership
from .standby.rivals import Rivals
from .sync.reading import Reader
from .sync.writing import Writer

_log = logging.getLogger(__name__)
# How long a standby may differ from the switches at first. Most of a leader's rollouts take less.
_PATIENCE_S = 8.0


class Supervisor:
    """The controller's whole state. `connections` has every datapath; `sessions` those that are ours.

    `name` is what other controllers call this one. With the name of an `election`, it starts as a standby.
    """

    def __init__(
        self, config: Config, layout: Layout, timing: Timing, name: str = "", election: str | None = None
    ) -> None:
        self.config, self.layout = config, layout
        self.leadership = Leadership(election)
        self.rivals = Rivals(name, timing.sync_interval_s)
        self.connections: dict[int, Connection] = {}
        self.sessions: dict[int, Session] = {}
        self.links = LinkWatch(timing.hold_down_s)
        self.down: frozenset[int] = frozenset()
        self.avoided: frozenset[int] = frozenset()
        """The links that routes keep off: those that are `down`, or whose switches lack their rules."""
        self.cabling = Cabling()
        self.macs = MacWatch(self.network, layout)
        self.journal = Journal()
        self.starting = True
        self.stirred = False
        """Whether `advance` has more to do than what the passing of time brings."""
        self._timing = timing
        self._new_rollout()
        self._prober = Prober(self.cabling, self.links, self.sessions)
        self._differs_since, self._patience_s = 0.0, _PATIENCE_S
        self._cabling_unchecked = True
        self._in_sync = self._writes = False

    @property
    def network(self) -> Network:
        """The network in force."""
        return self.config.compiler.plan.network

    def name(self, dpid: int) -> str:
        """A switch's name in messages."""
        switch = self.rollout.switches.get(dpid)
        return switch.target.name if switch else f"datapath {dpid:#x}"

    def fits(self, connection: Connection) -> bool:
        """Whether a switch has enough tables."""
        return connection.tables >= self.layout.first_table + len(Table)

    def connected(self, connection: Connection, now: float) -> None:
        """A switch has finished its handshake."""
        if stale := self.connections.get(connection.id):
            self.disconnected(stale)
        self.connections[connection.id] = connection
        if connection.id in self.rollout.switches:
            _log.info("%s: connected from %s", self.name(connection.id), connection.peer)
            self._adopt(connection, now)
        else:
            _log.warning(
                "%s (%s) is not in the network, and gets no rules", self.name(connection.id), connection.peer
            )

    def disconnected(self, connection: Connection) -> None:
        """A connection has ended."""
        if self.connections.get(connection.id) is connection:
            del self.connections[connection.id]
            self.stirred = True
            self._prober.reconsider()
            if self.sessions.pop(connection.id, None) and connection.id in self.rollout.switches:
                _log.warning("%s: disconnected; it keeps the rules that it has", self.name(connection.id))
                self.rollout.lost(connection.id)

    def ports_changed(self, connection: Connection, now: float) -> None:
        """A port came, went, or changed its state."""
        if self._session(connection):
            before = self.links.ports.get(connection.id, {})
            self.links.report(connection.id, connection.port_faults(), now)
            for port in before.keys() - {port for port, up in self.links.ports[connection.id].items() if up}:
                self.cabling.unplugged((connection.id, port))
            self._links_changed, self.stirred = True, True
            self._prober.reconsider()

    def packet_in(self, connection: Connection, port: int, frame: bytes) -> None:
        """A switch has passed a frame up."""
        if not self._session(connection):
            return
        self.macs.received(connection.id, port, frame)
        if self.cabling.received((connection.id, port), frame):
            self._prober.reconsider()
            interfaces = self.network.interfaces.get(self.name(connection.id), ())
            links = [i.link for i in interfaces if i.port == port and i.link is not None]
            for _, sentence in self.cabling.miswired(self.network, links):
                _log.error("%s", sentence)

    def beacon_in(self, connection: Connection, frame: bytes, now: float) -> None:
        """A switch has passed up what a controller sent. A new rival is answered, so that it knows too."""
        if self._session(connection) and self._writes and self.rivals.received(frame, now):
            self._send_beacon(connection.id)

    def decided(self, verdict: Verdict, now: float) -> None:
        """A round of the election is over."""
        before = self.leadership.generation
        if self.leadership.decided(verdict):
            self.rivals.outbid(now)
        if self.leadership.generation != before:
            self._change_role(now)

    def answered(self, connection: Connection, replies: list[bytes], now: float) -> None:
        """A switch has answered the request under way."""
        if not (session := self._session(connection)):
            return
        role = session.role
        try:
            answer = session.answered(replies, now)
        except (ValueError, LookupError, struct.error) as error:
            self.journal.refused("protocol", f"{self.name(connection.id)} sent a malformed reply ({error!r})")
            self._drop(connection)
            return
        if answer and session.asked_at is None and not self._reader.is_current(session):
            session.forget()
            if not answer.was_read:
                self.rollout.lost(connection.id)
            self.stirred = True
        elif answer:
            self._take(connection.id, answer, now)
            if answer.role:
                self._role_read(connection.id, answer.role, role, now)

    def reloaded(self, config: Config, now: float) -> None:
        """The network was read again."""
        down = self.links.down(config.compiler.plan.network)
        avoided = self.rollout.links_to_avoid(config.compiler.plan.network, down)
        try:
            target = config.compiler.target(avoided, self.rollout.spares() if avoided else None)
        except Exception as error:
            self.journal.reloaded(f"cannot route around the links that are down: {error}")
            raise
        self._cabling_unchecked |= config.compiler.plan.network.links != self.network.links
        self.config, self.down, self.avoided, self.stirred = config, down, avoided, True
        self._prober.reconsider()
        self.rollout.retarget(target)
        self.macs.follow(self.network)
        self.journal.reloaded(None)
        _log.info("reloaded: %d paths, configuration %.12s", len(config.compiler.plan.paths), config.hash)
        self._release_retired()
        for dpid in self.rollout.switches.keys() & self.connections.keys() - self.sessions.keys():
            self._adopt(self.connections[dpid], now)

    def idle(self, now: float) -> None:
        """Nothing else is waiting to be done."""
        if self._in_sync and not self.config.compiler.uses_kernels:
            self.config.compiler.prepare_failover()

    def advance(self, now: float) -> None:
        """Do whatever is due, or one turn's worth of it: then the supervisor stays `stirred`."""
        self.stirred = False
        self.rivals.expire(now)
        if self.starting and not self._reader.still_gathering(now):
            self._begin(now)
        self._writes = not self.starting and self.leadership.may_write(now)
        if not self.starting:
            self._follow_links(now)
            if self._writes:
                self._writer.follow_hosts(now)
                self.stirred |= self._writer.send_changes(now)
            elif not self.leadership.leads:
                self._stand_by(now)
            self._release_retired()
            if self.avoided != self.down and all(each.in_sync for each in self.rollout.switches.values()):
                self._follow_links(now)  # This turn may have freed links: then the work is not done.
            self._note_sync()
        self._keep_reading(now)
        self.leadership.make_wish(
            now,
            self.config.hash,
            ready=not self.starting,
            connected=bool(self.sessions),
            in_sync=self._in_sync,
        )

    def _change_role(self, now: float) -> None:
        """What a standby knows is kept if it agrees with all switches, which saves decoding them.

        One that it cannot reach may have been raised by the leader since, and must count as never read.
        """
        self.rivals.forget()
        reaches_all = self.rollout.switches.keys() <= self.sessions.keys()
        self._gather_again(now, forget=not (self.leadership.leads and reaches_all and self._agrees()))

    def _agrees(self) -> bool:
        switches = self.rollout.switches
        same_file = self.leadership.has_leaders_file(self.config.hash)
        return same_file and all(dpid in switches and switches[dpid].in_sync for dpid in self.sessions)

    def _gather_again(self, now: float, *, forget: bool) -> None:
        """With `forget`, the controller is as one that has just started, and believes only the switches."""
        if forget:
            self._new_rollout()
            self._release_retired()
            for session in self.sessions.values():
                session.forget()
        self._reader.read_all_again(now)
        self.starting = self.stirred = self._cabling_unchecked = True
        self._writes = self._in_sync = False

    def _new_rollout(self) -> None:
        self.rollout = Rollout(self.config.compiler.target(), self.layout, self._timing.cache_wait_s)
        self.down = self.avoided = frozenset()
        self._reader = Reader(self.rollout, self.sessions, self._timing)
        self._writer = Writer(self.rollout, self.macs, self.sessions, self.journal)
        self._links_changed = True

    def _stand_by(self, now: float) -> None:
        """The leader's choices depend on what it has seen, so a standby that keeps differing starts over."""
        self.stirred |= self._writer.withhold_changes(now)
        self._reader.look_again(filter(self._is_unsettled, self.sessions), now)
        if self._agrees() or not self.leadership.has_leaders_file(self.config.hash):
            self._differs_since, self._patience_s = now, _PATIENCE_S
        elif now > self._differs_since + self._patience_s:
            self._patience_s *= 2
            self._gather_again(now, forget=True)

    def _role_read(self, dpid: int, role: Role, before: Role | None, now: float) -> None:
        generation = self.leadership.generation
        self.leadership.role_read(self.name(dpid), role, before)
        if self.leadership.generation != generation:
            self._change_role(now)

    def _begin(self, now: float) -> None:
        self.starting, self._differs_since = False, now
        self._reader.give_up_on_the_awaited()
        self._writes = self.leadership.may_write(now)
        for dpid in self.sessions.keys() - self._reader.awaited:
            self._send_beacon(dpid)

    def _is_unsettled(self, dpid: int) -> bool:
        """Whether a standby should look at a switch again soon, as the leader may be about to change it."""
        switch = self.rollout.switches.get(dpid)
        return not (switch and switch.in_sync and self.leadership.is_followed_by(self.sessions[dpid].role))

    def _session(self, connection: Connection) -> Session | None:
        session = self.sessions.get(connection.id)
        return session if session and session.connection is connection else None

    def _adopt(self, connection: Connection, now: float) -> None:
        self._reader.contact(now)
        if self.fits(connection):
            self.sessions[connection.id] = Session(connection, self.layout, self.leadership.role_to_ask)
            self.ports_changed(connection, now)
            self._reader.add(connection.id, now)

    def _drop(self, connection: Connection) -> None:
        connection.abort()
        self.disconnected(connection)

    def _release_retired(self) -> None:
        for dpid in self.sessions.keys() - self.rollout.switches.keys():
            if self.sessions[dpid].asked_at is not None:
                self._drop(self.sessions[dpid].connection)  # Its answer would confuse a later session.
            self.sessions.pop(dpid, None)

    def _follow_links(self, now: float) -> None:
        changed, self._links_changed = self.links.release(now) or self._links_changed, False
        down = self.links.down(self.network) if changed else self.down
        if (avoided := self.rollout.links_to_avoid(self.network, down)) != self.avoided:
            self.avoided, spares = avoided, self.rollout.spares() if avoided else None
            self.rollout.retarget(self.config.compiler.target(avoided, spares))
        if down != self.down:
            for n in sorted(down ^ self.down):
                _log.warning(
                    "link %s is %s", link_name(self.network.links[n]), "down" if n in down else "back"
                )
            self.down = down
            self._prober.reconsider()

    def _take(self, dpid: int, answer: Answer, now: float) -> None:
        for text in answer.errors:
            self.journal.openflow_error(self.name(dpid), text)
        self.stirred |= bool(answer.state or answer.failed) or not self.rollout.switches[dpid].in_sync
        in_charge = self.leadership.leads and dpid not in self._reader.awaited
        if answer.was_read and self.sessions[dpid].asked_at is None:
            self._reader.awaited.discard(dpid)
        self.stirred |= self.starting
        if answer.state is not None:
            if not in_charge:
                self.macs.forget(dpid)
            if self.rollout.observed(dpid, self.macs.observed(dpid, answer.state)) and in_charge:
                self.journal.drifted(self.name(dpid))
        elif answer.was_read:
            if answer.failed:
                self.rollout.lost(dpid)
        elif self.macs.is_changing(dpid):
            self.macs.answered(dpid, now, failed=answer.failed)
            if answer.failed:
                self.sessions[dpid].read(now)
        elif answer.failed:
            self.rollout.refused(dpid, now)
            self.sessions[dpid].read(now)
        else:
            self.rollout.confirmed(dpid, now, answer.meters)
        if dpid not in self.rollout.switches:
            self._release_retired()

    def _keep_reading(self, now: float) -> None:
        for dpid in self._reader.mute(now):
            _log.error("%s: silent for %g s", self.name(dpid), self._timing.answer_timeout_s)
            self._drop(self.sessions[dpid].connection)
        self._reader.read_the_unread(now)
        for dpid in () if self.stirred else self._reader.read_the_due(now):
            self._probe(dpid)
            self._send_beacon(dpid)

    def _note_sync(self) -> None:
        was_in_sync, self._in_sync = self._in_sync, all(s.in_sync for s in self.rollout.switches.values())
        if self._in_sync and not was_in_sync:
            _log.info("all switches hold their flows and meters")
        if self._in_sync and self._cabling_unchecked and self._writes:
            self._cabling_unchecked = False
            self._prober.start_over()
            for dpid in self.sessions:
                self._probe(dpid)

    def _probe(self, dpid: int) -> None:
        if self._writes and dpid in self.rollout.target.switches:
            self._writer.emit(dpid, self._prober.probes(self.network, self.name(dpid), self.down))

    def _send_beacon(self, dpid: int) -> None:
        if self._writes:
            self._writer.emit(dpid, [(CONTROLLER, self.rivals.beacon)])
