"""The bounds against a simulator: no backlog or delay exceeds them, and they are not merely large."""

import random
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction

import pytest
from frame_simulator import FRAME_BYTES, greedy, simulate
from small_networks import MBPS, bunching, one_way_ring, wired, with_random_policies
from with_lanes import lane, with_random_lanes

from gmanet import Host, Link, PathOptions, Switch, build_network, make_plan, reroute
from gmanet.harness.audit.buffers import buffer_faults


def random_network(rng):
    options = {"burst_s": rng.choice([Fraction(1, 100), Fraction(1, 10), Fraction(1, 2)])}
    if (shape := rng.choice(["tree", "mesh", "ring", "one way"])) == "one way":
        return one_way_ring(rng.randint(3, 8), rng.choice([0.3, 0.6, 0.8]), 2 * MBPS, **options)
    size = rng.randint(3, 7)
    ends = [(n, n - 1 if shape == "ring" else rng.randrange(n)) for n in range(1, size)]
    ends += {"tree": [], "ring": [(0, size - 1)], "mesh": [rng.sample(range(size), 2) for _ in range(3)]}[
        shape
    ]

    def capacity():
        return rng.choice([1, 2, 2, 8]) * MBPS // 2

    links = [Link(f"s{a}", f"s{b}", capacity(), capacity(), delay_s=rng.choice([0, 0.03])) for a, b in ends]
    hosts = [Host(f"h{n}", f"s{n % size}", capacity(), capacity()) for n in range(size + 2)]
    switches = [Switch(f"s{n}") for n in range(size)]
    network = build_network(switches, links, hosts, PathOptions(rng.choice([1, 1, 2]), **options))
    return with_random_policies(network, rng) if rng.random() < 0.5 else network


def random_senders(plan, rng):
    """Greedy spells with pauses between, on a coarse grid so that they meet. Often a link fails meanwhile."""
    step_s = float(plan.burst_s) * rng.choice([0.3, 1])
    cut_s = step_s * rng.randint(1, 8)
    later = reroute(plan, {rng.randrange(len(plan.network.links))}) if rng.random() < 0.6 else plan
    before, after = set(plan.paths), set(later.paths)
    senders = []
    for path in dict.fromkeys((*plan.paths, *later.paths)):
        if path.meter_kbps:
            edges = sorted(step_s * rng.randint(0, 10) for _ in range(2 * rng.randint(1, 2)))
            first, last = 0 if path in before else cut_s, 10 * step_s if path in after else cut_s
            spells = [
                (max(first, start), min(last, end))
                for start, end in zip(edges[::2], edges[1::2], strict=True)
            ]
            full = plan.network.mtu + 14
            size = rng.choice([full, full, rng.randint(500, full)])
            senders.append((path, size, list(greedy(path, spells, size))))
    return senders


def worst_shares(plan, senders, rng):
    """The largest share of its buffer that a port used, and of its bound that a path's frame took."""
    backlogs, delays = simulate(plan, senders, rng)
    return (
        max(backlogs[link.outlet] / link.buffer_bytes for link in plan.links if link.port),
        max((delay_s / plan.delay_bound_s(path) for path, delay_s in delays.items()), default=0),
    )


@pytest.mark.parametrize(("seed", "mtu"), [*((seed, 1500) for seed in range(6)), (6, 9000), (7, 9000)])
def test_no_backlog_or_delay_exceeds_its_bound(seed, mtu):
    rng = random.Random(seed)
    shares = []
    for _ in range(20):
        plan = make_plan(replace(random_network(rng), mtu=mtu))
        assert all(link.proven for link in plan.links)
        shares += [worst_shares(plan, random_senders(plan, rng), rng) for _ in range(3)]
    backlog, delay = map(max, zip(*shares, strict=True))
    assert 0.8 < backlog <= 1
    assert 0.5 < delay <= 1


def switching_senders(plan, rng):
    """As `random_senders`, and each lane's one meter feeds its two routes in turn."""
    senders = [sender for sender in random_senders(plan, rng) if not sender[0].dedicated]
    step_s = float(plan.burst_s)
    for each in plan.network.lanes:
        [path] = (p for p in plan.between(each.contract.src, each.contract.dst) if p.rank == each.rank)
        start_s, turn_s = sorted(step_s * rng.randint(0, 8) for _ in range(2))
        times = list(greedy(path, [(start_s, 10 * step_s)], FRAME_BYTES)) if path.meter_kbps else []
        first, then = (replace(path, hops=each.routes[n]) for n in rng.sample([0, -1], 2))
        senders += [(first, FRAME_BYTES, [at for at in times if at < turn_s])]
        senders += [(then, FRAME_BYTES, [at for at in times if at >= turn_s])]
    return senders


@pytest.mark.parametrize("seed", range(3))
def test_the_bounds_hold_while_lanes_change_routes(seed):
    rng = random.Random(seed)
    shares = []
    for _ in range(20):
        plan = make_plan(with_random_lanes(random_network(rng), rng))
        assert not list(buffer_faults(plan))
        if all(link.proven for link in plan.links):
            shares += [worst_shares(plan, switching_senders(plan, rng), rng) for _ in range(3)]
    backlog, delay = map(max, zip(*shares, strict=True))
    assert len(shares) > 45
    assert 0.6 < backlog <= 1
    assert 0.5 < delay <= 1


@pytest.mark.parametrize("seed", range(3))
def test_neither_class_exceeds_its_bounds(seed):
    rng, shares = random.Random(seed), defaultdict(list)
    for _ in range(15):
        network = with_random_lanes(random_network(rng), rng, 2)
        network = with_random_lanes(network, rng, 8, (5, 10, 30), dscp=34, delay_s=Fraction(10))
        express_burst_s, lateness_s = (Fraction(rng.choice(ms), 1000) for ms in ([5, 100], [1, 30]))
        options = replace(network.paths, express_burst_s=express_burst_s, express_lateness_s=lateness_s)
        plan = make_plan(replace(network, paths=options))
        assert not list(buffer_faults(plan))
        links = {link.outlet: link for link in plan.links if link.proven and link.express}
        for _ in range(4 * (len(links) == len(plan.links))):
            backlogs, delays = simulate(plan, switching_senders(plan, rng), rng)
            for (outlet, express), size in backlogs.items():
                shares["backlog", express].append(
                    size / (links[outlet].express if express else links[outlet]).buffer_bytes
                )
            for path, delay_s in delays.items():
                shares["delay", path.express].append(delay_s / plan.delay_bound_s(path))
    assert len(shares) == 4
    assert all(0.4 < max(found) <= 1 for found in shares.values()), {
        key: max(found) for key, found in shares.items()
    }


def test_a_change_to_a_quicker_route_fills_the_last_queue():
    network = wired("a-b b-c c-a", "x@a y@b", require=[lane("x", "y", 10, protect=True)], pairs=[])
    plan = make_plan(replace(network, links=[replace(k, delay_s=0.2 * (k.a != "a")) for k in network.links]))
    [path] = plan.paths
    times, slow = (
        list(greedy(path, [(0, 2)], FRAME_BYTES)),
        replace(path, hops=plan.network.lanes[0].routes[1]),
    )
    senders = [(slow, FRAME_BYTES, times[:1000]), (path, FRAME_BYTES, times[1000:])]
    backlogs, _ = simulate(plan, senders, random.Random(0))
    [last] = (link for link in plan.links if link.target == "y")
    assert 0.4 * 10 * MBPS / 8 < backlogs[last.outlet] <= last.buffer_bytes


def bunching_senders(plan, pause_s):
    """The side paths spend their buckets. The others pace until the pause, and then spend theirs."""
    senders = []
    for path in plan.paths:
        if path.dst == "target":
            gap_s = FRAME_BYTES / (125 * path.meter_kbps)
            paced = [n * gap_s for n in range(int(pause_s / gap_s))]
            senders.append((path, FRAME_BYTES, [*paced, *greedy(path, [(pause_s, pause_s)], FRAME_BYTES)]))
        else:
            senders.insert(0, (path, FRAME_BYTES, list(greedy(path, [(0, pause_s / 4)], FRAME_BYTES))))
    return senders


def test_bunching_comes_within_a_factor_of_two():
    plan = make_plan(bunching(burst_s=1))
    (link,) = (link for link in plan.links if link.target == "target")
    paths = [path for path in plan.paths if path.dst == "target"]
    runs = [simulate(plan, bunching_senders(plan, n / 5), random.Random(0)) for n in range(6)]
    backlog = max(backlogs[link.outlet] for backlogs, _ in runs)
    delay_share = max(delays[path] / plan.delay_bound_s(path) for _, delays in runs for path in paths)
    print(f"backlog {backlog / link.buffer_bytes:.0%} of its bound, delay {delay_share:.0%}")
    assert 0.5 < backlog / link.buffer_bytes <= 1
    assert 0.5 < delay_share <= 1
    assert backlog > 125 * sum(path.burst_kbit for path in paths), "nothing bunched"


def test_buffers_that_leave_out_failures_can_overflow():
    network = one_way_ring(3, 0.5)
    network = replace(network, switches=tuple(Switch(s.name, s.dpid) for s in network.switches))
    shares = {}
    for covered in (True, False):
        paths = PathOptions(pairs=[("h0", "h1")], min_burst_bytes=10**6, failure_bounds=covered)
        plan = make_plan(replace(network, paths=paths))
        (moved,) = reroute(plan, {network.interface(*plan.paths[0].outlets[1]).link}).paths
        backlogs, _ = simulate(plan, [(moved, 1000, list(greedy(moved, [(0, 0)], 1000)))], random.Random(0))
        shares[covered] = max(backlogs[link.outlet] / link.buffer_bytes for link in plan.links if link.port)
    assert shares[True] <= 1 < shares[False]
