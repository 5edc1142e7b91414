"""The links on which a switch that was never read may admit too much, against a list of all its routes."""

import random
from dataclasses import replace

from small_networks import wired, with_random_policies

from gmanet.allocation import Hop
from gmanet.allocation.model import outlets
from gmanet.allocation.table.meters import allocate_route
from gmanet.enforcement.rollout.excess import possible_excess

SHAPES = ("a-b b-c b-d d-e", "a-b b-c c-a c-d d-e", "a-b a-b b-c c-d d-a", "a-b b-c c-d d-a a-c b-d")


def routes(network, switch, in_port, so_far=()):
    for out in network.interfaces[switch]:
        hops = (*so_far, Hop(switch, in_port, out.port))
        if out.port == in_port or not network.terms(hops[-1]).pair:
            continue
        if out.is_local:
            yield hops
        elif all(hop.switch != out.peer for hop in hops):
            yield from routes(network, out.peer, out.peer_port, hops)


def kbps(network, hops):
    return all(network.terms(hop).pair for hop in hops) and allocate_route(network, hops).meter_kbps


def test_every_route_that_a_changed_policy_lowers_is_covered():
    lowered = unaffected = 0
    for seed in range(300):
        rng = random.Random(seed)
        cabled = wired(rng.choice(SHAPES))
        before, other = (with_random_policies(cabled, rng) for _ in range(2))
        switches, changed = list(before.switches), rng.randrange(len(before.switches))
        switches[changed] = other.switches[changed]
        after, host = replace(before, switches=tuple(switches)), rng.choice(cabled.hosts)
        found = possible_excess(after, {host.switch}, before)[host.switch]
        unaffected += not found
        for hops in routes(before, host.switch, host.port):
            if kbps(after, hops) < kbps(before, hops):
                lowered += 1
                assert found.issuperset(outlets(hops)), seed
    assert lowered > 50
    assert unaffected
