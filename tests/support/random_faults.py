"""Reloads, failures, reboots and restarts at random, on model switches that answer late or never.

After every single change, no link may be over-allocated, counting the flows that a switch still has cached.
Whenever things have come to rest, hosts on connected switches must reach each other if the working links and
connected switches allow, unless a restart or a reload has lost the reason for a shut port. From there until
the next fault, no change may interrupt them.

Half of the seeds run with local repair. Those end with a cut, which the switches must get round alone.
"""

import random
from collections import Counter
from dataclasses import replace
from ipaddress import ip_network
from itertools import permutations

import networkx as nx
from model_switches import ModelNetwork, between
from small_networks import wired, with_addresses, with_random_policies

from gmanet.allocation import build_network, make_plan
from gmanet.enforcement import Flow, Layout, Table
from gmanet.enforcement.ingress import path_cookie
from gmanet.enforcement.pipeline import transit_ports
from gmanet.enforcement.rollout import CACHE_S

_SHAPES = ("a-b b-c b-d", "a-b b-c c-a c-d", "a-b a-b b-c c-d", "a-b b-c c-d d-a", "a-b b-c c-d d-a a-c b-d")
_ADDRESSES = {
    "ha": "10.0.0.1 2001:db8::1 10.1.0.0/16 2001:db8:1::/48",
    "hb": "10.0.0.2 2001:db8::2 10.2.0.0/16",
    "hc": "10.0.0.3 2001:db8::3",
}
_EVENTS = 400


class Replay:
    """One seeded run. `happened` counts its events and checks."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        cabled = wired(rng.choice(_SHAPES))
        self.cabled = with_addresses(cabled, **_ADDRESSES) if seed % 2 else cabled
        self.names = list(cabled.switch_by_name)
        self.left_out, self.dead = set(), set()
        self.happened = Counter()
        self.routes = {}
        """The hops of each path that there has been, by its switch and cookie."""
        self.cached = {name: {} for name in self.names}
        self.unseen = set()
        """The switches that have been absent since a restart. Nothing can know what they lack."""
        self.found_closed = set()
        """The ports that were closed at the last restart, or when links were added. Nothing knows why."""
        self.unconfirmed = set()
        """The switches that have not come to rest, connected, since the last restart."""
        self.promised = []
        self.model = ModelNetwork(self.random_plan(), Layout(local_repair=seed % 4 > 1))
        self.model.cabled = self.cabled
        self.come_to_rest()

    def run(self):
        events = {
            self.change_policies: 6,
            self.remove: 4,
            self.add: 6,
            self.restart: 3,
            self.cut: 4,
            self.mend: 10,
            self.disconnect: 6,
            self.connect: 25,
            self.reboot: 3,
            self.empty: 3,
            self.come_to_rest: 8,
            self.wait: 100,
            self.work: 300,
        }
        speeds = [self.rng.choice([1, 1, 10]) for _ in self.names]
        for event in self.rng.choices(list(events), list(events.values()), k=_EVENTS):
            self.happened[event.__name__] += 1
            event(self.rng.choices(self.names, speeds)[0])
            self.send()
        self.finish()
        if self.model.layout.local_repair:
            self.cut_unnoticed()
        return self.happened

    def random_plan(self):
        cabled, out = self.cabled, self.left_out
        network = build_network(
            [switch for switch in cabled.switches if switch.name not in out],
            [link for link in cabled.links if out.isdisjoint((link, link.a, link.b))],
            [host for host in cabled.hosts if host.switch not in out],
        )
        options = replace(network.paths, k=self.rng.choice([1, 2]), dscp=tuple(self.rng.sample([46, 47], 2)))
        self.plan = make_plan(replace(with_random_policies(network, self.rng), paths=options))
        return self.plan

    def down(self):
        return [n for n, link in enumerate(self.plan.network.links) if link in self.dead]

    def change_policies(self, _name):
        absent = [name for name in self.names if not self.model.switches[name].connected]
        self.model.reload(self.random_plan(), self.down(), absent)

    def remove(self, name):
        if not self.left_out:
            self.promised = []
            self.left_out.add(self.rng.choice([name, name, self.rng.choice(self.cabled.links)]))
            if name in self.left_out and self.rng.random() < 0.6:
                self.model.disconnect(name)
            self.change_policies(name)

    def add(self, name):
        self.found_closed |= self.closed_ports() if self.left_out else set()
        for link in self.cabled.links:
            if not self.left_out.isdisjoint((link, link.a, link.b)):
                self.found_closed |= {(link.a, link.a_port), (link.b, link.b_port)}
        self.left_out.clear()
        self.change_policies(name)

    def restart(self, name):
        self.promised, self.unseen = [], set(self.rng.choice([[], [name], [name]]))
        plan = self.random_plan() if self.rng.random() < 0.5 else self.plan
        self.model.restart(plan, self.unseen, self.down())
        switches, layout = self.model.switches, self.model.layout
        filled = [n for n, s in switches.items() if s.meters or transit_ports(s.flows.values(), layout)]
        self.found_closed = {end for end in self.closed_ports() if end[0] in filled}
        self.unconfirmed = set(self.names)

    def closed_ports(self):
        return {
            (name, out.port)
            for name, switch in self.model.switches.items()
            for out in self.cabled.interfaces[name]
            if out.port not in transit_ports(switch.flows.values(), self.model.layout)
        }

    def cut(self, _name):
        self.promised = []
        self.set_dead({self.rng.choice(self.cabled.links), *self.dead})

    def mend(self, _name):
        self.set_dead(set())

    def set_dead(self, links):
        self.dead = links
        ends = [end for link in links for end in ((link.a, link.a_port), (link.b, link.b_port))]
        for name, switch in self.model.switches.items():
            switch.dead_ports = {port for owner, port in ends if owner == name}
        self.model.set_down(self.down())

    def disconnect(self, name):
        self.promised = []
        self.model.disconnect(name)

    def connect(self, name):
        if not self.model.switches[name].connected:
            self.unseen.discard(name)
            self.model.connect(name)

    def reboot(self, name):
        self.promised, self.cached[name] = [], {}
        self.model.empty(name)
        self.set_dead(self.dead | {link for link in self.cabled.links if name in (link.a, link.b)})

    def empty(self, name):
        self.promised, self.cached[name] = [], {}
        self.model.empty(name)
        self.connect(name)

    def wait(self, _name):
        self.model.now += self.rng.choice([0.3, 0.3, 0.3, CACHE_S]) * self.rng.random()

    def send(self):
        self.model.send()
        for path in self.model.rollout.target.plan.paths:
            cookie = path_cookie(self.cabled.host_by_name[path.src], [hop.out_port for hop in path.hops])
            self.routes[path.hops[0].switch, cookie] = path.hops

    def work(self, name, most=8):
        switch = self.model.switches[name]
        for _ in range(most):
            rule = switch.inbox[0].rule if switch.inbox else None
            old = switch.flows.get(rule.key) if isinstance(rule, Flow) else None
            if not self.model.work(name):
                return
            if old:
                self.cached[name][old] = self.model.now + self.rng.choice([0, CACHE_S])
            if not isinstance(rule, Flow) or rule.meter or rule.goto == Table.TRANSIT:
                self.check_allocations()
            if old or (isinstance(rule, Flow) and rule.table in (Table.PATHS, Table.BEST_EFFORT)):
                self.check_delivery([probe for probe in self.promised if old or probe[0].switch == name][::3])

    def come_to_rest(self, _name=None):
        for step_s in [0.3] * 4 + [CACHE_S, 0.3, 0.3, 0.3] * 3:
            self.send()
            for name in self.names:
                self.work(name, 10**6)
            self.model.now += step_s
        self.unconfirmed.difference_update(self.working())
        self.promised = [probe for probe in self.probes() if self.check_delivery([probe])]

    def finish(self):
        self.mend(None)
        for name in self.names:
            self.connect(name)
        self.come_to_rest()
        model = self.model
        assert model.in_sync
        assert not model.rollout.target.plan.down
        wanted = {
            path.hops: (path.meter_kbps, path.burst_kbit) for path in self.plan.paths if path.meter_kbps
        }
        for path in self.plan.paths:
            src, dst = self.cabled.host_by_name[path.src], self.cabled.host_by_name[path.dst]
            for fields in _packets(src, dst, path.dscp) if path.meter_kbps else ():
                journey = model.trace(src, fields)
                assert [(journey.hops, meter[1:]) for _, meter in journey.meters] == [
                    (path.hops, wanted[path.hops])
                ]
        assert sum(len(model.switches[name].meters) for name in model.network.switch_by_name) == len(wanted)

    def cut_unnoticed(self):
        links = self.model.network.links
        bridges = set(map(frozenset, nx.bridges(nx.MultiGraph((link.a, link.b) for link in links))))
        if with_detour := [link for link in links if {link.a, link.b} not in bridges]:
            link = self.rng.choice(with_detour)
            self.model.switches[link.a].dead_ports = {link.a_port}
            self.model.switches[link.b].dead_ports = {link.b_port}
            self.happened["cuts repaired locally"] += self.check_delivery(self.promised)

    def working(self, without=frozenset()):
        """The connected switches and the intact links between them, but for those at the ports `without`."""
        network, working = self.model.network, nx.Graph()
        working.add_nodes_from(name for name in network.switch_by_name if self.model.switches[name].connected)
        working.add_edges_from(
            (link.a, link.b)
            for link in network.links
            if link not in self.dead and link.a in working and link.b in working
            if without.isdisjoint([(link.a, link.a_port), (link.b, link.b_port)])
        )
        return working

    def probes(self):
        network, working = self.model.network, self.working()
        for src, dst in permutations([host for host in network.hosts if host.switch in working], 2):
            if nx.has_path(working, src.switch, dst.switch):
                for dscp in (0, 46):
                    yield src, dst, self.rng.choice(list(_packets(src, dst, dscp)))

    def check_delivery(self, probes):
        """Returns whether all arrived. The others must have met an `unseen` switch, or be `held_up`."""
        arrived = True
        for src, dst, fields in probes:
            self.happened["deliveries checked"] += 1
            journey = self.model.trace(src, fields)
            if journey.host != dst.name:
                met = {self.cabled.interface(hop.switch, hop.out_port).peer for hop in journey.hops}
                assert met & self.unseen or self.held_up(src, dst), (
                    f"not delivered: {src.name} to {dst.name}, {journey.hops}"
                )
                arrived = False
        return arrived

    def held_up(self, src, dst):
        """Whether only ports that were `found_closed`, and still are, part two hosts.

        They may stay so while a switch is away that the new controller has not seen in sync.
        """
        working = self.working(without=self.found_closed & self.closed_ports())
        doubtful = self.unconfirmed.intersection(self.model.network.switch_by_name).difference(working)
        return bool(doubtful) and not nx.has_path(working, src.switch, dst.switch)

    def check_allocations(self):
        paths, open_ports = {}, set()
        for name, switch in self.model.switches.items():
            cached = [flow for flow, until in self.cached[name].items() if until > self.model.now]
            for flow in (*switch.flows.values(), *cached):
                if flow.meter:
                    assert flow.meter in switch.meters, "unmetered: a cached flow has lost its meter"
                    # No meter can go below 1 kbit/s, which is what cached flows are left with.
                    if (meter := switch.meters[flow.meter]).rate_kbps > 1:
                        assert paths.setdefault((name, flow.cookie), meter) == meter, "metered twice"
                elif flow.goto == Table.TRANSIT and ("queue", 1) in flow.actions:
                    open_ports.update((name, value) for field, value, _ in flow.match if field == "in_port")
        load_kbps = Counter()
        for path, meter in paths.items():
            for n, hop in enumerate(self.routes[path]):
                if n and (hop.switch, hop.in_port) not in open_ports:
                    break
                load_kbps[hop.switch, hop.out_port] += meter.rate_kbps
        for outlet, kbps in load_kbps.items():
            assert 1000 * kbps <= self.cabled.interface(*outlet).out_bps, f"over-allocated: {outlet}"


def _packets(src, dst, dscp):
    """One for each address and prefix of `dst` that `src` can send to."""
    for address in (dst.address, dst.address6, *(str(ip_network(prefix)[9]) for prefix in dst.prefixes)):
        if address and (source := src.address6 if ":" in address else src.address):
            yield between(source, address, dscp)
