"""The soak's faults, drawn from a seed, and the paths that they touch. Nothing here looks at a lab.

Faults come in episodes of twelve that overlap: one to the controllers, six to the network or its file, and
five that must cost no frame. More at once would leave few paths untouched, and so little to judge.
"""

import random
from dataclasses import dataclass, replace
from itertools import cycle

from gmanet import make_plan
from gmanet.allocation.model.network import connected_parts
from gmanet.harness.results import slot
from gmanet.harness.scenarios.disruption import by_slot
from gmanet.harness.scenarios.failures.link_failure import crosses
from gmanet.harness.scenarios.reload import with_entry_lowered

TO_CONTROLLERS = ("killed leader", "frozen leader", "no controller")
TO_NETWORK = ("cut", "silent link", "reboot", "emptied switch", "tampering", "removed switch", "reload")
HARMLESS = (*["lost connection"] * 3, *["idle HTTP"] * 2, "lost etcd")
KINDS = tuple(dict.fromkeys((*TO_CONTROLLERS, *TO_NETWORK, *HARMLESS)))
TAMPERINGS = ("meter deleted", "meter lowered", "paths deleted", "transit deleted", "groups deleted")


@dataclass(frozen=True)
class Fault:
    """`target` is a link's index, a switch or a hop. `detail` is a way to tamper or a reload's factor."""

    kind: str
    start_s: float
    end_s: float
    target: object = None
    detail: object = None


def episodes(plan, seed, count):
    """Lists of faults, `count` faults in all."""
    chance, to_controllers = random.Random(seed), cycle(TO_CONTROLLERS)
    while count > 0:
        kinds = [next(to_controllers), *chance.sample(TO_NETWORK, 6), *chance.sample(HARMLESS, 5)][:count]
        count -= len(kinds)
        yield [_draw(plan, chance, kind) for kind in kinds]


def _draw(plan, chance, kind):
    network = plan.network
    if kind in TO_CONTROLLERS:
        # Mostly longer than the lease of 3 s, so that the standby takes over among the other faults.
        start_s = chance.uniform(0, 0.7)
        return Fault(kind, start_s, start_s + chance.uniform(2.5, 4.5))
    start_s = chance.uniform(0, 3)
    fault = Fault(kind, start_s, start_s + chance.uniform(0.3, 2.5))
    switches = list(network.switch_by_name)
    match kind:
        case "cut" | "silent link":
            return replace(fault, target=chance.randrange(len(network.links)))
        case "reboot" | "emptied switch" | "lost connection":
            return replace(fault, target=chance.choice(switches))
        case "tampering":
            return replace(fault, target=chance.choice(switches), detail=chance.choice(TAMPERINGS))
        case "removed switch":
            spare = [name for name in switches if len(connected_parts(_without(network, name))) == 1]
            return replace(fault, target=chance.choice(spare))
        case "reload":
            hop = chance.choice(chance.choice(plan.paths).hops)
            return replace(fault, target=hop, detail=chance.randint(2, 8) / 10)
    return fault


def events(faults):
    """Each start and end in order of time, as the time, the fault and the faults in force afterwards."""
    moments = [(at_s, fault) for fault in faults for at_s in (fault.start_s, fault.end_s)]
    for at_s, fault in sorted(moments, key=lambda pair: pair[0]):
        yield at_s, fault, [each for each in faults if each.start_s <= at_s < each.end_s]


def file_under(network, faults):
    """What the network file says while these faults are in force."""
    for fault in faults:
        if fault.kind == "removed switch":
            network = _without(network, fault.target)
    for fault in faults:
        if fault.kind == "reload":
            hop = fault.target
            if {hop.in_port, hop.out_port} <= set(network.port_index.get(hop.switch, ())):
                network = with_entry_lowered(network, hop, fault.detail)
    return network


def _without(network, switch):
    return replace(
        network,
        switches=tuple(each for each in network.switches if each.name != switch),
        hosts=tuple(host for host in network.hosts if host.switch != switch),
        links=tuple(link for link in network.links if switch not in (link.a, link.b)),
    )


def touched(plan, faults):
    """The slots of the paths that may lose frames in this episode.

    Those cross a broken link or a switch that lost rules, or some version of the file gives them another
    route or a lower meter. A path whose meter is only raised is not touched.
    """
    found = {slot(path) for path in plan.paths if any(_hits(plan, fault, path) for fault in faults)}
    for _, fault, in_force in events(faults):
        if fault.kind in ("reload", "removed switch"):
            planned = by_slot(make_plan(file_under(plan.network, in_force)))
            for key, path in by_slot(plan).items():
                new = planned.get(key)
                if not new or new.hops != path.hops or new.meter_kbps < path.meter_kbps:
                    found.add(key)
    return found


def _hits(plan, fault, path):
    if fault.kind in ("cut", "silent link"):
        return crosses(plan, path, fault.target)
    if fault.detail in ("meter deleted", "meter lowered", "paths deleted"):
        return path.switches[0] == fault.target
    return fault.kind in ("reboot", "emptied switch", "tampering") and fault.target in path.switches
