"""A supervisor, and switches that answer its OpenFlow messages from memory. Time passes only when told to."""

from io import BytesIO
from struct import pack, unpack_from

from mock_switch import MULTIPART, MemorySwitch, message, messages
from os_ken.ofproto import ofproto_v1_3

from gmanet.allocation import make_plan
from gmanet.controller.network_source import Config
from gmanet.controller.openflow import roles, wire
from gmanet.controller.settings import Timing
from gmanet.controller.standby.election import Term, Verdict
from gmanet.controller.supervisor import Supervisor
from gmanet.controller.web.status import status
from gmanet.enforcement import Compiler, Layout
from gmanet.enforcement.pipeline import CONTROLLER

_TICK_S = 0.125
_TIMING = Timing(hold_down_s=1, cache_wait_s=0)
_ROLE_REQUEST = 24


class Line:
    """One connection to a switch. While `half_open`, what is sent into it is lost."""

    ofproto, peer, heard_at, tables = ofproto_v1_3, "test:1", 0, 254

    def __init__(self, dpid, faults):
        self.id, self.faults, self.inbox, self.half_open = dpid, faults, [], False

    def port_faults(self):
        return dict(self.faults)

    def send(self, data):
        self.inbox.append(data)

    def abort(self):
        self.half_open = True


class WiredSwitches:
    """The links in `black_holes` carry no probe, and the switches in `without_probes` ignore packet-outs."""

    def __init__(self, network, black_holes=(), without_probes=()):
        self.network, self.now = network, 0.0
        self.black_holes, self.without_probes = set(black_holes), set(without_probes)
        self.switches = {name: MemorySwitch(()) for name in network.switch_by_name}
        self.faults = {name: {out.port: None for out in ports} for name, ports in network.interfaces.items()}
        self.restart()
        self.run(1)

    def restart(self, *elected):
        config = Config(Compiler(make_plan(self.network), Layout()), "0")
        self.supervisor, self.lines = Supervisor(config, Layout(), _TIMING, *elected), {}
        for name in self.switches:
            self.connect(name)

    def connect(self, name):
        self.lines[name] = Line(self.network.switch_by_name[name].dpid, self.faults[name])
        self.supervisor.connected(self.lines[name], self.now)

    def disconnect(self, name):
        self.supervisor.disconnected(self.lines.pop(name))

    def lose_power(self, name):
        """The switch forgets its rules, and tells nobody."""
        self.switches[name], self.lines[name].half_open = MemorySwitch(()), True

    def set_links(self, links, fault):
        for link in map(self.network.links.__getitem__, links):
            for name, port in ((link.a, link.a_port), (link.b, link.b_port)):
                self.faults[name][port] = fault
                if name in self.lines and not self.lines[name].half_open:
                    self.supervisor.ports_changed(self.lines[name], self.now)

    def flap(self, *links):
        self.set_links(links, "down")
        self.run(1)
        self.set_links(links, None)

    def run(self, seconds):
        """Returns all the routes that the first path had meanwhile."""
        routes = set()
        for _ in range(round(seconds / _TICK_S)):
            self.now += _TICK_S
            self.supervisor.advance(self.now)
            while sum(map(self._serve, self.lines)) or self.supervisor.stirred:
                self.supervisor.advance(self.now)
                routes |= set() if self.supervisor.starting else {self.route}
            routes |= set() if self.supervisor.starting else {self.route}
        return routes

    @property
    def route(self):
        return next(("".join(path.switches) for path in self.supervisor.rollout.target.plan.paths), None)

    @property
    def status(self):
        return status(self.supervisor)

    def _serve(self, name):
        line = self.lines[name]
        sent, line.inbox, replies = b"".join(line.inbox), [], []
        for kind, xid, body in () if line.half_open else messages(BytesIO(sent)):
            if kind == wire.PACKET_OUT:
                self._emit(name, unpack_from("!I", body, 20)[0], body[32:])
            elif xid == wire.LAST_XID:
                self.supervisor.answered(line, replies, self.now)
            else:
                replies += self._replies(name, kind, xid, body)
        return bool(sent)

    def _replies(self, name, kind, xid, body):
        return [
            message(*reply) for reply in self.switches[name].replies(kind, xid, body) if kind == MULTIPART
        ]

    def _emit(self, name, port, frame):
        if name in self.without_probes:
            return
        if port == CONTROLLER:
            self.supervisor.beacon_in(self.lines[name], frame, self.now)
            return
        out = self.network.interface(name, port)
        passes = out.link not in self.black_holes and out.peer not in self.without_probes
        if (
            passes
            and not self.faults[name][port]
            and out.peer in self.lines
            and self.switches[out.peer].flows
        ):
            self.supervisor.packet_in(self.lines[out.peer], out.peer_port, frame)


class _Member(WiredSwitches):
    """One of two controllers on the switches of `first`. They grant every role that it asks for."""

    def __init__(self, first, name, pair):
        vars(self).update(vars(first))
        self._pair = pair
        self.restart(name, "election")

    def _replies(self, name, kind, xid, body):
        if kind != _ROLE_REQUEST:
            return super()._replies(name, kind, xid, body)
        role = roles.MASTER if self is self._pair.leader else roles.SLAVE
        return [message(roles.REPLY, xid, pack("!I4xQ", role, self._pair.generation))]


class LeaderAndStandby:
    """Two controllers, and an election that the test decides."""

    def __init__(self, network):
        switches, self.generation = WiredSwitches(network), 1
        self.black_holes = switches.black_holes
        self.leader, self.standby = (_Member(switches, name, self) for name in "12")
        self.run(3)

    def swap(self):
        self.leader, self.standby, self.generation = self.standby, self.leader, self.generation + 1

    def set_links(self, links, fault):
        for member in (self.leader, self.standby):
            member.set_links(links, fault)

    def run(self, seconds):
        """Returns all the routes that the leader gave the first path meanwhile."""
        routes = set()
        for _ in range(round(seconds / _TICK_S)):
            for member in (self.standby, self.leader):
                term = Term("leader", "0", self.generation, self.generation, member is self.leader)
                member.supervisor.decided(Verdict(member.now, term), member.now)
                found = member.run(_TICK_S)
            routes |= found
        return routes
