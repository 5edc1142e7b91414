"""Switches that store a meter's rate or burst in steps."""

import pytest
from simulator import Simulator, packet
from small_networks import funnel

from gmanet.enforcement import Meter
from gmanet.enforcement.rollout.rounding import Rounding

ROUNDINGS = {
    "up": lambda value, step: -(-value // step) * step,
    "down": lambda value, step: value // step * step,
    "nearest": lambda value, step: max(1, round(value / step)) * step,
}


def stepping(way, rate_step=1, burst_step=1):
    rounded = ROUNDINGS[way]
    return lambda meter: Meter(
        meter.id, rounded(meter.rate_kbps, rate_step), rounded(meter.burst_kbit, burst_step)
    )


def with_b_storing(stores):
    """b's path is planned at 2,000 kbps with a burst of 213 kbit."""
    model = Simulator(funnel(8, 2))
    model.switches["b"].stores = stores
    src, dst = model.cabled.hosts[1:3]

    def never_too_high():
        assert all(meter.rate_kbps <= 2000 for _, meter in model.trace(src, packet(src, dst, 46)).meters)

    model.after_change = never_too_high
    model.restart().settle(2)
    for _ in range(3):
        model.reconnect("b")
        assert model.settle(2) == []
    assert not model.in_sync
    return model, model.supervisor.rollout.switches[model.cabled.switch_by_name["b"].dpid].remaining


@pytest.mark.parametrize("way", ROUNDINGS)
@pytest.mark.parametrize(
    ("steps", "stored"), [((64, 1), (1984, 213)), ((1, 8), (2000, 208)), ((128, 32), (1920, 192))]
)
def test_a_meter_ends_below_its_allocation_and_is_then_left_alone(way, steps, stored):
    model, left = with_b_storing(stepping(way, *steps))
    _, src, dst, *_ = model.network.hosts
    assert [meter[1:] for _, meter in model.trace(src, packet(src, dst, 46)).meters] == [stored]
    assert (left.paths_rounded_down, left.paths_without_a_setting) == (1, 0)


@pytest.mark.parametrize("way", ROUNDINGS)
@pytest.mark.parametrize("steps", [(4096, 1), (1, 256)])
def test_a_path_below_the_switchs_smallest_step_is_best_effort(way, steps):
    model, left = with_b_storing(stepping(way, *steps))
    _, src, dst, *_ = model.network.hosts
    journey = model.trace(src, packet(src, dst, 46))
    assert (journey.host, set(journey.queues), model.switches["b"].meters) == ("hz", {0}, {})
    assert (left.paths_rounded_down, left.paths_without_a_setting) == (0, 1)


def test_rounding_that_shows_only_after_a_reload_is_found_at_once():
    model = Simulator(funnel(8, 2))
    model.switches["b"].stores = stepping("up", 400)
    model.restart().settle()
    assert model.in_sync
    model.run(1).reload(funnel(7, 3)).run(4 * model.timing.cache_wait_s)
    assert ([meter.rate_kbps for meter in model.switches["b"].meters.values()], model.in_sync) == (
        [2800],
        False,
    )


@pytest.mark.parametrize("way", ROUNDINGS)
@pytest.mark.parametrize("step", [7, 64, 1000])
def test_the_search_is_short_and_loses_less_than_two_steps(way, step):
    stores = stepping(way, step)
    for rate_kbps in range(2 * step, 5 * step, step // 7):
        rounding, wanted = Rounding(), Meter(1, rate_kbps, 100)
        for _ in range(step.bit_length() + 2):
            asked = rounding.fit(wanted).asked
            rounding.learn([asked], {1: stores(asked)})
        fit = rounding.fit(wanted)
        assert fit.stored == stores(fit.asked)
        assert rate_kbps - 2 * step < fit.stored.rate_kbps <= rate_kbps
