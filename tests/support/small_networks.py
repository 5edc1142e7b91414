"""Small networks for the tests of enforcement and of the controller."""

from dataclasses import replace

from gmanet.allocation import Explicit, Host, Link, PathOptions, Switch, build_network

MBPS = 10**6


def wired(edges, hosts=None, k=1, policies=None, capacity=10 * MBPS, **options):
    """`edges` such as "a-b b-c", and `hosts` such as "x@a y@a". Without hosts, switch a has host ha."""
    ends = [edge.split("-") for edge in edges.split()]
    names = list(dict.fromkeys(name for pair in ends for name in pair))
    placed = [word.split("@") for word in hosts.split()] if hosts else [(f"h{name}", name) for name in names]
    switches = [Switch(name) for name in names]
    switches = [replace(s, policy=policies[s.name]) if s.name in (policies or {}) else s for s in switches]
    return build_network(
        switches,
        [Link(a, b, capacity, capacity) for a, b in ends],
        [Host(name, switch, capacity, capacity) for name, switch in placed],
        PathOptions(k, **options),
    )


def with_addresses(network, **addresses):
    """Hosts with addresses such as `x="10.0.0.1 2001:db8::1 10.1.0.0/16"`: IPv4, any IPv6, and prefixes."""
    hosts = []
    for host in network.hosts:
        address, *others = addresses.get(host.name, host.address).split()
        address6 = next((text for text in others if "/" not in text), "")
        prefixes = tuple(text for text in others if "/" in text)
        hosts.append(replace(host, address=address, address6=address6, prefixes=prefixes))
    return build_network(network.switches, network.links, hosts, network.paths)


def offices(edges="a-b b-c c-a", hosts="bank@a desk@a lab@b uplink@c", **options):
    """Prefixes inside prefixes, a second address, default routes, and one host without IPv6."""
    return with_addresses(
        wired(edges, hosts, **options),
        bank="10.0.0.1 2001:db8::1 10.1.0.0/16 10.1.2.128/25 2001:db8:1::/48",
        desk="10.0.0.2 10.0.0.50/32",
        lab="10.0.0.3 2001:db8::3 10.1.2.0/24 2001:db8:1:2::/64 2001:db8::50/128",
        uplink="10.0.0.254 2001:db8::fe 0.0.0.0/0 ::/0",
    )


def chain(length, hosts=None):
    return wired(" ".join(f"s{n}-s{n + 1}" for n in range(1, length)), hosts or f"x@s1 y@s{length}")


def funnel(a_mbps, b_mbps, c_mbps=10):
    """ha and hb share the link from m to z as given. hc reaches hd over a link of their own."""
    policies = {
        "a": {("ha", "m"): 10},
        "b": {("hb", "m"): 10},
        "m": {("a", "z"): a_mbps, ("b", "z"): b_mbps},
        "z": {("m", "hz"): 10},
        "c": {("hc", "d"): c_mbps},
        "d": {("c", "hd"): 10},
    }
    explicit = {name: Explicit({k: v * MBPS for k, v in rows.items()}) for name, rows in policies.items()}
    return wired("a-m b-m m-z c-d", "ha@a hb@b hz@z hc@c hd@d", policies=explicit)


def with_random_policies(network, rng, least_bps=0):
    """Sparse policies that fill their links, so that two of them together would over-allocate.

    With `least_bps`, every turn gets that much first.
    """
    switches = []
    for switch in network.switches:
        interfaces = network.interfaces[switch.name]
        rows = {i.name: i.in_bps - least_bps * (len(interfaces) - 1) for i in interfaces}
        columns = {i.name: i.out_bps - least_bps * (len(interfaces) - 1) for i in interfaces}
        cells = [(a, b) for a in rows for b in columns if a != b]
        entries = {}
        for a, b in rng.sample(cells, len(cells)):
            entries[a, b] = min(rows[a], columns[b]) * rng.choice((0, 50, 90, 100, 100)) // 100
            rows[a] -= entries[a, b]
            columns[b] -= entries[a, b]
            entries[a, b] += least_bps
        switches.append(replace(switch, policy=Explicit(entries)))
    return replace(network, switches=tuple(switches))


def bunching(feeders=4, kbps=2000, **options):
    """Each feeder link carries a path to `target` and one to a side host, whose burst bunches the first."""
    rate, share = 1000 * kbps, 1000 * (kbps // feeders)
    hub = {}
    switches, links, hosts = [], [], [Host("target", "hub", rate, rate)]
    for n in range(feeders):
        hub |= {(f"edge{n}", "target"): share, (f"edge{n}", f"side{n}"): rate - share}
        switches.append(Switch(f"edge{n}", policy=Explicit({(f"sender{n}", "hub"): rate})))
        links.append(Link(f"edge{n}", "hub", rate, rate))
        hosts += [Host(f"sender{n}", f"edge{n}", 20 * rate, 20 * rate), Host(f"side{n}", "hub", rate, rate)]
    return build_network(
        [*switches, Switch("hub", policy=Explicit(hub))], links, hosts, PathOptions(**options)
    )


def one_way_ring(size, transit, capacity=10 * MBPS, **options):
    """A ring that carries guarantees one way round, with the share `transit` of each link passing through."""
    names = [f"s{n}" for n in range(size)]
    through = int(capacity * transit)
    switches = []
    for n, name in enumerate(names):
        before, after, host = names[n - 1], names[(n + 1) % size], f"h{n}"
        entries = {
            (before, after): through,
            (host, after): capacity - through,
            (before, host): capacity - through,
        }
        switches.append(Switch(name, policy=Explicit(entries)))
    links = [Link(names[n - 1], name, capacity, capacity) for n, name in enumerate(names)]
    hosts = [Host(f"h{n}", name, capacity, capacity) for n, name in enumerate(names)]
    return build_network(switches, links, hosts, PathOptions(**options))


def data_centres_and_branches():
    """Two hosts that are a hundred times as fast as six others, so that no one scale suits all paths."""
    fast, slow = 100_000 * MBPS, 1000 * MBPS
    hosts = [Host(f"centre{n}", f"s{n}", fast, fast) for n in (0, 1)]
    hosts += [Host(f"branch{n}", f"s{n % 2}", slow, slow) for n in range(6)]
    return build_network([Switch("s0"), Switch("s1")], [Link("s0", "s1", fast, fast)], hosts)
