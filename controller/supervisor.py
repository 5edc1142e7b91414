"""Turns what happens to switches, links and the network file into reads and changes.

It knows no framework, thread or clock: the application calls it with one event at a time, and then `advance`.
"""

import logging
import struct

from ..allocation import Network
from ..enforcement import BEST_EFFORT_QUEUE, Layout, Rollout, Table
from . import pacing
from .hosts import MacWatch
from .journal import Journal
from .links import LinkWatch, link_name
from .links.cabling import Cabling
from .network_source import Config
from .openflow import wire
from .openflow.session import Answer, Connection, Session
from .settings import Timing

_log = logging.getLogger(__name__)
# How often all switches are looked over for hosts whose turn it is to be asked.
_QUESTIONS_TICK_S = 0.2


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
        self._unread: set[int] = set()
        self._any_link_silent: bool | None = None
        self._first_contact: float | None = None
        self._next_read: dict[int, float] = {}
        self._next_questions = 0.0
        self._links_changed = False
        self._probed: set[int] = set()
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
            self.stirred, self._any_link_silent = True, None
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
            self._links_changed, self.stirred, self._any_link_silent = True, True, None

    def packet_in(self, connection: Connection, port: int, frame: bytes) -> None:
        """A switch has passed a frame up."""
        if not self._session(connection):
            return
        self.macs.received(connection.id, port, frame)
        if self.cabling.received((connection.id, port), frame):
            self._any_link_silent = None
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
        self.config, self.down, self.stirred, self._any_link_silent = config, down, True, None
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
            self.starting = self._still_gathering(now)
        if not self.starting:
            self._follow_links(now)
            self._follow_hosts(now)
            self._send_changes(now)
            self._release_retired()
            self._note_sync()
        self._keep_reading(now)

    def _follow_hosts(self, now: float) -> None:
        for dpid in self.macs.due & self.sessions.keys():
            session, switch = self.sessions[dpid], self.rollout.switches[dpid]
            if (
                session.asked_at is None
                and switch.loose is not None
                and (changes := self.macs.changes(dpid, now))
            ):
                session.apply(changes, now)
                self.journal.sent(self.name(dpid), changes)
        if now < self._next_questions:
            return
        self._next_questions = now + _QUESTIONS_TICK_S
        for dpid, session in self.sessions.items():
            # Until the switch has its flows, the answers would be lost.
            if (switch := self.rollout.switches[dpid]).ready and switch.loose is not None:
                asked = self.macs.questions(dpid, now)
                if frames := [
                    wire.encode_packet_out(port, BEST_EFFORT_QUEUE, frame) for port, frame in asked
                ]:
                    session.connection.send(b"".join(frames))

    def _send_changes(self, now: float) -> None:
        room = pacing.MOST_RULES - pacing.rules_under_way(self.sessions.values(), now)
        if room <= 0:
            return
        busy = {dpid for dpid, session in self.sessions.items() if session.asked_at is not None}
        sent = 0
        for dpid, changes in self.rollout.step(now, busy):
            self.sessions[dpid].apply(changes, now)
            self.journal.sent(self.name(dpid), changes)
            sent += pacing.weight(len(changes))
            if sent >= min(room, pacing.TURN_RULES):
                self.stirred = True
                break
        self.stirred |= self.rollout.catching_up

    def _session(self, connection: Connection) -> Session | None:
        session = self.sessions.get(connection.id)
        return session if session and session.connection is connection else None

    def _adopt(self, connection: Connection, now: float) -> None:
        if self._first_contact is None:
            self._first_contact = now
        if self.fits(connection):
            self.sessions[connection.id] = Session(connection, self.layout)
            self.ports_changed(connection, now)
            self._unread.add(connection.id)
            self._read_the_unread(now)

    def _drop(self, connection: Connection) -> None:
        connection.abort()
        self.disconnected(connection)

    def _release_retired(self) -> None:
        for dpid in self.sessions.keys() - self.rollout.switches.keys():
            if self.sessions[dpid].asked_at is not None:
                self._drop(self.sessions[dpid].connection)  # Its answer would confuse a later session.
            self.sessions.pop(dpid, None)

    def _still_gathering(self, now: float) -> bool:
        """Nothing is changed before all switches are read: a link may be down, or the file new."""
        if self._first_contact is None:
            return True
        unread = {dpid for dpid, switch in self.rollout.switches.items() if switch.loose is None}
        waited_s = now - self._first_contact - self._timing.startup_wait_s
        still_reading = any(
            dpid in self._unread or self.sessions[dpid].asked_at is not None
            for dpid in unread & self.sessions.keys()
        )
        if unread and (waited_s < 0 or (still_reading and waited_s < self._timing.answer_timeout_s)):
            return True
        if unread:
            _log.warning("starting without %s", ", ".join(map(self.name, sorted(unread))))
        return False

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
            self.down, self._any_link_silent = down, None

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
        due = []
        for dpid, session in list(self.sessions.items()):
            if session.asked_at is None:
                if dpid not in self._unread and now >= self._next_read[dpid]:
                    due.append(dpid)
            elif now > session.asked_at + self._timing.answer_timeout_s:
                _log.error("%s: no answer for %g s", self.name(dpid), self._timing.answer_timeout_s)
                self._drop(session.connection)
        self._read_the_unread(now)
        changing = (session for session in self.sessions.values() if session.is_changing)
        if not due or self.stirred or pacing.rules_under_way(changing, now):
            return  # Periodic reads would only slow the changes down.
        under_way = pacing.rules_under_way(self.sessions.values(), now)
        for dpid in sorted(due, key=self._next_read.__getitem__):
            if under_way >= pacing.MOST_ROUTINE_RULES:
                break
            self.rollout.retry(dpid)
            factor = 1 if self.sessions[dpid].expects_no_change else pacing.DECODING_WEIGHT
            under_way += self._read(dpid, now, factor)
            self._probe(dpid)

    def _read_the_unread(self, now: float) -> None:
        self._unread &= self.sessions.keys()
        under_way = pacing.rules_under_way(self.sessions.values(), now) if self._unread else 0
        while self._unread and under_way < pacing.MOST_RULES:
            under_way += self._read(self._unread.pop(), now)

    def _read(self, dpid: int, now: float, factor: int = 1) -> int:
        """Ask a switch for its rules. Returns the request's weight."""
        # Each switch has its own moment in the interval, so that one process is not read all at once.
        interval = self._timing.sync_interval_s
        moment = list(self.rollout.switches).index(dpid) / len(self.rollout.switches) * interval
        self._next_read[dpid] = now + interval - (now - moment) % interval
        rules = factor * pacing.expected_rules(len(self.network.hosts))
        self.sessions[dpid].read(now, rules)
        return pacing.weight(rules)

    def _note_sync(self) -> None:
        was_in_sync, self._in_sync = self._in_sync, all(s.in_sync for s in self.rollout.switches.values())
        if self._in_sync and not was_in_sync:
            _log.info("all switches hold their flows and meters")
        if self._in_sync and self._cabling_unchecked:
            self._cabling_unchecked = False
            self._probed.clear()
            for dpid in self.sessions:
                self._probe(dpid)

    def _probe(self, dpid: int) -> None:
        if self.starting or dpid not in self.rollout.target.switches:
            return
        # A link that stays silent may be plugged into a host's port. Only then are those probed too.
        if dpid in self._probed and self._any_link_silent is None:
            self._any_link_silent = bool(self._silent_links())
        hosts_too = dpid in self._probed and self._any_link_silent
        self._probed.add(dpid)
        self.sessions[dpid].connection.send(
            b"".join(
                wire.encode_packet_out(out.port, BEST_EFFORT_QUEUE, self.cabling.probe((dpid, out.port)))
                for out in self.network.interfaces[self.name(dpid)]
                if self.links.ports[dpid].get(out.port) and (hosts_too or not out.is_local)
            )
        )

    def _silent_links(self) -> list[int]:
        """The links that are up between two connected switches, and that no probe has crossed both ways."""
        links, switches = self.network.links, self.network.switch_by_name
        return [
            n
            for n in sorted(self.cabling.unheard(self.network) - self.down)
            if switches[links[n].a].dpid in self.sessions and switches[links[n].b].dpid in self.sessions
        ]
