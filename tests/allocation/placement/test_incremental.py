"""A plan that is made from an earlier one equals one that is made afresh."""

import random
from contextlib import suppress
from dataclasses import fields, replace
from fractions import Fraction

import numpy as np
import pytest
from path_cases import awkward_network, host_pairs, with_policies

from gmanet import InputError, Proportional, load_network, make_plan
from gmanet.allocation.model.building.assembly import check_network
from gmanet.allocation.model.routes import pinned_route
from gmanet.allocation.paths import select_paths
from gmanet.allocation.placement import initial
from gmanet.allocation.plan import replan


def assert_same(plan, fresh):
    for field in fields(fresh.table):
        ours, theirs = getattr(plan.table, field.name), getattr(fresh.table, field.name)
        if isinstance(theirs, np.ndarray):
            np.testing.assert_array_equal(ours, theirs, field.name, strict=True)
        else:
            assert ours == theirs
    assert plan.table.network is plan.network is fresh.network
    assert (plan.unreachable, plan.partial, plan.burst_s) == (fresh.unreachable, False, fresh.burst_s)


def with_options(network, **options):
    return replace(network, paths=replace(network.paths, **options))


def with_policy(network, name, policy):
    switches = (replace(each, policy=policy) if each.name == name else each for each in network.switches)
    return replace(network, switches=tuple(switches))


def steered(seed, rng):
    """Any number of paths, metric, rule for ties, pinned routes and order of pairs."""
    network = awkward_network(seed, 12)
    lengths = rng.choice([[1], [0, 1, 2], [Fraction(1, 3), 1, 5, 40]])
    links = (
        replace(link, cost=rng.choice(lengths), delay_s=Fraction(rng.choice(lengths), 1000))
        for link in network.links
    )
    network, pairs = replace(network, links=tuple(links)), list(host_pairs(network))
    some = rng.sample(pairs, len(pairs) // 2)
    routes = [
        pinned_route(network, src, dst, found[-1])
        for src, dst, found in select_paths(network, some[: rng.choice([0, 6])], 4)
        if found
    ]
    return with_options(
        network,
        k=rng.choice([1, 1, 2, 3]),
        metric=rng.choice(["hops", "cost", "delay"]),
        ties=rng.choice(["lowest", "spread"]),
        pairs=rng.choice([None, None, some or None]),
        routes=routes,
    )


def edited(network, rng):
    """The next valid network: no policy may forbid a pinned route."""
    while True:
        with suppress(InputError):
            check_network(other := with_any_edit(network, rng))
            return other


def with_any_edit(network, rng):
    """With another policy on one switch, which may forbid turns or allow them again, or another capacity."""
    name = rng.choice(network.switches).name
    names = [interface.name for interface in network.interfaces[name]]
    kind = rng.choice(["weights", "entries", "default", "link", "host"])
    if kind == "weights":
        return with_policy(network, name, Proportional({each: rng.choice([0, 1, 2, 7]) for each in names}))
    if kind == "entries":
        return with_policies(network, lambda *_: rng.randrange(4), [name])
    if kind == "default":
        return with_policy(network, name, Proportional())
    part, rate = ("links", "ab_bps") if kind == "link" else ("hosts", "down_bps")
    items = list(getattr(network, part))
    for n in rng.sample(range(len(items)), min(1, len(items))):
        items[n] = replace(items[n], **{rate: 3 * getattr(items[n], rate)})
    return replace(network, **{part: tuple(items)})


@pytest.fixture
def searched(monkeypatch):
    """The number of pairs in each search."""
    counts, find = [], initial.Router.find
    monkeypatch.setattr(
        initial.Router, "find", lambda self, src, dst: counts.append(len(src)) or find(self, src, dst)
    )
    return counts


@pytest.mark.parametrize("seeds", [range(start, start + 25) for start in range(0, 75, 25)], ids=str)
def test_any_run_of_edits_gives_the_fresh_plans(seeds, searched):
    spared = 0
    for seed in seeds:
        rng = random.Random(seed)
        network = steered(seed, rng)
        plan = replan(network, None)
        for _ in range(4):
            for _ in range(rng.choice([1, 1, 2])):
                network = edited(network, rng)
            searched.clear()
            plan, again = replan(network, plan), sum(searched)
            assert_same(plan, make_plan(network))
            spared += again < sum(searched) - again
    assert spared > len(seeds)


@pytest.mark.parametrize("k", [1, 2])
def test_one_weight_in_a_large_network_leaves_most_pairs_alone(k, searched):
    network = load_network("ba:220,2").with_paths(k)
    earlier, last = make_plan(network), network.switches[-1].name
    network = with_policy(network, last, Proportional({network.interfaces[last][0].name: 2}))
    searched.clear()
    plan = replan(network, earlier)
    assert 2 * 219 <= sum(searched) < 220 * 219 / 20
    assert_same(plan, make_plan(network))


def with_small_buffers(network):
    switches = tuple(replace(each, buffer_bytes=400_000_000) for each in network.switches)
    small = replace(network, switches=switches)
    assert make_plan(small).shortened_burst_s
    return small


@pytest.mark.parametrize(
    "edit",
    [
        lambda network: replace(network),
        lambda network: replace(network, links=network.links[:-1]),
        lambda network: replace(network, hosts=network.hosts[::-1]),
        lambda network: replace(network, switches=network.switches[::-1]),
        lambda network: replace(network, links=(replace(network.links[0], cost=9), *network.links[1:])),
        lambda network: replace(network, mtu=4000),
        lambda network: network.with_paths(2),
        lambda network: network.scaled(3),
        lambda network: with_options(network, burst_s=Fraction(1, 50)),
        lambda network: with_options(network, min_burst_bytes=50_000),
        lambda network: with_options(network, dscp=(34,)),
        lambda network: with_options(network, pairs=()),
        with_small_buffers,
    ],
)
def test_other_edits_and_their_undoing_give_the_fresh_plans(edit):
    network = with_options(load_network("ba:8,2"), metric="cost")
    other = edit(network)
    assert_same(plan := replan(other, make_plan(network)), make_plan(other))
    assert_same(replan(network, plan), make_plan(network))
