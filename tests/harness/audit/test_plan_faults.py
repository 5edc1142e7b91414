"""The audit of a plan, on plans made up to have one fault each."""

from dataclasses import replace
from fractions import Fraction

import pytest
from path_cases import awkward_network

from gmanet import PinnedRoute, load_network, make_plan, reroute
from gmanet.harness.audit.allocations import allocation_faults
from gmanet.harness.audit.buffers import buffer_faults

PLAN = make_plan(load_network("ba:8,1").scaled(1e-4))
FIRST = PLAN.paths[0]


def with_first(**changes):
    return replace(PLAN, paths=(replace(FIRST, **changes), *PLAN.paths[1:]))


def with_links(**changes):
    plan = replace(PLAN)
    vars(plan)["links"] = tuple(replace(link, **changes) for link in PLAN.links)
    return plan


@pytest.mark.parametrize("seed", range(20))
def test_a_right_plan_has_no_fault(seed):
    plan = make_plan(awkward_network(seed).with_paths(2))
    assert not [*allocation_faults(plan), *buffer_faults(plan)]
    if plan.network.links:
        moved = reroute(plan, {0})
        assert not [*allocation_faults(moved), *buffer_faults(moved)]


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        (with_first(meter_kbps=FIRST.meter_kbps + 1), "and GMA gives it"),
        (with_first(meter_kbps=FIRST.meter_kbps - 1), "and GMA gives it"),
        (with_first(meter_kbps=10**6), "add up to"),
        (with_first(burst_kbit=FIRST.burst_kbit // 4), "are due"),
        (with_first(hops=PLAN.paths[1].hops), "does not follow the links"),
        (replace(PLAN, paths=PLAN.paths[1:]), "says nothing of h1 -> h2"),
        (replace(PLAN, paths=(FIRST, *PLAN.paths)), "2 paths share the one allocation"),
        (replace(PLAN, shortened_burst_s=Fraction(1, 40)), "not what the network says"),
        (with_links(capacity_bps=1e9), "another capacity"),
        (with_links(credit_bytes=10**6), "may exceed its capacity"),
    ],
)
def test_a_fault_is_named(plan, words):
    assert words in " ".join(allocation_faults(plan))


def test_a_pinned_route_that_is_not_taken_is_named():
    ring = load_network("ring:4")
    pinned = replace(ring, paths=replace(ring.paths, routes=(PinnedRoute("h1", "h2", ("s4", "s3")),)))
    assert not list(allocation_faults(make_plan(pinned)))
    found = list(allocation_faults(replace(make_plan(ring), network=pinned)))
    assert found == ["h1 -> h2 does not take its pinned route, via s4, s3"]


@pytest.mark.parametrize("source", ["ba:16,2", "ba:16,1", "tight:4"])
def test_the_two_analyses_agree_within_two_percent(source):
    plan = make_plan(load_network(source).scaled(1e-3))
    assert not list(buffer_faults(plan))
    used = [link for link in plan.links if link.port and link.metered_bps]
    vars(plan)["links"] = tuple(
        replace(k, buffer_bytes=int(0.98 * k.buffer_bytes)) if k in used else k for k in plan.links
    )
    assert len(list(buffer_faults(plan))) == len(used)


def test_a_delay_bound_that_leaves_out_the_links_is_named():
    network = PLAN.network
    plan = make_plan(replace(network, links=[replace(link, delay_s=60) for link in network.links]))
    assert not list(buffer_faults(plan))
    vars(plan)["delay_bounds"] = PLAN.delay_bounds
    assert "has a delay bound of" in next(buffer_faults(plan))
