"""How long the rollout waits for cached flows and for queues, and what need not wait."""

from dataclasses import replace
from fractions import Fraction

import pytest
from model_switches import installed, packet
from small_networks import funnel, wired

from gmanet.allocation import make_plan
from gmanet.enforcement import Layout, Meter
from gmanet.enforcement.pipeline import RELAY_COOKIE
from gmanet.enforcement.rollout import CACHE_S, SETTLE_S


def rates(model, name):
    return sorted(meter.rate_kbps for meter in model.switches[name].meters.values())


@pytest.mark.parametrize("restart", [False, True])
def test_a_meter_outlives_its_flow_by_two_slow_rounds_of_revalidation(restart):
    model = installed(wired("a-b b-c c-a", "x@a y@b"))
    [old] = model.switches["a"].meters
    model.set_down([0])
    model.run(0)
    x, y = model.network.hosts
    assert [meter.id != old for _, meter in model.trace(x, packet(x, y, 46)).meters] == [True]
    if restart:
        model.restart(model.compiler.plan, down=[0])
    model.run(3.9)
    assert (old in model.switches["a"].meters, model.in_sync) == (True, False)
    model.run(0.3)
    assert (old in model.switches["a"].meters, model.in_sync) == (False, True)


def test_a_path_that_returns_meanwhile_takes_its_meter_as_it_is():
    model = installed(wired("a-b b-c c-a", "x@a y@b"))
    before = dict(model.switches["a"].meters)
    model.set_down([0])
    model.run(1)
    model.set_down([])
    changes = [change for name, change in model.settle() if name == "a"]
    assert [verb for verb, rule in changes if isinstance(rule, Meter)] == ["remove"]
    assert model.switches["a"].meters == before


def test_a_meter_goes_to_no_other_path_meanwhile():
    model = installed(wired("a-b b-c c-a", "x@a y@b"), Layout(meter_ids=range(1, 2)))
    model.set_down([0])
    model.run(CACHE_S - 0.1)
    assert not any(flow.meter for flow in model.switches["a"].flows.values())
    model.run(1)
    assert any(flow.meter for flow in model.switches["a"].flows.values())


def test_a_removed_paths_meter_is_turned_down_so_that_a_raise_need_not_wait_for_the_cache():
    model = installed(funnel(8, 2))
    model.reload(make_plan(funnel(0, 10)))
    model.run(2 * SETTLE_S)
    assert (rates(model, "a"), rates(model, "b")) == ([1], [10_000])
    model.settle()
    assert (rates(model, "a"), model.in_sync) == ([], True)


@pytest.mark.parametrize("bursts_s", [(2, 2), (2, Fraction(1, 10))])
def test_a_raise_waits_longer_for_the_queues_of_long_bursts(bursts_s):
    old, new = (
        replace(network, paths=replace(network.paths, burst_s=Fraction(burst_s)))
        for network, burst_s in zip((funnel(8, 2), funnel(2, 8)), bursts_s, strict=True)
    )
    model = installed(old)
    model.reload(make_plan(new))
    model.run(4.9)
    assert (rates(model, "a"), rates(model, "b")) == ([2000], [2000])
    model.run(0.3)
    assert rates(model, "b") == [8000]


def test_relay_flows_stay_while_a_cached_flow_may_write_their_headers():
    model = installed(wired(" ".join(f"s{n}-s{(n + 1) % 40}" for n in range(40)), "x@s0 y@s18"))

    def relay_flows():
        return {f for s in model.switches.values() for f in s.flows.values() if f.cookie == RELAY_COOKIE}

    before = relay_flows()
    model.set_down([5])
    model.run(CACHE_S)
    assert set() < before < relay_flows()
    model.run(1)
    assert (before.isdisjoint(relay_flows()), model.in_sync) == (True, True)
