"""Turns what happens to switches, links and the network file into reads and changes.

It knows no framework, thread or clock: the application calls it with one event at a time, and then `advance`.
It decides only what happens when. `Routing` knows what the switches should hold, the `Switchboard` which are
connected, `sync/` how to read and write them, `standby/` whether this controller may, and `peering/` what
other domains say.
"""

import logging
import struct

from ..allocation import Network
from ..enforcement import Layout, Rollout
from ..enforcement.pipeline import CONTROLLER
from .hosts import MacWatch
from .journal import Journal
from .network_source import Config
from .openflow.session import Answer, Connection
from .peering.peers import Peers
from .routing import Routing
from .settings import Timing
from .standby.election import Verdict
from .standby.leadership import Leadership
from .standby.rivals import Rivals
from .switchboard import Switchboard
from .sync.answers import Answers
from .sync.cable_check import CableCheck
from .sync.following import Follower
from .sync.probation import Probation
from .sync.reading import Reader
from .sync.writing import Writer

_log = logging.getLogger(__name__)


class Supervisor:
    """The controller's whole state. `connections` has every datapath; `sessions` those that are ours.

    `name` is what other controllers call this one. With the name of an `election`, it starts as a standby.
    """

    def __init__(
        self, config: Config, layout: Layout, timing: Timing, name: str = "", election: str | None = None
    ) -> None:
        self.layout, self._timing = layout, timing
        self.journal = Journal()
        self.leadership = Leadership(election)
        self.rivals = Rivals(name, timing.sync_interval_s)
        self.peers = Peers(config.domain, config.passwords, layout, timing) if config.domain else None
        self._next_config: tuple[float, Config] | None = None
        self._routing = Routing(
            config, layout, timing, self.journal, self.peers.target if self.peers else None
        )
        self._board = Switchboard(self._routing, layout, self.leadership, self._wiring_changed)
        self.links, self.connections = self._routing.links, self._board.connections
        self.sessions = self._board.sessions
        self._cables = CableCheck(self._routing, self.sessions)
        self.cabling = self._cables.cabling
        self.probation = Probation(self._routing, self._cables, self.sessions)
        self.macs = MacWatch(self.network, layout)
        self.starting = True
        self.stirred = False
        """Whether `advance` has more to do than what the passing of time brings."""
        self._follower = Follower(self.leadership, self._routing, self.sessions)
        self._serve_rollout()
        self._in_sync = self._writes = False

    @property
    def config(self) -> Config:
        """The plan in force."""
        return self._routing.config

    @property
    def rollout(self) -> Rollout:
        """How far each switch is from its target."""
        return self._routing.rollout

    @property
    def down(self) -> frozenset[int]:
        """The indices of the links that are down."""
        return self._routing.down

    @property
    def avoided(self) -> frozenset[int]:
        """The links that routes keep off: those that are `down`, are in doubt, or lack their rules."""
        return self._routing.avoided

    @property
    def network(self) -> Network:
        """The network in force."""
        return self._routing.network

    @property
    def is_changing(self) -> bool:
        """Whether a batch is under way to any switch. Safe from any thread."""
        return any(session.is_changing for session in list(self.sessions.values()))

    def name(self, dpid: int) -> str:
        """A switch's name in messages."""
        return self._routing.name(dpid)

    def fits(self, connection: Connection) -> bool:
        """Whether a switch has enough tables."""
        return self._board.fits(connection)

    def connected(self, connection: Connection, now: float) -> None:
        """A switch has finished its handshake."""
        if self._board.add(connection):
            self._adopt(connection, now)

    def disconnected(self, connection: Connection) -> None:
        """A connection has ended."""
        self._board.remove(connection)

    def ports_changed(self, connection: Connection, now: float) -> None:
        """A port came, went, or changed its state."""
        if self._board.session(connection):
            turned = self._routing.report_ports(connection.id, connection.port_faults(), now)
            for port in turned:
                self.cabling.unplugged((connection.id, port))
            self.probation.ports_turned(connection.id, turned, now)
            self._wiring_changed()

    def packet_in(self, connection: Connection, port: int, frame: bytes) -> None:
        """A switch has passed a frame up."""
        if self._board.session(connection):
            self.macs.received(connection.id, port, frame)
            if self._cables.received(connection.id, port, frame):
                self.stirred |= self.probation.is_surveying or bool(self.probation.uncrossed)

    def beacon_in(self, connection: Connection, frame: bytes, now: float) -> None:
        """A switch has passed up what a controller sent. A new rival is answered, so that it knows too."""
        if self._board.session(connection):
            self.cabling.passing_frames.add(connection.id)
            if self._writes and self.rivals.received(frame, now):
                self._send_beacon(connection.id)

    def decided(self, verdict: Verdict, now: float) -> None:
        """A round of the election is over."""
        before = self.leadership.generation
        if self.leadership.decided(verdict, now):
            self.rivals.outbid(now)
        self._follow_role(before, now)

    def answered(self, connection: Connection, replies: list[bytes], now: float) -> None:
        """A switch has answered the request under way."""
        if not (session := self._board.session(connection)):
            return
        role, asked_at = session.role, session.asked_at
        try:
            answer = session.answered(replies, now)
        except (ValueError, LookupError, struct.error) as error:
            self.journal.refused("protocol", f"{self.name(connection.id)} sent a malformed reply ({error!r})")
            self._board.drop(connection)
            return
        if answer and session.asked_at is None and not self._reader.is_current(session):
            session.forget()
            if not answer.was_read:
                self.rollout.lost(connection.id)
            self.stirred = True
        elif answer:
            if answer.was_read and asked_at is not None and session.asked_at is None:
                self.stirred |= self.probation.read(connection.id, asked_at)
            self._take(connection.id, answer, now)
            if answer.role:
                generation = self.leadership.generation
                self.leadership.role_read(self.name(connection.id), answer.role, role)
                self._follow_role(generation, now)

    def reloaded(self, config: Config, now: float) -> None:
        """The network was read again. Other domains hear of it a grace time before it is put in force."""
        if self.peers and config.domain:
            self.peers.announce(config.domain, config.passwords)
            self._next_config = now + self._timing.grace_s * (not self.starting), config
        else:
            self._put_in_force(config, now)

    def _put_in_force(self, config: Config, now: float) -> None:
        links = self.network.links
        self.probation.review(probes=self.leadership.leads)
        self._routing.reloaded(config)
        self._cables.all_due |= self.network.links != links
        self._wiring_changed()
        self.macs.follow(self.network)
        self.journal.reloaded(None)
        _log.info("reloaded: %d paths, configuration %.12s", len(config.compiler.plan.paths), config.hash)
        self._board.release_retired()
        for connection in self._board.without_session():
            self._adopt(connection, now)

    def idle(self, now: float) -> None:
        """Nothing else is waiting to be done."""
        if self._in_sync and not self.config.compiler.uses_kernels:
            self.config.compiler.prepare_failover()

    def advance(self, now: float) -> None:
        """Do whatever is due, or one turn's worth of it: then the supervisor stays `stirred`."""
        self.stirred = False
        self.leadership.tick(now)
        self.rivals.expire(now)
        if self.peers:
            if self.starting and all(switch.loose is not None for switch in self.rollout.switches.values()):
                self._routing.follow_links(now)  # The switches' meters are those of the routes in use.
            self.stirred |= self.peers.listen(self._routing, now)
        if self._next_config and now >= self._next_config[0]:
            config, self._next_config = self._next_config[1], None
            self._put_in_force(config, now)
        if self.starting and not (self.peers and self.peers.recovering) and self._has_seen_enough(now):
            self._begin(now)
        self._writes = not self.starting and self.leadership.may_write
        if not self.starting:
            self._follow_links(now)
            if self._writes:
                self._writer.follow_hosts(now)
                self.stirred |= self._writer.send_changes(now)
            elif not self.leadership.leads:
                self._stand_by(now)
            self._board.release_retired()
            if self.avoided != self.down and self._routing.in_sync:
                self._follow_links(now)  # This turn may have freed links: then the work is not done.
            self._note_sync(now)
        self._keep_reading(now)
        if self.peers:
            self.peers.speak(self._routing, now, starting=self.starting)
        self.leadership.make_wish(
            now,
            self.config.hash,
            ready=not self.starting,
            connected=bool(self.sessions),
            in_sync=self._in_sync,
        )

    def _follow_role(self, generation_before: int | None, now: float) -> None:
        if self.leadership.generation != generation_before:
            self.rivals.forget()
            if not self.leadership.leads:
                self.cabling.forget()
            self._gather_again(
                now, forget=not (self.leadership.leads and self._follower.knows_all_switches())
            )

    def _gather_again(self, now: float, *, forget: bool) -> None:
        """With `forget`, the controller is as one that has just started, and believes only the switches."""
        if forget:
            self._routing.start_over()
            self._serve_rollout()
            self._board.release_retired()
            for session in self.sessions.values():
                session.forget()
        self._reader.read_all_again(now)
        self.probation.drop_survey()
        self.starting = self.stirred = self._cables.all_due = True
        self._writes = self._in_sync = False

    def _serve_rollout(self) -> None:
        self._reader = Reader(self.rollout, self.sessions, self._timing)
        self._writer = Writer(self.rollout, self.macs, self.sessions, self.journal)
        self._answers = Answers(self.rollout, self.macs, self.sessions, self.journal)

    def _stand_by(self, now: float) -> None:
        self.stirred |= self._writer.withhold_changes(now)
        self._reader.look_again(self._follower.unsettled(), now)
        if self._follower.is_out_of_patience(now):
            self._follower.double_patience()
            self._gather_again(now, forget=True)

    def _has_seen_enough(self, now: float) -> bool:
        """Whether the switches have been read, and the links probed if need be."""
        if self.probation.is_surveying:
            self.probation.follow_survey(now)
        elif self._reader.still_gathering(now):
            return False
        elif self.leadership.may_write:
            self.probation.begin_survey(now)
            if self.probation.is_surveying:
                # A beacon that comes back shows that it is not the switch that loses the probes.
                for dpid in self.sessions.keys() - self._reader.awaited:
                    self._writer.emit(dpid, [(CONTROLLER, self.rivals.beacon)])
        return not self.probation.is_surveying

    def _begin(self, now: float) -> None:
        self.starting = False
        self._follower.begin(now)
        self._reader.give_up_on_the_awaited()
        self._writes = self.leadership.may_write
        for dpid in self.sessions.keys() - self._reader.awaited:
            self._send_beacon(dpid)

    def _adopt(self, connection: Connection, now: float) -> None:
        self._reader.contact(now)
        if self.fits(connection):
            self._board.open_session(connection)
            self.ports_changed(connection, now)
            self._reader.add(connection.id, now)

    def _wiring_changed(self) -> None:
        self.stirred = True
        self._cables.prober.reconsider()

    def _follow_links(self, now: float) -> None:
        self.probation.review(probes=self.leadership.leads)
        if self._routing.follow_links(now):
            self._cables.prober.reconsider()

    def _take(self, dpid: int, answer: Answer, now: float) -> None:
        self.stirred |= bool(answer.state or answer.failed) or not self.rollout.switches[dpid].in_sync
        in_charge = self.leadership.leads and dpid not in self._reader.awaited
        if answer.was_read and self.sessions[dpid].asked_at is None:
            self._reader.awaited.discard(dpid)
        self.stirred |= self.starting
        self._answers.take(dpid, answer, now, in_charge=in_charge)
        if dpid not in self.rollout.switches:
            self._board.release_retired()

    def _keep_reading(self, now: float) -> None:
        for dpid in self._reader.mute(now):
            _log.error("%s: silent for %g s", self.name(dpid), self._timing.answer_timeout_s)
            self._board.drop(self.sessions[dpid].connection)
        self._reader.read_the_unread(now)
        for dpid in self.probation.to_read():
            self._reader.add(dpid, now)
        if self._writes or (self.probation.is_surveying and self.leadership.may_write):
            for dpid, port, frame in self._cables.retries(now):
                self._writer.emit(dpid, [(port, frame)])
        for dpid in () if self.stirred else self._reader.read_the_due(now):
            self._probe(dpid)
            self._send_beacon(dpid)

    def _note_sync(self, now: float) -> None:
        was_in_sync, self._in_sync = self._in_sync, self._routing.in_sync
        if self._in_sync and not was_in_sync:
            _log.info("all switches hold their flows and meters")
        if self._in_sync and self._cables.all_due and self._writes:
            self._cables.begin_round(now)
            for dpid in self.sessions:
                self._probe(dpid)

    def _probe(self, dpid: int) -> None:
        if self._writes:
            self._writer.emit(dpid, self._cables.probes(dpid))

    def _send_beacon(self, dpid: int) -> None:
        if self._writes:
            self._writer.emit(dpid, [(CONTROLLER, self.rivals.beacon)])
