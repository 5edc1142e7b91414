"""One checker for every allocation algorithm, and the seeded networks that feed it. All in exact fractions.

An algorithm is a function from (network, route) to an allocation.
"""

import random
from collections import Counter
from dataclasses import replace
from itertools import combinations, product

from gmanet.allocation import Explicit, Hop, Host, Link, Switch, build_network
from gmanet.allocation.formulas import ALGORITHMS


def algorithm(name):
    return lambda network, route: ALGORITHMS[name]([network.exact_terms(hop) for hop in route])


def random_policy_network(seed, unit=1):
    """Three to five switches with lopsided policies, zeros and U-turns, and no capacity to spare."""
    rng = random.Random(seed)
    names = [f"s{n}" for n in range(rng.randint(3, 5))]
    edges = {(rng.choice(names[:n]), names[n]) for n in range(1, len(names))}
    edges = sorted(edges | {pair for pair in combinations(names, 2) if rng.random() < 0.4})
    hosts = {f"h{n}": switch for n, switch in enumerate([*names, rng.choice(names)])}
    entries = {}
    for name in names:
        peers = [a if b == name else b for a, b in edges if name in (a, b)]
        ports = peers + [host for host in hosts if hosts[host] == name]
        entries[name] = {
            (i, j): rng.randint(1, 9) * rng.choice((1, 1, 10, 100)) * unit
            for i, j in product(ports, ports)
            if rng.random() < (0.85 if i != j else 0.2 if i in peers else 0)
        }

    def row(switch, port):
        return sum(rate for (i, _), rate in entries[switch].items() if i == port) or unit

    def column(switch, port):
        return sum(rate for (_, j), rate in entries[switch].items() if j == port) or unit

    return build_network(
        [Switch(name, policy=Explicit(entries[name])) for name in names],
        [Link(a, b, max(column(a, b), row(b, a)), max(column(b, a), row(a, b))) for a, b in edges],
        [Host(host, switch, row(switch, host), column(switch, host)) for host, switch in hosts.items()],
    )


def walks(network, longest):
    """Every valid walk from a host to a host over at most `longest` switches, loops included."""
    stack = [((), host.switch, host.port) for host in network.hosts]
    while stack:
        route, switch, in_port = stack.pop()
        for out in network.interfaces[switch]:
            longer = (*route, Hop(switch, in_port, out.port))
            if not network.exact_terms(longer[-1]).pair:
                continue
            if out.is_local:
                yield longer
            elif len(longer) < longest:
                stack.append((longer, out.peer, out.peer_port))


def is_simple(route):
    return len({hop.switch for hop in route}) == len(route)


def pair_use(network, allocate, routes):
    """The share of each matrix entry that the routes take. A loop counts each time it passes."""
    taken = Counter()
    for route in routes:
        allocation = allocate(network, route)
        for hop in route:
            taken[hop] += allocation
    return {hop: total / network.exact_terms(hop).pair for hop, total in taken.items()}


def with_entry_raised(network, hop, by):
    """The network with one entry of an explicit policy raised. Capacities are not looked at."""
    cell = tuple(network.interface(hop.switch, port).name for port in (hop.in_port, hop.out_port))
    entries = network.switch_by_name[hop.switch].policy.entries_bps
    return _with_policies(network, {hop.switch: Explicit({**entries, cell: entries[cell] + by})})


def broken_properties(network, allocate, longest=6):
    """The names of the paper's requirements that `allocate` breaks on this network."""
    routes = list(walks(network, longest))
    simple = [route for route in routes if is_simple(route)]
    use = pair_use(network, allocate, routes)
    holds = {
        "pair over-allocation": all(share <= 1 for share in use.values()),
        "link over-allocation": _links_hold(network, use),
        "usability": all(allocate(network, route) > 0 for route in routes),
        "monotonicity": _is_monotonic(network, allocate, simple),
        "extensibility": all(
            allocate(network, route[:n]) >= allocate(network, route[: n + 1])
            for route in simple
            for n in range(1, len(route))
        ),
        "locality": all(
            allocate(_changed_elsewhere(network, route), route) == allocate(network, route)
            for route in simple[::4]
        ),
    }
    return {name for name, held in holds.items() if not held}


def _links_hold(network, use):
    entering, leaving = Counter(), Counter()
    for hop, share in use.items():
        entering[network.interface(hop.switch, hop.in_port)] += share * network.exact_terms(hop).pair
        leaving[network.interface(hop.switch, hop.out_port)] += share * network.exact_terms(hop).pair
    return all(load <= port.in_bps for port, load in entering.items()) and all(
        load <= port.out_bps for port, load in leaving.items()
    )


def _is_monotonic(network, allocate, routes):
    before = {route: allocate(network, route) for route in routes}
    for hop, by in product({hop for route in routes for hop in route}, (1, 1000)):
        raised = with_entry_raised(network, hop, by)
        if any(allocate(raised, route) < before[route] for route in routes if hop in route):
            return False
    return True


def _changed_elsewhere(network, route):
    on_path = {hop.switch for hop in route}
    others = (switch for switch in network.switches if switch.name not in on_path)
    return _with_policies(network, {switch.name: Explicit({}) for switch in others})


def _with_policies(network, policies):
    switches = (replace(s, policy=policies.get(s.name, s.policy)) for s in network.switches)
    return replace(network, switches=tuple(switches))


def allowed_turns(network):
    return {
        (switch, i, j)
        for switch, ports in network.interfaces.items()
        for i in range(len(ports))
        for j in range(len(ports))
        if i != j and network.matrix(switch).entry(i, j)
    }
