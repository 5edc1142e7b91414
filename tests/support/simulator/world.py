"""Switches, their cables, controllers and a clock. Nothing happens unless a method makes it."""

import random
from collections import Counter, deque
from dataclasses import dataclass, field
from struct import unpack_from

from os_ken.ofproto import ofproto_v1_3

from gmanet.allocation import Hop, make_plan
from gmanet.controller.network_source import Config
from gmanet.controller.openflow import wire
from gmanet.controller.openflow.counters import Inbox
from gmanet.controller.settings import Timing
from gmanet.controller.standby.election import Term, Verdict
from gmanet.controller.supervisor import Supervisor
from gmanet.controller.web.snapshot import Snapshot
from gmanet.controller.web.status import status
from gmanet.enforcement import Compiler, Layout

from . import packets
from .oracle import Fault
from .switch import BARRIER, Switch, messages
from .tables import CONTROLLER

TIMING = Timing(
    hold_down_s=1, sync_interval_s=4, startup_wait_s=2, answer_timeout_s=6, cache_wait_s=1, grace_s=0.5
)
_LLDP = packets.pack({"eth_type": 0x88CC})
_MOST_ANSWERS = 100


@dataclass
class Journey:
    """Where a packet went. `host` is None if it was dropped. `cookie` is that of the last flow it met."""

    fields: dict
    hops: tuple = ()
    meters: list = field(default_factory=list)
    queues: list = field(default_factory=list)
    host: str | None = None
    cookie: int = 0
    seen_by_controller: bool = False


class Line:
    """One connection to a switch. While `half_open`, what is sent into it is lost."""

    ofproto, peer, tables = ofproto_v1_3, "test:1", 254

    def __init__(self, supervisor, name, dpid, faults):
        self.supervisor, self.name, self.id, self.faults = supervisor, name, dpid, dict(faults)
        self.inbox, self.replies, self.heard_at = deque(), [], 0
        self.counters = Inbox()
        self.half_open = self.closed = False

    def port_faults(self):
        return dict(self.faults)

    def send(self, data):
        if not (self.half_open or self.closed):
            self.inbox.extend(messages(data))

    def abort(self):
        self.closed = True
        self.inbox.clear()


class Simulator:
    """The switches of `cabled`, all empty, and no controller yet.

    Those in `away` cannot connect, those in `off` have no power, and those in `slow` carry out so many
    messages a tick. The links in `black_holes` carry no probe, and the switches in `without_probes` send
    none. `after_change` is called when a message or a fault may have changed what becomes of some packet.
    `log` has each switch that has made a change, with that change.
    """

    def __init__(self, cabled, layout=None, timing=TIMING, tick_s=0.125):
        self.cabled, self.layout, self.timing, self.tick_s = cabled, layout or Layout(), timing, tick_s
        self.now, self.log, self.after_change, self._changed = 0.0, [], lambda: None, False
        self.switches = {
            name: Switch(self.layout.first_table, timing.cache_wait_s, self._note_change)
            for name in cabled.switch_by_name
        }
        self.away, self.off, self.slow, self.cut = set(), set(), {}, set()
        self.black_holes, self.without_probes = set(), set()
        self.supervisors, self.lines, self.config = [], {}, None
        self._leader, self._generation, self._credit = None, 0, {}
        self._order = random.Random(0)

    @property
    def supervisor(self):
        """The one that leads."""
        return self._leader or self.supervisors[0]

    @property
    def network(self):
        """As the file has it."""
        return self.config.compiler.plan.network

    @property
    def plan(self):
        """The paths that the controller wants now."""
        return self.supervisor.rollout.target.plan

    @property
    def status(self):
        return status_of(self.supervisor)

    @property
    def in_sync(self):
        return self.status["in_sync"]

    def restart(self, file=None):
        """A new controller, with a network, a `Config`, or else the last file."""
        self.kill()
        self._read(file)
        self.supervisors.append(Supervisor(self.config, self.layout, self.timing))
        return self

    def add_member(self):
        """One more controller of an election, which `elect` decides."""
        self.supervisors.append(Supervisor(self.config, self.layout, self.timing, "member", "election"))
        return self.supervisors[-1]

    def elect(self, supervisor):
        self._leader, self._generation = supervisor, self._generation + 1

    def kill(self):
        """What the switches have not carried out yet is lost."""
        self.supervisors, self.lines, self._leader = [], {}, None

    def reload(self, file):
        self._read(file)
        for supervisor in self.supervisors:
            supervisor.reloaded(self.config, self.now)
        return self

    def disconnect(self, name, *, silently=False):
        """The switch's connections end, or `silently` seem to stay open. It makes no more until `connect`."""
        self.away.add(name)
        self._break_lines(name, silently)

    def connect(self, name):
        self.away.discard(name)

    def reconnect(self, name):
        """The switch's connections end. It is read again once it has made new ones."""
        for key in [key for key in self.lines if key[1] == name]:
            key[0].disconnected(self.lines.pop(key))

    def empty(self, name):
        """The switch loses its connections and all its rules, while its links stay up."""
        self.reconnect(name)
        self.switches[name].wipe()

    def power_off(self, name, *, silently=False):
        """It loses its rules, and its links go down. `silently`, its connections seem to stay open."""
        self._break_lines(name, silently)
        self.off.add(name)
        self.switches[name].wipe()
        self._tell_ports()

    def power_on(self, name):
        self.off.discard(name)
        self._tell_ports()

    def set_down(self, links):
        """These links of `cabled` are cut, and no others."""
        self.cut = set(links)
        self._tell_ports()

    def is_up(self, index):
        link = self.cabled.links[index]
        return index not in self.cut and self.off.isdisjoint((link.a, link.b))

    def run(self, seconds):
        """Let time pass, while the switches work."""
        self.wait(seconds)
        self.work()
        return self

    def wait(self, seconds):
        """As `run`, but the switches have not begun on what the last tick has brought."""
        for _ in range(round(seconds / self.tick_s)):
            self.work()
            self.now += self.tick_s
            self._credit = dict(self.slow)
            for switch in self.switches.values():
                switch.tables.expire(self.now)

    def settle(self, most_s=30):
        """Run until all is in sync and no link is held down, or for `most_s`. Returns the `log` of that."""
        start, end = len(self.log), self.now + most_s
        self.run(0)
        while self.now < end and not self._is_settled():
            self.run(0.5)
        return self.log[start:]

    def work(self, most=10**9):
        """Let the switches carry out up to so many messages, in some order, while the clock stands still."""
        self._notice_changes()
        self._connect()
        self._advance(ticks=True)
        self._answers = Counter()
        while most and (
            busy := [line for line in self.lines.values() if line.inbox and self._can_work(line)]
        ):
            line = self._order.choice(busy)
            most -= self._carry_out(line, min(most, self._order.choice((1, 5, 10**9))))

    def trace(self, src, fields):
        """What the tables, as they are now, do with a packet that a host sends."""
        journey, packed = Journey(dict(fields)), packets.pack(fields)
        name, port = src.switch, src.port
        while len(journey.hops) < 4 * len(self.switches):
            switch = self.switches[name]
            outcome = switch.tables.outcomes(packets.with_field(packed, "in_port", port))[0]
            packed, journey.cookie = outcome.packet, outcome.cookie or journey.cookie
            journey.fields = {key: packets.field(packed, key) for key in (*journey.fields, *outcome.written)}
            journey.meters += [(name, switch.meters[meter]) for meter in outcome.meters]
            journey.seen_by_controller |= outcome.seen_by_controller
            if not (out := self.way_out(name, outcome.port)):
                break
            journey.queues.append(outcome.queue)
            journey.hops += (Hop(name, port, out.port),)
            if out.is_local:
                journey.host = out.peer
                break
            name, port = out.peer, out.peer_port
        return journey

    def way_out(self, name, port):
        """The interface on a port, if a packet can leave by it."""
        if port in self.cabled.port_index[name] and port not in self.switches[name].dead_ports:
            return self.cabled.interface(name, port)
        return None

    def _is_settled(self):
        """A controller cannot know that a connection is half open before it has asked something."""
        if any(line.half_open for line in self.lines.values()):
            return False
        if not all(switch.in_sync for switch in self.supervisor.rollout.switches.values()):
            return False
        seen = self.status
        return seen["in_sync"] and all(link["fault"] != "held down" for link in seen["links"])

    def _read(self, file):
        if isinstance(file, Config):
            self.config = file
        elif file or not self.config:
            self.config = Config(Compiler(make_plan(file or self.cabled), self.layout), "0")

    def _lines_of(self, name):
        return [line for line in self.lines.values() if line.name == name]

    def _break_lines(self, name, silently):
        for line in self._lines_of(name):
            line.half_open = True
            line.inbox.clear()
        if not silently:
            self.reconnect(name)

    def _faults(self, name):
        dead = self.switches[name].dead_ports
        return {out.port: "down" if out.port in dead else None for out in self.cabled.interfaces[name]}

    def _tell_ports(self):
        for name, switch in self.switches.items():
            links = (out for out in self.cabled.interfaces[name] if not out.is_local)
            if (dead := {out.port for out in links if not self.is_up(out.link)}) != switch.dead_ports:
                switch.dead_ports, self._changed = dead, True
                switch.tables.forget_outcomes()
                for line in self._lines_of(name):
                    if not line.half_open:
                        line.faults = self._faults(name)
                        line.supervisor.ports_changed(line, self.now)

    def _connect(self):
        self.lines = {key: line for key, line in self.lines.items() if not line.closed}
        for supervisor in self.supervisors:
            for name, switch in self.cabled.switch_by_name.items():
                if (supervisor, name) not in self.lines and name not in self.away and name not in self.off:
                    line = self.lines[supervisor, name] = Line(
                        supervisor, name, switch.dpid, self._faults(name)
                    )
                    supervisor.connected(line, self.now)

    def _advance(self, *, ticks=False):
        for supervisor in self.supervisors:
            if ticks and self._leader:
                term = Term("leader", "0", self._generation, self._generation, supervisor is self._leader)
                supervisor.decided(Verdict(self.now, term), self.now)
            if ticks:
                supervisor.advance(self.now)
            for _ in range(10_000):
                if not supervisor.has_work:
                    break
                supervisor.advance(self.now)
            else:
                raise AssertionError("the controller spins")

    def _can_work(self, line):
        return self._credit.get(line.name, 1) > 0

    def _carry_out(self, line, most):
        """Returns how many messages it was."""
        name, inbox, done = line.name, line.inbox, 0
        switch, most = self.switches[name], min(most, len(inbox), self._credit.get(name, most))
        while inbox and done < most:
            (kind, xid, body), done = inbox.popleft(), done + 1
            if kind == wire.PACKET_OUT:
                self._emit(line, unpack_from("!I", body, 20)[0], body[32:])
                self._advance()
            elif kind == BARRIER:
                line.heard_at = self.now
                if xid == wire.LAST_XID:
                    self._answers[name] += 1
                    if self._answers[name] > _MOST_ANSWERS:
                        raise Fault("restless", f"{name} gets batch after batch while the clock stands still")
                    replies, line.replies = line.replies, []
                    line.supervisor.answered(line, replies, self.now)
                    self._advance()
            else:
                replies, change = switch.carry_out(kind, xid, body, self.now, line)
                line.replies += replies
                if change:
                    self.log.append((name, change))
                if self._changed:
                    self._notice_changes()
        if name in self._credit:
            self._credit[name] -= done
        return done

    def _emit(self, line, port, frame):
        name = line.name
        if name in self.without_probes or self.switches[name].is_slave(line):
            return
        if port != CONTROLLER:
            out = self.way_out(name, port)
            if not out or out.is_local or out.link in self.black_holes or out.peer in self.without_probes:
                return
            name, port = out.peer, out.peer_port
            if (
                not self.switches[name]
                .tables.outcomes(packets.with_field(_LLDP, "in_port", port))[0]
                .seen_by_controller
            ):
                return
        for each in self._lines_of(name):
            if not (each.half_open or self.switches[name].is_slave(each)):
                if port == CONTROLLER:
                    each.supervisor.beacon_in(each, frame, self.now)
                else:
                    each.supervisor.packet_in(each, port, frame)

    def _note_change(self):
        self._changed = True

    def _notice_changes(self):
        if self._changed:
            self._changed = False
            self.after_change()


def status_of(supervisor):
    return status(Snapshot.of(supervisor))


def installed(network, layout=None, cabled=None, **options):
    """Switches that hold the network's plan, and whose caches hold nothing else."""
    simulator = Simulator(cabled or network, layout, **options).restart(network)
    simulator.settle()
    assert simulator.in_sync
    return simulator.run(simulator.timing.cache_wait_s + 0.25)
