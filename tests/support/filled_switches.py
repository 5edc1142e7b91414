"""What the compiler and the rollout of a release put on switches, through nothing that the first one lacks.

Run as a script by a release, this prints the rules that tests/enforcement/released_rules/ holds.
`./run long release` checks that they came from there.
"""

import json
import random
from dataclasses import replace
from itertools import pairwise

from gmanet.allocation import Host, Link, PathOptions, Proportional, Switch, build_network, make_plan
from gmanet.enforcement import Compiler, Layout, Rollout, SwitchState
from gmanet.topologies import load_network


def ring(size, hosts, ports=None, **options):
    names = [f"s{n}" for n in range(size)]
    ends = zip(pairwise([*names, names[0]]), ports or [0] * size, strict=True)
    links = [Link(a, b, 10**7, 10**7, port, port and 3) for (a, b), port in ends]
    attached = [Host(f"h{n}", names[at], 10**7, 10**7) for n, at in enumerate(hosts)]
    return build_network([Switch(name) for name in names], links, attached, PathOptions(**options))


def restricted():
    network = load_network("ba:12,2").scaled(1e-3)
    hub = network.switches[0]
    closed = Proportional(no_transit=(tuple(i.name for i in network.interfaces[hub.name] if not i.is_local),))
    switches = [replace(hub, policy=closed), *network.switches[1:]]
    pairs = random.Random(1).sample(
        [(a.name, b.name) for a in network.hosts for b in network.hosts if a != b], 50
    )
    return build_network(switches, network.links, network.hosts, PathOptions(k=2, pairs=tuple(pairs)))


CASES = {
    "a mesh": lambda: (load_network("ba:24,2").scaled(1e-3), Layout()),
    "three paths, few meter ids": lambda: (
        load_network("ba:9,2").scaled(1e-3).with_paths(3),
        Layout(7, range(1, 40)),
    ),
    "paths too small for a meter": lambda: (load_network("ba:12,1").scaled(1e-6), Layout()),
    "no meters": lambda: (ring(5, [0, 0, 1, 3], k=2), Layout(meters=False)),
    "listed pairs and forbidden turns": lambda: (restricted(), Layout()),
    "relays": lambda: (ring(44, [0, 1, 17, 22, 22, 30], k=2), Layout()),
    "relays for best effort": lambda: (ring(40, [0, 18, 25], pairs=(("h1", "h0"),)), Layout()),
    "long port codes": lambda: (ring(8, range(8), [6, 7, 62, 63, 510, 511, 262655, 2**31]), Layout()),
}


def filled(compiler, layout, down):
    """Each switch's rules, by datapath id, after a first install while these links are down."""
    target = compiler.target(down)
    rollout = Rollout(target, layout)
    for dpid in target.switches:
        rollout.observed(dpid, SwitchState())
    return {dpid: SwitchState().after(changes) for dpid, changes in rollout.step(0)}


def situations(case):
    """For the whole network and for some failures: the compiler, its layout, and the links that are down."""
    network, layout = CASES[case]()
    layout = replace(layout, local_repair=True) if hasattr(layout, "local_repair") else layout
    compiler = Compiler(make_plan(network), layout)
    return [(compiler, layout, down) for down in ((), (1, 4))]


def as_json(states):
    """Every field of every flow, meter and group."""
    kinds = [kind for kind in ("flows", "meters", "groups") if hasattr(SwitchState(), kind)]
    return {dpid: [sorted(getattr(state, kind).values()) for kind in kinds] for dpid, state in states.items()}


if __name__ == "__main__":
    print(
        json.dumps({case: [as_json(filled(*situation)) for situation in situations(case)] for case in CASES})
    )
