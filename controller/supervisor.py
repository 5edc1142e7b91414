"""Turns what happens to switches, links and the network file into reads and changes.

It knows no framework, thread or clock. The application reports one event at a time, which is only noted and
sends nothing. `advance` then looks at how things stand, whatever has happened, and is the one place that
sends. `states` has the phases. `Routing` knows what the switches should hold, the `Switchboard` which are
connected, `sync/` how to read and write them, `standby/` whether this controller may, and `peering/` what
other domains say.
"""

import logging
import struct
from collections.abc import Generator, Iterable, Iterator

from ..allocation import Network
from ..enforcement import Layout, Rollout
from ..enforcement.pipeline import CONTROLLER
from .cables.check import CableCheck
from .cables.probation import Probation
from .health.history import History
from .health.monitor import Measured
from .hosts import MacWatch
from .journal import Journal
from .network_source import Config
from .openflow import wire
from .openflow.session import Connection, Message
from .peering.peers import Peers
from .routing import Routing
from .settings import Timing
from .standby.election import Verdict
from .standby.leadership import Leadership
from .standby.rivals import Rivals
from .states import Phase
from .switchboard import Switchboard
from .sync.reading import Reader
from .sync.writing import Writer

_log = logging.getLogger(__name__)
# So that an exception which recurs does not have the switches read without a break.
_PAUSE_AFTER_FAILURE_S = 0.5


class Supervisor:
    """The controller's whole state. `connections` has every datapath; `sessions` those that are ours.

    `name` is what other controllers call this one. With the name of an `election`, it starts as a standby.
    """

    def __init__(
        self, config: Config, layout: Layout, timing: Timing, name: str = "", election: str | None = None
    ) -> None:
        self.layout, self._timing = layout, timing
        self.journal, self.history, self.measured = Journal(), History(), Measured()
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
        self.has_work = False
        """Whether `advance` has more to do than what the passing of time brings."""
        self._new_rivals_at: set[int] = set()
        self._failed_at = 0.0
        self._begin_term(None)

    @property
    def starting(self) -> bool:
        """Whether it is too early to judge the switches."""
        return self.phase.is_starting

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
                self.has_work |= self.phase is Phase.SURVEYING or bool(self.probation.uncrossed)

    def beacon_in(self, connection: Connection, frame: bytes, now: float) -> None:
        """A switch has passed up what a controller sent. A new rival is answered, so that it knows too."""
        if self._board.session(connection):
            self.cabling.passing_frames.add(connection.id)
            if self.phase is Phase.LEADING and self.rivals.received(frame, now):
                self._new_rivals_at.add(connection.id)
                self.has_work = True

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
            answer = session.answered(replies)
        except (ValueError, LookupError, struct.error) as error:
            self.journal.refused("protocol", f"{self.name(connection.id)} sent a malformed reply ({error!r})")
            self._board.drop(connection)
            return
        dpid, generation = connection.id, self.leadership.generation
        is_routine = (
            answer and answer.was_read and not (answer.state or answer.failed or session.needs_reading)
        )
        self.has_work |= not (is_routine and self.rollout.switches[dpid].in_sync and not self.starting)
        if not answer:
            return
        if answer.was_read and asked_at is not None and not session.needs_reading:
            self.has_work |= self.probation.read(dpid, asked_at)
        self._writer.take(dpid, answer, now, leads=self.leadership.leads)
        if dpid not in self.rollout.switches:
            self._board.release_retired()
        if answer.role:
            self.leadership.role_read(self.name(dpid), answer.role, role)
            self._follow_role(generation, now)

    def failed(self, error: Exception, now: float) -> None:
        """An event or a step has raised an exception."""
        self.journal.handler_failed(error)
        self.phase, self.has_work, self._failed_at = Phase.FAILED, False, now

    def reloaded(self, config: Config, now: float) -> None:
        """The network was read again. Other domains hear of it a grace time before it is put in force."""
        if self.peers and config.domain:
            self.peers.announce(config.domain, config.passwords)
            self._next_config = now + self._timing.grace_s * (not self.starting), config
        else:
            self._put_in_force(config, now)

    def _put_in_force(self, config: Config, now: float) -> None:
        wire.forget_flows()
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
        """Do whatever is due, or one turn's worth of it: then the supervisor still `has_work`."""
        self.has_work = False
        for connection, data in self._step(now):
            connection.send(data)

    def _step(self, now: float) -> Iterator[Message]:
        self.leadership.tick(now)
        self.rivals.expire(now)
        if self.phase is Phase.FAILED:
            if now < self._failed_at + _PAUSE_AFTER_FAILURE_S:
                return
            self._begin_term(now)
        if self.peers:
            if self.starting and all(switch.in_reach for switch in self.rollout.switches.values()):
                self._routing.follow_links(now)  # The switches' meters are those of the routes in use.
            self.has_work |= self.peers.listen(self._routing, now)
        if self._next_config and now >= self._next_config[0]:
            config, self._next_config = self._next_config[1], None
            self._put_in_force(config, now)
        yield from self._move_on(now)
        if not self.starting:
            is_unfinished = yield from self._follow_target(now)
            self.has_work |= is_unfinished
            self._board.release_retired()
            if self.avoided != self.down and self._routing.in_sync:
                self._follow_links(now)  # This turn may have freed links: then the work is not done.
            yield from self._note_sync(now)
        yield from self._keep_reading(now)
        if self.peers:
            self.peers.speak(self._routing, now, starting=self.starting)
        self.leadership.make_wish(
            now,
            self.config.hash,
            ready=not self.starting,
            connected=bool(self.sessions),
            in_sync=self._in_sync,
        )

    def _begin_term(self, now: float | None) -> None:
        """The controller is as one that has just started, and believes only the switches."""
        if now is not None:
            self._routing.start_over()
        self._reader = Reader(self.rollout, self.sessions, self._timing, now)
        self._writer = Writer(self.rollout, self.macs, self.sessions, self.journal)
        self._board.release_retired()
        for session in self.sessions.values():
            session.start_over()
        self.probation.drop_survey()
        self.phase, self._in_sync, self._cables.all_due, self.has_work = Phase.READING, False, True, True

    def _move_on(self, now: float) -> Iterator[Message]:
        """Enter the phase that is due. A beacon that comes back shows that a switch can pass probes up."""
        before, may_write = self.phase, self.leadership.may_write
        if before is Phase.READING:
            if (self.peers and self.peers.recovering) or self._reader.still_gathering(now):
                return
            if may_write:
                self.probation.begin_survey(now)
        elif before is Phase.SURVEYING:
            self.probation.follow_survey(now)
        if self.probation.is_surveying:
            self.phase = Phase.SURVEYING
        else:
            self.phase = (
                Phase.LEADING if may_write else Phase.WAKING if self.leadership.leads else Phase.STANDING_BY
            )
        if may_write and before.is_starting and self.phase is not before:
            yield from self._beacons(dpid for dpid in self.sessions if self.rollout.switches[dpid].in_reach)

    def _follow_target(self, now: float) -> Generator[Message, None, bool]:
        """Returns whether there is more to do."""
        self._follow_links(now)
        if self.phase is Phase.LEADING:
            yield from self._writer.for_hosts(now)
            rivals_at, self._new_rivals_at = self._new_rivals_at, set()
            yield from self._beacons(rivals_at & self.sessions.keys())
            return (yield from self._writer.batches(now))
        if self.phase is Phase.WAKING:
            return False
        switches, follows = self.rollout.switches, self.leadership.is_followed_by
        unsettled = (
            dpid
            for dpid, each in self.sessions.items()
            if not (switches[dpid].in_sync and follows(each.role))
        )
        self._reader.look_again(unsettled, now)
        return self.rollout.watch()

    def _follow_role(self, generation_before: int | None, now: float) -> None:
        if self.leadership.generation != generation_before:
            self.rivals.forget()
            if not self.leadership.leads:
                self.cabling.forget()
                self.links.leads_to.clear()
            self._begin_term(now)

    def _adopt(self, connection: Connection, now: float) -> None:
        if self.fits(connection):
            self._board.open_session(connection)
            self.ports_changed(connection, now)

    def _wiring_changed(self) -> None:
        self.has_work = True
        self._cables.prober.reconsider()

    def _follow_links(self, now: float) -> None:
        self.probation.review(probes=self.leadership.leads)
        if self._routing.follow_links(now):
            self._cables.prober.reconsider()

    def _keep_reading(self, now: float) -> Iterator[Message]:
        for dpid in self._reader.mute(now):
            _log.error("%s: silent for %g s", self.name(dpid), self._timing.answer_timeout_s)
            self._board.drop(self.sessions[dpid].connection)
        yield from self._reader.urgent_reads(now, self.probation.to_read())
        if self.phase in (Phase.LEADING, Phase.SURVEYING) and self.leadership.may_write:
            for dpid, port, frame in self._cables.retries(now):
                yield from self.sessions[dpid].emit([(port, frame)])
        for message in () if self.has_work else self._reader.periodic_reads(now):
            yield message
            if self.phase is Phase.LEADING:
                yield from self._probes([message.connection.id])
                yield from self._beacons([message.connection.id])

    def _note_sync(self, now: float) -> Iterator[Message]:
        was_in_sync, self._in_sync = self._in_sync, self._routing.in_sync
        if self._in_sync and not was_in_sync:
            _log.info("all switches hold their flows and meters")
        if self._in_sync and self._cables.all_due and self.phase is Phase.LEADING:
            self._cables.begin_round(now)
            yield from self._probes(self.sessions)

    def _probes(self, dpids: Iterable[int]) -> Iterator[Message]:
        for dpid in dpids:
            yield from self.sessions[dpid].emit(self._cables.probes(dpid))

    def _beacons(self, dpids: Iterable[int]) -> Iterator[Message]:
        for dpid in dpids:
            yield from self.sessions[dpid].emit([(CONTROLLER, self.rivals.beacon)])
