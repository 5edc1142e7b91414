"""Awkward networks for path selection, and the selection by brute force in exact fractions."""

import random
from dataclasses import replace
from itertools import permutations

import networkx

from gmanet.allocation import Explicit, Hop, Host, Link, Switch, build_network, gma

MBPS = 10**6


def network_of(graph, capacity=lambda: 10 * MBPS):
    """A networkx graph with one host on every switch: node n is s<n> with h<n>."""
    graph = networkx.convert_node_labels_to_integers(graph, ordering="sorted")
    return build_network(
        [Switch(f"s{n}") for n in graph],
        [Link(f"s{a}", f"s{b}", capacity(), capacity()) for a, b in graph.edges],
        [Host(f"h{n}", f"s{n}", 10 * MBPS, 10 * MBPS) for n in graph],
    )


def with_policies(network, weight, switches=None):
    """Explicit policies: `weight(switch, from, to)`, up to 4, in steps that no capacity can fall short of."""

    def policy(switch):
        names = [interface.name for interface in network.interfaces[switch]]
        step = MBPS // (4 * len(names) or 1)
        return Explicit({(a, b): step * weight(switch, a, b) for a in names for b in names})

    return replace(
        network,
        switches=tuple(
            replace(s, policy=policy(s.name)) if switches is None or s.name in switches else s
            for s in network.switches
        ),
    )


def awkward_network(seed, most_switches=8):
    """Trees, bridges, parallel links, islands, no or several hosts, mixed policies, zeros, and many ties."""
    rng = random.Random(seed)
    names = [f"s{n}" for n in range(rng.randint(2, most_switches))]
    rates = rng.choice([[10], [10, 20], range(1, 100)])

    def rate():
        return rng.choice(rates) * MBPS

    ends = [(name, rng.choice(names[:n])) for n, name in enumerate(names) if n and rng.random() < 0.93]
    ends += [rng.sample(names, 2) for _ in range(rng.choice([0, 1, 2, len(names), len(names) + 3]))]
    rng.shuffle(ends)
    homes = [name for name in names for _ in range(rng.choice([0, 1, 1, 1, 2]))] + names[:1]
    network = build_network(
        [Switch(name) for name in names],
        [Link(a, b, rate(), rate(), name=f"l{n}") for n, (a, b) in enumerate(ends)],
        [Host(f"h{n}", home, rate(), rate()) for n, home in enumerate(homes)],
    )
    weights = rng.choice([[1], [1, 2, 3, 4], [0, 1, 1, 1], [0, 0, 1, 2, 4]])
    explicit = rng.sample(names, rng.choice([0, len(names) // 2, len(names)]))
    return with_policies(network, lambda *_: rng.choice(weights), explicit)


def host_pairs(network):
    return list(permutations((host.name for host in network.hosts), 2))


def brute_force(network, src, dst, k, avoid=()):
    """Every allowed simple path, sorted by the documented order; the first k."""

    def routes(so_far, switch, in_port):
        for out in network.interfaces[switch]:
            route = (*so_far, Hop(switch, in_port, out.port))
            if not network.exact_terms(route[-1]).pair:
                continue
            if out.is_local:
                if out.peer == dst:
                    yield route
            elif out.link not in avoid and all(hop.switch != out.peer for hop in route):
                yield from routes(route, out.peer, out.peer_port)

    def order(route):
        allocation = gma([network.exact_terms(hop) for hop in route])
        links = [network.links[network.interface(hop.switch, hop.out_port).link] for hop in route[:-1]]
        metric = network.paths.metric
        length = sum(link.delay_s if metric == "delay" else link.cost for link in links) * (metric != "hops")
        return length, len(route), -allocation, [hop.in_port for hop in reversed(route)]

    host = network.host_by_name[src]
    return sorted(routes((), host.switch, host.port), key=order)[:k]


def mesh_with_long_way_round(side=7, detour=30):
    """h0 reaches its neighbour h1, a corner of a grid, directly or by a long chain to the far corner."""
    graph = networkx.path_graph(2)
    grid = networkx.convert_node_labels_to_integers(networkx.grid_2d_graph(side, side), 1)
    graph.add_edges_from(grid.edges)
    networkx.add_path(graph, [*range(side * side, side * side + detour), 0])
    return network_of(graph)


def grid_behind_a_loop(side=7):
    """From h0, s1 allows no way into the grid but a loop through s2 and s3, so no simple path leads there."""
    graph = networkx.Graph([(0, 1), (1, 2), (2, 3), (3, 1), (1, 4), (3, 5), (0, 2)])
    graph.add_edges_from(
        networkx.convert_node_labels_to_integers(networkx.grid_2d_graph(side, side), 4).edges
    )
    forbidden = {("s1", "s0", "s4"), ("s3", "s1", "s5"), ("s3", "s2", "s5"), ("s0", "h0", "s2")}
    return with_policies(network_of(graph), lambda *turn: int(turn not in forbidden), ["s0", "s1", "s3"])
