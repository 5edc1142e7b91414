"""The networks of a script, from a few words each.

Cables: `a-b b-c`, with `hosts=ac` for hosts on some switches only, `ports=600` for high port numbers, which
make long route headers, and `repair` for local repair. Switch a has the host ha. All links have 100 Mbps.

A file: `abc=90` gives each turn of the route a, b, c 90 Mbps, and `others=1` all turns 1 Mbps more. Or
`random=7` gives sparse policies that fill their links, and `dense=7` the same with a little for every turn.
`greedy=7` gives a few random routes most of each link that they cross. With none of these, the policies are
the default ones.

`k=2` asks for two paths, `dscp=47` gives the first the other code point, and `without=b`, `without=hb` or
`without=a-b` leaves a switch, a host or a link out. `drain=b` and `drain=a-b` drain one.

`lanes=7` adds some random lanes, and `lanes=7+50` the same ones with each rate cut to 50%. With
`express=3`, some of them become express lanes, or run beside their pair's paths, or both.
"""

import random
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import permutations

from small_networks import MBPS, wired, with_random_policies
from with_lanes import drained, requiring, with_random_lanes

from gmanet.allocation import Explicit, InputError, build_network, make_plan
from gmanet.allocation.model.building.assembly import check_network
from gmanet.controller.network_source import Config
from gmanet.enforcement import Compiler, Layout

_KINDS_OF_LANE = {}, {"delay_s": 60}, {"delay_s": 60}, {"delay_s": 60, "dscp": 34}, {"dscp": 34}


def _options(words):
    return dict(word.split("=") for word in words if "=" in word)


@cache
def cabled(words):
    """The whole network, and the layout."""
    options, edges = _options(words), [word for word in words if "-" in word]
    hosts = " ".join(f"h{name}@{name}" for name in options.get("hosts", ""))
    network = wired(" ".join(edges), hosts, capacity=100 * MBPS)
    more = int(options.get("ports", 0))
    links = [replace(link, a_port=link.a_port + more, b_port=link.b_port + more) for link in network.links]
    return build_network(network.switches, links, network.hosts), Layout(local_repair="repair" in words)


@cache
def config(cables, words):
    (whole, layout), options = cabled(cables), _options(words)
    out, k, dscp = options.pop("without", ""), int(options.pop("k", 1)), int(options.pop("dscp", 46))
    lanes, express, drain = (options.pop(key, "") for key in ("lanes", "express", "drain"))
    network = build_network(
        [switch for switch in whole.switches if switch.name != out],
        [link for link in whole.links if out not in (link.a, link.b, f"{link.a}-{link.b}")],
        [host for host in whole.hosts if out not in (host.switch, host.name)],
        replace(whole.paths, k=k, dscp=(dscp, 46 + 47 - dscp)),
    )
    if "random" in options:
        network = with_random_policies(network, random.Random(options["random"]))
    elif "dense" in options:
        network = with_random_policies(network, random.Random(options["dense"]), 2 * MBPS)
    elif "greedy" in options:
        network = _with_routes(network, _greedy_routes(network, random.Random(options["greedy"])), 2 * MBPS)
    elif options:
        others = int(options.pop("others", 0)) * MBPS
        routes = {_named_route(route): int(mbps) * MBPS for route, mbps in options.items()}
        network = _with_routes(network, routes, others)
    if lanes:
        network = _with_lanes(network, whole, express, *map(int, lanes.split("+")))
    network = drained(network, drain) if drain else network
    return Config(Compiler(make_plan(network), layout), " ".join(words))


def _with_lanes(network, whole, express, seed, percent=100):
    """Those of the whole network's lanes that this one has room for, wherever it routes them."""
    rng = random.Random(express)
    for contract in with_random_lanes(whole, random.Random(seed)).paths.require:
        kind = rng.choice(_KINDS_OF_LANE) if express else {}
        scaled = replace(contract, rate_bps=contract.rate_bps * percent // 100, **kind)
        more = requiring(network, *network.paths.require, scaled)
        with suppress(InputError):
            check_network(more)
            network = more if more.lanes else network
    return network


def _named_route(switches):
    stops = [f"h{switches[0]}", *switches, f"h{switches[-1]}"]
    return tuple(zip(switches, stops, stops[2:], strict=False))


def _greedy_routes(network, rng):
    paths, taken, routes = list(make_plan(network.with_paths(2)).paths), set(), {}
    for path in rng.sample(paths, len(paths)):
        ends = {(hop.switch, side, hop[side]) for hop in path.hops for side in (1, 2)}
        if ends.isdisjoint(taken):
            taken |= ends
            turns = (
                (name, *(network.interface(name, port).name for port in ports)) for name, *ports in path.hops
            )
            routes[tuple(turns)] = 90 * MBPS
    return routes


def _with_routes(network, routes, others):
    """Each route is its turns: a switch, and the interfaces in and out."""
    entries = {
        name: dict.fromkeys(permutations((out.name for out in interfaces), 2), others)
        for name, interfaces in network.interfaces.items()
    }
    for turns, rate in routes.items():
        for name, *turn in turns:
            entries[name][tuple(turn)] += rate
    return replace(
        network,
        switches=tuple(replace(each, policy=Explicit(entries[each.name])) for each in network.switches),
    )
