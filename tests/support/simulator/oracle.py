"""What must hold, judged by sending packets through the switches' tables and caches.

It knows no table, header, mark or cookie, and asks the controller nothing but whether it is in sync.
"""

import math
from collections import defaultdict
from itertools import permutations

import networkx as nx

from .packets import pack, packet, place

DSCPS = (46, 47)
_PORT_SHIFT, _DSCP_MASK = place("in_port")[0], place("ip_dscp")[1]


class Fault(AssertionError):
    """Something that must never happen. Two faults of one `kind` count as the same for shrinking."""

    def __init__(self, kind, details):
        super().__init__(f"{kind}: {details}")
        self.kind = kind


class Oracle:
    """Checks the load on every link after each change, and with it what was promised at the last `rest`.

    A promise is that a pair's packets arrive, or that a path keeps its route and its priority. The caller
    withdraws promises when it causes a fault, and a new file keeps those that it has no reason to break.
    """

    def __init__(self, simulator):
        self._simulator, simulator.after_change = simulator, self.check
        self._hosts = simulator.cabled.host_by_name
        self._packets, self._had_a_file = self._probes((0, *DSCPS)), False
        self._sorted = {pack({"ip_dscp": dscp}) for dscp in DSCPS}
        self._arriving, self._unchanged, self._lanes, self._absent = set(), {}, set(), set()
        # By switch and port: that outlet, where it leads, and for a link the packed port of arrival.
        self._cables, self._capacities = {name: {} for name in simulator.switches}, {}
        for name, interfaces in simulator.cabled.interfaces.items():
            for out in interfaces:
                arrival = None if out.is_local else out.peer_port << _PORT_SHIFT
                self._cables[name][out.port] = ((name, out.port),), out.peer, arrival
                self._capacities[name, out.port] = out.out_bps
        # Each probe's journeys, and by switch and packet the probes that have come by.
        self._known, self._met = {}, {name: defaultdict(set) for name in simulator.switches}
        # Each probe's privileged outlets with their meters, and what was last found to fit the links.
        self._unchecked, self._claims, self._fitted = set(self._packets), {}, None

    def withdraw_promises(self):
        self._arriving, self._unchanged = set(), {}

    def excuse_absent(self, network, away):
        """Paths may be routed around a switch that is away, but keep their priority.

        A change does not wait for a part of the network that is all away, if only drained links, or none,
        join it to the rest.
        """
        self._absent |= away
        graph, drained = nx.Graph(), {each.name for each in network.switches if each.drained}
        graph.add_nodes_from(network.switch_by_name)
        graph.add_edges_from(
            (link.a, link.b) for link in network.links if not link.drained and not drained & {link.a, link.b}
        )
        parts = (part for part in nx.connected_components(graph) if part <= away and len(part) < len(graph))
        apart, kept = set().union(*parts), self._unchanged.items()
        self._unchanged = {probe: route for probe, route in kept if apart.isdisjoint(dict(route))}

    def new_file(self, plan, joined):
        """`joined` are the pairs that its working links join. A path that changes its kind is another."""
        self._follow_code_points({*DSCPS, *plan.network.paths.dscps_in_use})
        self._arriving = {probe for probe in self._arriving if probe[:2] in joined}
        lanes = {(path.src, path.dst, path.dscp) for path in plan.paths if path.dedicated}
        both, changed = self._unchanged.items() & _guaranteed(plan).items(), lanes ^ self._lanes
        self._unchanged, self._lanes = {probe: route for probe, route in both if probe not in changed}, lanes

    def ends(self):
        """Each probe, with each host or switch that it may end at."""
        self._drop_outdated()
        return {(probe, end) for probe in self._packets for end, *_ in self._journeys(probe)}

    def rest(self, joined, excused, *, promise):
        """The `joined` pairs must reach each other, but for the `excused` ones of their `ends`."""
        self._drop_outdated()
        arriving = set()
        for probe in (probe for probe in self._packets if probe[:2] in joined):
            ends = {end for end, *_ in self._journeys(probe)}
            if lost := [end for end in ends - {probe[1]} if (probe, end) not in excused]:
                raise Fault("not delivered", f"{probe} ends at {sorted(lost)}")
            arriving |= {probe} if ends == {probe[1]} else set()
        if promise:
            self._arriving, self._absent = arriving, set()
            planned = _guaranteed(self._simulator.config.compiler.plan).items()
            self._unchanged = {probe: route for probe, route in planned if self._keeps(probe, route)}

    def check(self):
        """Only the probes whose journeys may have changed are looked at again."""
        self._drop_outdated()
        probes = [probe for probe in self._unchecked if probe[2] or self._arriving]
        for probe in sorted(probes):
            self._unchecked.remove(probe)
            journeys, claims = self._journeys(probe), set()
            for end, _, meters, privileged in journeys:
                if end != probe[1] and probe in self._arriving:
                    raise Fault("interrupted", f"{probe} ends at {end}")
                meter = meters[0] if meters else None
                claims.update([(outlet, meter) for outlet in privileged])
            self._claims[probe] = claims
        self._check_loads()
        for probe in self._unchanged.keys() & probes:
            if not self._keeps(probe, self._unchanged[probe]):
                raise Fault("demoted", probe)

    def check_converged(self):
        """Each path of the file has its route, its meter and its priority, and nothing else has any."""
        simulator, plan = self._simulator, self._simulator.config.compiler.plan
        status = simulator.status
        drained = [each["text"] for each in status["contracts"] if plan.network.drains and not each["holds"]]
        if problems := [problem for problem in status["problems"] if problem not in drained]:
            raise Fault("not in sync", problems)
        paths = [path for path in plan.paths if path.meter_kbps]
        for path in paths:
            src, dst = self._hosts[path.src], self._hosts[path.dst]
            seen = simulator.trace(src, sent := packet(src, dst, path.dscp))
            found = seen.hops, [meter[1:] for _, meter in seen.meters], set(seen.queues), seen.fields
            if found != (path.hops, [(path.meter_kbps, path.burst_kbit)], {1 + path.express}, sent):
                raise Fault("wrongly in sync", f"{path} has {seen}")
        if sum(len(simulator.switches[name].meters) for name in plan.network.switch_by_name) != len(paths):
            raise Fault("wrongly in sync", "surplus meters")

    def _probes(self, dscps):
        pairs = permutations(self._hosts.values(), 2)
        return {(a.name, b.name, dscp): pack(packet(a, b, dscp)) for a, b in pairs for dscp in dscps}

    def _follow_code_points(self, dscps):
        """Queues may sort by a lane's code point only if all files so far have had switches clear it."""
        probes, packed = self._probes(dscps), {pack({"ip_dscp": dscp}) for dscp in dscps}
        self._unchecked |= probes.keys() - self._packets.keys()
        self._packets |= probes
        if not self._sorted <= packed:
            self._known, self._claims, self._unchecked = {}, {}, set(self._packets)
        self._sorted, self._had_a_file = (packed & self._sorted if self._had_a_file else packed), True

    def _check_loads(self):
        simulator, loads = self._simulator, defaultdict(int)
        claims = set().union(*self._claims.values())
        meters = {name: switch.meters for name, switch in simulator.switches.items()}
        if (claims, meters) == self._fitted:
            return
        for outlet, meter in claims:
            found = meter and meters[meter[0]].get(meter[1])
            loads[outlet] += 1000 * found.rate_kbps if found else math.inf
        for (name, port), bps in loads.items():
            if bps > (capacity := self._capacities[name, port]):
                raise Fault("over-allocated", f"{name} port {port} is offered {bps / capacity:.0%}")
        self._fitted = claims, {name: dict(held) for name, held in meters.items()}

    def _keeps(self, probe, route):
        may_move = any(name in self._absent for name, _ in route[1:-1])
        return all(
            outlets == privileged and (may_move or outlets == route)
            for _, outlets, _, privileged in self._journeys(probe)
        )

    def _drop_outdated(self):
        for name, switch in self._simulator.switches.items():
            met, outdated = self._met[name], switch.tables.outdated
            while outdated:
                for probe in met.pop(outdated.pop(), ()):
                    self._known.pop(probe, None)
                    self._unchecked.add(probe)

    def _journeys(self, probe):
        """Each way that a packet may go: its last host or switch, outlets, meters, and privileged outlets.

        Some queues go by the code point, so that counts as a privilege too.
        """
        if known := self._known.get(probe):
            return known
        switches, src, found = self._simulator.switches, self._hosts[probe[0]], set()
        moving = {(src.switch, self._packets[probe] | src.port << _PORT_SHIFT, (), (), ())}
        while moving:
            name, packed, outlets, meters, privileged = moving.pop()
            if len(outlets) > 4 * len(switches):
                raise Fault("loop", probe)
            switch, cables = switches[name], self._cables[name]
            self._met[name][packed].add(probe)
            for port, sent, queue, own_meters, _, _, _ in switch.tables.outcomes(packed):
                if port not in cables or port in switch.dead_ports:
                    found.add((name, outlets, meters, privileged))
                    continue
                here, peer, arrival = cables[port]
                used = meters + tuple([(name, meter) for meter in own_meters]) if own_meters else meters
                ahead = privileged + here if queue or sent & _DSCP_MASK in self._sorted else privileged
                if arrival is None:
                    found.add((peer, outlets + here, used, ahead))
                else:
                    moving.add((peer, sent | arrival, outlets + here, used, ahead))
        self._known[probe] = found
        return found


def _guaranteed(plan):
    return {
        (path.src, path.dst, path.dscp): tuple((hop.switch, hop.out_port) for hop in path.hops)
        for path in plan.paths
        if path.meter_kbps
    }
