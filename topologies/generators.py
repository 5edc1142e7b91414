"""Networks made from a few numbers."""

import re
from itertools import pairwise, permutations

from ..allocation import Explicit, Host, InputError, Link, Network, Switch, build_network
from ..allocation.limits import check_size
from ..allocation.model.graphs import degree_gravity

_TIGHT_BPS = 36 * 10**9
_MAX_TIGHT_LENGTH = 100


def generate(kind: str, arguments: str) -> Network:
    """The network `kind:arguments`, for a kind in `GENERATORS`."""
    numbers = [int(n) if re.fullmatch(r"\s*[0-9]{1,18}\s*", n) else -1 for n in arguments.split(",")]
    if min(numbers) >= 0:
        if kind == "ba" and len(numbers) in (2, 3):
            return barabasi_albert(*numbers)
        if kind == "tight" and len(numbers) == 1:
            return tight(*numbers)
    raise InputError(f"write {GENERATORS[kind]}")


GENERATORS = {
    "ba": "ba:N,M or ba:N,M,SEED with whole numbers, as in ba:16,2",
    "tight": "tight:N with a whole number, as in tight:4",
}


def barabasi_albert(nodes: int, attachment: int, seed: int = 1) -> Network:
    """The paper's random graph, with its degree-gravity capacities of 40 to 400 Gbps."""
    if not 1 <= attachment < nodes:
        raise InputError(
            f"each new switch links to M earlier ones, so M ({attachment}) must be at least 1 "
            f"and below N ({nodes})"
        )
    check_size(nodes, (nodes - attachment) * attachment)
    import networkx

    edges = list(networkx.barabasi_albert_graph(nodes, attachment, seed=seed).edges)
    links = [
        Link(f"s{a + 1}", f"s{b + 1}", capacity, capacity)
        for (a, b), capacity in zip(edges, degree_gravity(edges), strict=True)
    ]
    return build_network([Switch(f"s{n + 1}") for n in range(nodes)], links)


def tight(length: int) -> Network:
    """The graph of the paper's optimality proof, around a path s1 ... sN of `length` switches.

    Each switch on the path has a host and one attached switch, whose only pair allocations equal the
    divergent and convergent that they face. Row and column sums grow with the distance from the middle
    link, which leaves s<N // 2>. That switch is therefore the bottleneck of every path over the link: its
    pair allocations towards the link are used to 100%, and fill it. All other links have room to spare.
    """
    if not 2 <= length <= _MAX_TIGHT_LENGTH:
        raise InputError(f"the path must have 2 to {_MAX_TIGHT_LENGTH} switches, not {length}")
    middle = length // 2
    path = range(1, length + 1)
    total = {n: _TIGHT_BPS * (1 + max(middle - n, n - middle - 1)) for n in path}
    total |= {n + length: total[n] for n in path}
    interfaces = {n: [f"h{n}"] for n in total}
    links = []
    for a, b in (*pairwise(path), *((n, n + length) for n in path)):
        capacity = _TIGHT_BPS if (a, b) == (middle, middle + 1) else 2 * max(total[a], total[b])
        links.append(Link(f"s{a}", f"s{b}", capacity, capacity))
        interfaces[a].append(f"s{b}")
        interfaces[b].append(f"s{a}")
    switches = [
        Switch(f"s{n}", policy=Explicit(dict.fromkeys(permutations(names, 2), total[n] // (len(names) - 1))))
        for n, names in interfaces.items()
    ]
    return build_network(switches, links, [Host(f"h{n}", f"s{n}", 2 * total[n], 2 * total[n]) for n in total])
