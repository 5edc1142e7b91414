"""Turns what happens to switches, links and the network file into reads and changes.

It knows no framework, thread or clock: the application calls it with one event at a time, and then `advance`.
"""

import logging
import struct

from ..allocation import Network
from ..enforcement import Layout, Rollout, Table
from .hosts import MacWatch
from .journal import Journal
from .links import LinkWatch, link_name
from .links.cabling import Cabling
from .links.probing import Prober
from .network_source import Config
from .openflow.session import Answer, Connection, Session
from .settings import Timing
from .sync.reading import Reader
from .sync.writing import Writer

_log = logging.getLogger(__name__)


class Supervisor:
    """The controller's whole state. `connections` has every datapath; `sessions` those that are ours."""

    def __init__(self, config: Config, layout: Layout, timing: Timing) -> None:
        self.config, self.layout = config, layout
        self.rollout = Rollout(config.compiler.target(), layout)
        self.connections: dict[int, Connection] = {}
        self.sessions: dict[int, Session] = {}
        self.links = LinkWatch(timing.hold_down_s)
        self.down: frozenset[int] = frozenset()
        self.cabling = Cabling()
        self.macs = MacWatch(self.network, layout)
        self.journal = Journal()
        self.starting = True
        self.stirred = False
        """Whether `advance` has more to do than what the passing of time brings."""
        self._timing = timing
        self._reader = Reader(self.rollout, self.sessions, timing)
        self._writer = Writer(self.rollout, self.macs, self.sessions, self.journal)
        self._prober = Prober(self.cabling, self.links, self.sessions)
        self._links_changed = False
        self._cabling_unchecked = True
        self._in_sync = False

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
            before, ports = self.links.ports.get(connection.id, {}), connection.ports_up()
            self.links.report(connection.id, ports, now)
            for port in before.keys() - {port for port, up in ports.items() if up}:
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

    def answered(self, connection: Connection, replies: list[bytes], now: float) -> None:
        """A switch has answered the request under way."""
        if not (session := self._session(connection)):
            return
        try:
            answer = session.answered(replies, now)
        except (ValueError, LookupError, struct.error) as error:
            self.journal.refused("protocol", f"{self.name(connection.id)} sent a malformed reply ({error!r})")
            self._drop(connection)
            return
        if answer:
            self._take(connection.id, answer, now)

    def reloaded(self, config: Config, now: float) -> None:
        """The network was read again."""
        down = self.links.down(config.compiler.plan.network)
        try:
            target = config.compiler.target(down)
        except Exception as error:
            self.journal.reloaded(f"cannot route around the links that are down: {error}")
            raise
        self._cabling_unchecked |= config.compiler.plan.network.links != self.network.links
        self.config, self.down, self.stirred = config, down, True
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
        if self.starting:
            self.starting = self._reader.still_gathering(now)
        if not self.starting:
            self._follow_links(now)
            self._writer.follow_hosts(now)
            self.stirred |= self._writer.send_changes(now)
            self._release_retired()
            self._note_sync()
        self._keep_reading(now)

    def _session(self, connection: Connection) -> Session | None:
        session = self.sessions.get(connection.id)
        return session if session and session.connection is connection else None

    def _adopt(self, connection: Connection, now: float) -> None:
        self._reader.contact(now)
        if self.fits(connection):
            self.sessions[connection.id] = Session(connection, self.layout)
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
        if not (self.links.release(now) or self._links_changed):
            return
        self._links_changed = False
        if (down := self.links.down(self.network)) != self.down:
            self.rollout.retarget(self.config.compiler.target(down))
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
        if answer.state is not None:
            if self.rollout.observed(dpid, self.macs.observed(dpid, answer.state)):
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
            self.rollout.confirmed(dpid, now)
        if dpid not in self.rollout.switches:
            self._release_retired()

    def _keep_reading(self, now: float) -> None:
        for dpid in self._reader.mute(now):
            _log.error("%s: no answer for %g s", self.name(dpid), self._timing.answer_timeout_s)
            self._drop(self.sessions[dpid].connection)
        self._reader.read_the_unread(now)
        for dpid in () if self.stirred else self._reader.read_the_due(now):
            self._probe(dpid)

    def _note_sync(self) -> None:
        was_in_sync, self._in_sync = self._in_sync, all(s.in_sync for s in self.rollout.switches.values())
        if self._in_sync and not was_in_sync:
            _log.info("all switches hold their flows and meters")
        if self._in_sync and self._cabling_unchecked:
            self._cabling_unchecked = False
            self._prober.start_over()
            for dpid in self.sessions:
                self._probe(dpid)

    def _probe(self, dpid: int) -> None:
        if not self.starting and dpid in self.rollout.target.switches:
            self._writer.emit(dpid, self._prober.probes(self.network, self.name(dpid), self.down))
