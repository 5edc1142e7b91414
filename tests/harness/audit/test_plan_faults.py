"""The audit of a plan, on plans made up to have one fault each."""

from dataclasses import replace
from fractions import Fraction

import pytest
from path_cases import awkward_network

from gmanet import load_network, make_plan, reroute
from gmanet.harness.audit.allocations import allocation_faults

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
    assert not list(allocation_faults(plan))
    if plan.network.links:
        assert not list(allocation_faults(reroute(plan, {0})))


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
        (with_links(buffer_bytes=1514), "cannot hold the bursts"),
        (with_links(capacity_bps=1e9), "another capacity"),
        (with_links(credit_bytes=10**6), "may exceed its capacity"),
    ],
)
def test_a_fault_is_named(plan, words):
    assert words in " ".join(allocation_faults(plan))
