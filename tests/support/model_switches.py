"""Switches in plain Python, which run the flows that they are given one message at a time."""

from collections import Counter, deque
from dataclasses import dataclass, field
from ipaddress import IPv4Address, ip_address

from gmanet.allocation import Hop, make_plan
from gmanet.enforcement import Compiler, Group, Layout, Meter, Rollout, SwitchState
from gmanet.enforcement.pipeline import CONTROLLER, IN_PORT, IPV4, IPV6, Table
from gmanet.enforcement.rollout import CACHE_S


def address(host):
    return int(IPv4Address(host.address))


def mac(host):
    return int(host.mac.replace(":", ""), 16)


def packet(src, dst, dscp=0, **others):
    own = {"eth_src": mac(src), "eth_dst": mac(dst), "eth_type": IPV4, "vlan_vid": 0, "ip_dscp": dscp}
    return own | {"ipv4_src": address(src), "ipv4_dst": address(dst)} | others


def between(source, destination, dscp=0, **others):
    """A packet from one IP address to another, in either version."""
    source, destination = ip_address(source), ip_address(destination)
    ends = {f"ipv{source.version}_src": int(source), f"ipv{source.version}_dst": int(destination)}
    return {"eth_type": IPV4 if source.version == 4 else IPV6, "vlan_vid": 0, "ip_dscp": dscp} | ends | others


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


def _matches(flow, fields):
    for name, value, mask in flow.match:  # noqa: SIM110 (`all` takes three times as long)
        if name not in fields or fields[name] & mask != value:
            return False
    return True


class ModelSwitch:
    def __init__(self):
        self.flows, self.meters, self.inbox = {}, {}, deque()
        self.meter_limit, self.groups, self.can_repair = 2**32, {}, True
        self.dead_ports = set()
        self.stores = lambda meter: meter
        self.connected = self.owes_barrier = False

    def state(self):
        return SwitchState(
            dict(self.flows), dict(self.meters), self.meter_limit, dict(self.groups), self.can_repair
        )

    def carry_out(self, change):
        """As Open vSwitch would, with an assertion where it would send an error or lose a flow."""
        verb, rule = change
        if isinstance(rule, Meter):
            assert (rule.id in self.meters) == (verb != "add")
            self.meters[rule.id] = self.stores(rule)
            if verb == "remove":
                assert all(flow.meter != rule.id for flow in self.flows.values())
                del self.meters[rule.id]
            assert len(self.meters) <= self.meter_limit
        elif isinstance(rule, Group):
            assert self.can_repair
            assert (rule.id in self.groups) == (verb != "add")
            self.groups[rule.id] = rule
            if verb == "remove":
                assert all(("group", rule.id) not in flow.actions for flow in self.flows.values())
                del self.groups[rule.id]
        elif verb == "remove":
            del self.flows[rule.key]
        else:
            assert not rule.meter or rule.meter in self.meters
            assert all(value in self.groups for name, value in rule.actions if name == "group")
            self.flows[rule.key] = rule

    def performed(self, flow):
        """A flow's actions, with those of the first live bucket in place of a group."""
        for action, value in flow.actions:
            if action == "group":
                live = (
                    actions for port, actions in self.groups[value].buckets if port not in self.dead_ports
                )
                yield from next(live, ())
            else:
                yield action, value

    def lookup(self, table, fields):
        found = [flow for flow in self.flows.values() if flow.table == table and _matches(flow, fields)]
        best = [flow for flow in found if flow.priority == max(other.priority for other in found)]
        assert len(best) <= 1, "overlapping flows"
        return best[0] if best else None


class ModelNetwork:
    """Model switches, cabled as `network` says, and a rollout that drives them as the controller does."""

    def __init__(self, plan, layout=None):
        self.network, self.layout = plan.network, layout or Layout()
        self.switches = {}
        self.now = 0.0
        self.log, self._routed = [], None
        self.cabled = None
        """The network as it is cabled, if the file has only a part of it."""
        self.restart(plan)

    def restart(self, plan, absent=(), down=()):
        """A new controller, which reads all switches but those in `absent` before it sends anything."""
        self._recable(plan)
        self.rollout, self.down = Rollout(self.compiler.target(), self.layout), down
        for name, switch in self.switches.items():
            switch.connected = switch.owes_barrier = False
            switch.inbox.clear()
            if name not in absent:
                self.connect(name)
        self._route()

    def reload(self, plan, down=(), absent=()):
        """Another file. The switches that it adds connect at once, but for those in `absent`."""
        known, self.down = set(self.rollout.switches), down
        self._recable(plan)
        self._route()
        for switch in plan.network.switches:
            if switch.dpid not in known and switch.name not in absent:
                self.connect(switch.name)

    def set_down(self, down):
        self.down = down
        self._route()

    def connect(self, name):
        self.switches[name].connected = True
        if self.dpids[name] in self.rollout.switches:
            self.rollout.observed(self.dpids[name], self.switches[name].state())

    def empty(self, name):
        """The switch loses its connection and all its rules."""
        self.disconnect(name)
        switch = self.switches[name]
        switch.flows, switch.meters, switch.groups = {}, {}, {}

    def disconnect(self, name):
        switch = self.switches[name]
        switch.connected = switch.owes_barrier = False
        switch.inbox.clear()
        if self.dpids[name] in self.rollout.switches:
            self.rollout.lost(self.dpids[name])

    def send(self):
        self._route()
        names = {dpid: name for name, dpid in self.dpids.items()}
        for dpid, changes in self.rollout.step(self.now):
            switch = self.switches[names[dpid]]
            assert switch.connected
            assert not switch.owes_barrier
            switch.inbox.extend(changes)
            switch.owes_barrier = True

    def work(self, name):
        """Let a switch carry out one change, or answer its barrier. Returns the change."""
        switch = self.switches[name]
        if switch.inbox:
            self.log.append((name, change := switch.inbox.popleft()))
            switch.carry_out(change)
            return change
        if switch.owes_barrier:
            switch.owes_barrier = False
            reads_back = self.rollout.switches[self.dpids[name]].reads_meters_back
            self.rollout.confirmed(self.dpids[name], self.now, dict(switch.meters) if reads_back else None)
        return None

    def settle(self, after_each=lambda: None):
        """Run until nothing more happens, and return what was changed as (switch, change)."""
        start = len(self.log)
        for step_s in [0.3] * 8 + [CACHE_S, 0.3, 0.3, 0.3] * 4:
            self.send()
            for name, switch in self.switches.items():
                while switch.owes_barrier:
                    if self.work(name):
                        after_each()
            self.now += step_s
        return self.log[start:]

    def run(self, seconds):
        """Let this long pass, while all switches answer at once."""
        end = self.now + seconds
        while True:
            self.send()
            for name, switch in self.switches.items():
                while switch.owes_barrier:
                    self.work(name)
            if self.now >= end:
                return
            self.now = min(end, self.now + 0.05)

    @property
    def in_sync(self):
        return all(switch.in_sync for switch in self.rollout.switches.values())

    def trace(self, src, fields):
        journey = Journey(dict(fields))
        name, port = src.switch, src.port
        while (out := self._through(name, port, journey)) is not None:
            journey.hops += (Hop(name, port, out),)
            interface = (self.cabled or self.network).interface(name, out)
            if interface.is_local:
                journey.host = interface.peer
                break
            name, port = interface.peer, interface.peer_port
        return journey

    def _through(self, name, port, journey):
        table, queue = self.layout.first_table, None
        while flow := self.switches[name].lookup(table, journey.fields | {"in_port": port}):
            journey.cookie = flow.cookie
            if flow.meter:
                journey.meters.append((name, self.switches[name].meters[flow.meter]))
            for action, value in self.switches[name].performed(flow):
                if (action, value) == ("output", CONTROLLER):
                    journey.seen_by_controller = True
                elif action == "output":
                    journey.queues.append(queue)
                    if value == port or value in self.switches[name].dead_ports:
                        return None
                    return port if value == IN_PORT else value
                elif action == "in_port_nxm":
                    port = value
                elif action in ("push_vlan", "pop_vlan"):
                    assert bool(journey.fields["vlan_vid"]) == (action == "pop_vlan")
                    journey.fields["vlan_vid"] = 0
                elif action == "queue":
                    queue = value
                else:
                    journey.fields[action] = value
            if not (table := flow.goto):
                break
        return None

    def admitted_bps(self, routes):
        """What the meters let onto each link direction, by switch and port. `routes` remembers traces."""
        meters = {}
        for name, switch in self.switches.items():
            for flow in switch.flows.values():
                if flow.table == self.layout.first_table + Table.PATHS and ("queue", 1) in flow.actions:
                    if (name, flow) not in routes:
                        fields = {k: value for k, value, _ in flow.match}
                        src = self.network.host_by_name[self.network.interface(name, fields["in_port"]).peer]
                        own = {"ipv4_src": address(src), "ipv6_src": int(ip_address(src.address6 or "::"))}
                        sent = {"vlan_vid": 0, "ipv4_dst": 0x0B00_0000} | own | fields
                        routes[name, flow] = self.trace(src, sent).hops
                    meter = switch.meters[flow.meter]
                    assert meters.setdefault(routes[name, flow], meter) == meter, "a path is metered twice"
        load = Counter()
        for hops, meter in meters.items():
            for hop in hops:
                load[hop.switch, hop.out_port] += 1000 * meter.rate_kbps
        return load

    def _route(self):
        rollout, avoided = self.rollout, self.rollout.links_to_avoid(self.network, self.down)
        if avoided != rollout.target.plan.down or self._routed != (rollout, self.compiler):
            rollout.retarget(self.compiler.target(avoided, rollout.spares()))
        self._routed = rollout, self.compiler

    def _recable(self, plan):
        self.network, self.compiler = plan.network, Compiler(plan, self.layout)
        self.dpids = getattr(self, "dpids", {}) | {s.name: s.dpid for s in plan.network.switches}
        for name in self.dpids:
            self.switches.setdefault(name, ModelSwitch())


def installed(network, layout=None):
    """Model switches that hold the network's plan."""
    model = ModelNetwork(make_plan(network), layout)
    model.settle()
    assert model.in_sync
    return model
