"""What must hold, judged by sending packets through the switches' tables and caches.

It knows no table, header, mark or cookie, and asks the controller nothing but whether it is in sync.
"""

import math
from collections import defaultdict
from itertools import permutations

from .packets import field, pack, packet, place

DSCPS = (46, 47)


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
        self._packets = {
            (src.name, dst.name, dscp): pack(packet(src, dst, dscp))
            for src, dst in permutations(simulator.cabled.hosts, 2)
            for dscp in (0, *DSCPS)
        }
        self._arriving, self._unchanged = set(), {}

    def withdraw_promises(self):
        self._arriving, self._unchanged = set(), {}

    def new_file(self, plan, joined):
        """`joined` are the pairs that its working links join."""
        self._arriving = {probe for probe in self._arriving if probe[:2] in joined}
        self._unchanged = dict(self._unchanged.items() & _guaranteed(plan).items())

    def rest(self, joined, excused, *, promise):
        """The `joined` pairs must reach each other, unless their packets end at an `excused` switch."""
        arriving = set()
        for probe in (probe for probe in self._packets if probe[:2] in joined):
            ends = {end for end, *_ in self._journeys(probe)}
            if lost := ends - {probe[1]} - excused:
                raise Fault("not delivered", f"{probe} ends at {sorted(lost)}")
            arriving |= {probe} if ends == {probe[1]} else set()
        if promise:
            self._arriving = arriving
            planned = _guaranteed(self._simulator.config.compiler.plan).items()
            self._unchanged = {probe: route for probe, route in planned if self._keeps(probe, route)}

    def check(self):
        switches, loads = self._simulator.switches, defaultdict(set)
        for probe in self._packets if self._arriving else (each for each in self._packets if each[2]):
            for end, _, meters, privileged in self._journeys(probe):
                if end != probe[1] and probe in self._arriving:
                    raise Fault("interrupted", f"{probe} ends at {end}")
                for outlet in privileged:
                    loads[outlet].add(meters[0] if meters else None)
        for (name, port), meters in loads.items():
            found = [meter and switches[meter[0]].meters.get(meter[1]) for meter in meters]
            bps = sum(1000 * meter.rate_kbps if meter else math.inf for meter in found)
            if bps > (capacity := self._simulator.cabled.interface(name, port).out_bps):
                raise Fault("over-allocated", f"{name} port {port} is offered {bps / capacity:.0%}")
        for probe, route in self._unchanged.items():
            if not self._keeps(probe, route):
                raise Fault("demoted", probe)

    def check_converged(self):
        """Each path of the file has its route, its meter and its priority, and nothing else has any."""
        simulator, plan = self._simulator, self._simulator.config.compiler.plan
        if problems := simulator.status["problems"]:
            raise Fault("not in sync", problems)
        paths = [path for path in plan.paths if path.meter_kbps]
        for path in paths:
            src, dst = self._hosts[path.src], self._hosts[path.dst]
            seen = simulator.trace(src, sent := packet(src, dst, path.dscp))
            found = seen.hops, [meter[1:] for _, meter in seen.meters], set(seen.queues), seen.fields
            if found != (path.hops, [(path.meter_kbps, path.burst_kbit)], {1}, sent):
                raise Fault("wrongly in sync", f"{path} has {seen}")
        if sum(len(simulator.switches[name].meters) for name in plan.network.switch_by_name) != len(paths):
            raise Fault("wrongly in sync", "surplus meters")

    def _keeps(self, probe, route):
        return all(outlets == privileged == route for _, outlets, _, privileged in self._journeys(probe))

    def _journeys(self, probe):
        """Each way that a packet may go: its last host or switch, outlets, meters, and privileged outlets.

        Some queues go by the code point, so that counts as a privilege too.
        """
        simulator, src, port_shift = self._simulator, self._hosts[probe[0]], place("in_port")[0]
        moving = [(src.switch, self._packets[probe] | src.port << port_shift, (), (), ())]
        while moving:
            name, packed, outlets, meters, privileged = moving.pop()
            if len(outlets) > 4 * len(simulator.switches):
                raise Fault("loop", probe)
            for outcome in simulator.switches[name].tables.outcomes(packed):
                if not (out := simulator.way_out(name, outcome.port)):
                    yield name, outlets, meters, privileged
                    continue
                here = ((name, out.port),)
                is_privileged = outcome.queue == 1 or field(outcome.packet, "ip_dscp") in DSCPS
                used = meters + tuple((name, meter) for meter in outcome.meters) if outcome.meters else meters
                so_far = outlets + here, used, privileged + here if is_privileged else privileged
                if out.is_local:
                    yield out.peer, *so_far
                else:
                    moving.append((out.peer, outcome.packet | out.peer_port << port_shift, *so_far))


def _guaranteed(plan):
    return {
        (path.src, path.dst, path.dscp): tuple((hop.switch, hop.out_port) for hop in path.hops)
        for path in plan.paths
        if path.meter_kbps
    }
