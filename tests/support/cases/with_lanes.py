"""Networks with lanes."""

from dataclasses import replace
from itertools import permutations

from small_networks import MBPS, wired

from gmanet import Contract, InputError


def lane(src, dst, mbps, **more):
    return Contract(src, dst, int(mbps * MBPS), dedicated=True, **more)


def requiring(network, *contracts):
    return replace(network, paths=replace(network.paths, require=contracts))


def drained(network, *names):
    """Switches by name, and links such as "a-b"."""
    return replace(
        network,
        switches=[replace(each, drained=each.name in names) for each in network.switches],
        links=[replace(each, drained=f"{each.a}-{each.b}" in names) for each in network.links],
    )


def square(*contracts, **options):
    return wired("a-b b-c c-d d-a", require=contracts, **options)


def with_random_lanes(network, rng, tries=6, percents=(10, 25, 50, 50, 100), **more):
    """As many random lanes as fit, some of which take all of a link."""
    pairs = list(permutations(network.hosts, 2))
    for src, dst in rng.sample(pairs, min(tries, len(pairs))):
        rate_bps = min(src.up_bps, dst.down_bps) * rng.choice(percents) // 100
        contract = Contract(src.name, dst.name, max(rate_bps, 1), rng.random() < 0.6, dedicated=True, **more)
        larger = requiring(network, *network.paths.require, contract)
        try:
            assert larger.lanes
        except InputError:
            continue
        network = larger
    return network
