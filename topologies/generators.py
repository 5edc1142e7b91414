"""Networks made from a few numbers."""

import re
from collections.abc import Callable, Iterable
from inspect import signature
from itertools import pairwise, permutations, product

from ..allocation import Explicit, Host, InputError, Link, Network, PathOptions, Switch, build_network
from ..allocation.limits import check_size
from ..allocation.model.graphs import degree_gravity

_UNIFORM_BPS = 10 * 10**9
_TIGHT_BPS = 36 * 10**9
_MAX_TIGHT_LENGTH = 100


def generate(kind: str, arguments: str) -> Network:
    """The network `kind:arguments`, for a kind in `GENERATORS`."""
    numbers = [int(n) if re.fullmatch(r"\s*[0-9]{1,18}\s*", n) else -1 for n in arguments.split(",")]
    make = _MAKERS[kind]
    parameters = signature(make).parameters.values()
    required = sum(parameter.default is parameter.empty for parameter in parameters)
    if min(numbers) < 0 or not required <= len(numbers) <= len(parameters):
        raise InputError(f"write {GENERATORS[kind]}")
    return make(*numbers)


GENERATORS = {
    "ba": "ba:N,M or ba:N,M,SEED with whole numbers, as in ba:16,2",
    "tight": "tight:N with a whole number, as in tight:4",
    "fat-tree": "fat-tree:K with an even number, as in fat-tree:4",
    "leaf-spine": "leaf-spine:LEAVES,SPINES,HOSTS_PER_LEAF with whole numbers, as in leaf-spine:6,4,4",
    "ring": "ring:N with a whole number, as in ring:8",
    "dumbbell": "dumbbell:N with the number of hosts on each side, as in dumbbell:2",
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


def fat_tree(k: int) -> Network:
    """The fat-tree of switches with `k` ports: `k` pods of edge and aggregation switches, under a core."""
    if k < 2 or k % 2:
        raise InputError(f"K is the number of ports of a switch, and must be even and at least 2, not {k}")
    half = k // 2
    check_size(5 * half**2, k * k * half, k * half**2)
    pods = range(0, k * half, half)
    ends = [(f"e{pod + e + 1}", f"a{pod + a + 1}") for pod in pods for e in range(half) for a in range(half)]
    ends += [(f"a{pod + c // half + 1}", f"c{c + 1}") for pod in pods for c in range(half**2)]
    edges = _numbered("e", k * half)
    return _uniform([*edges, *_numbered("a", k * half), *_numbered("c", half**2)], ends, edges, half)


def leaf_spine(leaves: int, spines: int, hosts_per_leaf: int) -> Network:
    """Every leaf linked to every spine."""
    if not (leaves and spines and hosts_per_leaf):
        raise InputError("LEAVES, SPINES and HOSTS_PER_LEAF must each be at least 1")
    check_size(leaves + spines, leaves * spines, leaves * hosts_per_leaf)
    lower, upper = _numbered("leaf", leaves), _numbered("spine", spines)
    return _uniform([*lower, *upper], product(lower, upper), lower, hosts_per_leaf)


def ring(size: int) -> Network:
    """Switches in a circle, with a host on each."""
    if size < 3:
        raise InputError(f"a ring needs at least 3 switches, not {size}")
    check_size(size, size)
    names = _numbered("s", size)
    return _uniform(names, pairwise([*names, names[0]]), names, 1)


def dumbbell(hosts_per_side: int) -> Network:
    """Two switches and one link, which all traffic between the sides shares."""
    if not hosts_per_side:
        raise InputError("a dumbbell needs at least 1 host on each side")
    check_size(2, 1, 2 * hosts_per_side)
    return _uniform(["left", "right"], [("left", "right")], ["left", "right"], hosts_per_side)


def _numbered(stem: str, count: int) -> list[str]:
    return [f"{stem}{n + 1}" for n in range(count)]


def _uniform(names: list[str], ends: Iterable[tuple[str, str]], homes: list[str], hosts_each: int) -> Network:
    """A network of equal links that spreads its ties, with hosts h1, h2 and so on at `homes`."""
    rates = _UNIFORM_BPS, _UNIFORM_BPS
    hosts = [Host(f"h{n + 1}", homes[n // hosts_each], *rates) for n in range(len(homes) * hosts_each)]
    links = [Link(a, b, *rates) for a, b in ends]
    return build_network(list(map(Switch, names)), links, hosts, PathOptions(ties="spread"))


_MAKERS: dict[str, Callable[..., Network]] = {
    "ba": barabasi_albert,
    "tight": tight,
    "fat-tree": fat_tree,
    "leaf-spine": leaf_spine,
    "ring": ring,
    "dumbbell": dumbbell,
}


def with_seed(source: str, seed: int) -> str:
    """The name of one draw of a random network. Any other name, or one with a seed, stays as it is."""
    return f"{source},{seed}" if re.fullmatch(r"(?i)ba:[^,]*,[^,]*", source) else source
