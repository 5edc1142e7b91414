"""The networks of a script, from a few words each.

Cables: `a-b b-c`, with `hosts=ac` for hosts on some switches only, `ports=600` for high port numbers, which
make long route headers, and `repair` for local repair. Switch a has the host ha. All links have 100 Mbps.

A file: `abc=90` gives each turn of the route a, b, c 90 Mbps, and `others=1` all turns 1 Mbps more. Or
`random=7` gives sparse policies that fill their links. With neither, the policies are the default ones.
`k=2` asks for two paths, `dscp=47` gives the first the other code point, and `without=b`, `without=hb` or
`without=a-b` leaves a switch, a host or a link out.
"""

import random
from collections import Counter, defaultdict
from dataclasses import replace
from functools import cache
from itertools import permutations

from small_networks import MBPS, wired, with_random_policies

from gmanet.allocation import Explicit, build_network, make_plan
from gmanet.controller.network_source import Config
from gmanet.enforcement import Compiler, Layout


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
    network = build_network(
        [switch for switch in whole.switches if switch.name != out],
        [link for link in whole.links if out not in (link.a, link.b, f"{link.a}-{link.b}")],
        [host for host in whole.hosts if out not in (host.switch, host.name)],
        replace(whole.paths, k=k, dscp=(dscp, 46 + 47 - dscp)),
    )
    if "random" in options:
        network = with_random_policies(network, random.Random(options["random"]))
    elif options:
        network = _with_routes(network, {route: int(mbps) * MBPS for route, mbps in options.items()})
    return Config(Compiler(make_plan(network), layout), " ".join(words))


def _with_routes(network, rates):
    entries, others = defaultdict(Counter), rates.pop("others", 0)
    for name, interfaces in network.interfaces.items():
        entries[name].update(dict.fromkeys(permutations((out.name for out in interfaces), 2), others))
    for route, rate in rates.items():
        stops = [f"h{route[0]}", *route, f"h{route[-1]}"]
        for before, name, after in zip(stops, stops[1:], stops[2:], strict=False):
            entries[name][before, after] += rate
    switches = [replace(switch, policy=Explicit(dict(entries[switch.name]))) for switch in network.switches]
    return replace(network, switches=tuple(switches))
