"""How long a meter is kept for cached flows."""

import pytest
from simulator import TIMING, installed, packet
from small_networks import wired

from gmanet.controller.settings import Timing
from gmanet.enforcement import Layout, Meter

TRIANGLE, WAIT_S = wired("a-b b-c c-a", "x@a y@b"), TIMING.cache_wait_s


def meter_in_use(model):
    x, y = model.network.hosts
    return next((meter.id for _, meter in model.trace(x, packet(x, y, 46)).meters), None)


@pytest.mark.parametrize("restart", [False, True])
def test_a_meter_outlives_its_flow_by_one_wait(restart):
    model = installed(TRIANGLE)
    old = meter_in_use(model)
    model.set_down([0])
    assert meter_in_use(model.run(0)) not in (old, None)
    (model.restart() if restart else model).run(WAIT_S - 0.125)
    assert (old in model.switches["a"].meters, model.in_sync) == (True, False)
    model.run(0.25)
    assert (old in model.switches["a"].meters, model.in_sync) == (False, True)


def test_a_path_that_returns_meanwhile_takes_its_meter_as_it_is():
    model = installed(TRIANGLE, timing=Timing(hold_down_s=0))
    before = dict(model.switches["a"].meters)
    model.set_down([0])
    model.run(1).set_down([])
    changes = [change for name, change in model.settle() if name == "a"]
    assert [verb for verb, rule in changes if isinstance(rule, Meter)] == ["remove"]
    assert model.switches["a"].meters == before


def test_a_meter_goes_to_no_other_path_meanwhile():
    model = installed(TRIANGLE, Layout(meter_ids=range(1, 2)))
    model.set_down([0])
    assert meter_in_use(model.run(WAIT_S - 0.125)) is None
    assert meter_in_use(model.run(0.25)) == 1


def test_no_meter_is_added_beside_one_whose_cached_flow_may_be_of_any_path():
    model = installed(TRIANGLE, timing=Timing(hold_down_s=0))
    model.set_down([0])
    model.run(0).kill()
    model.set_down([])
    assert meter_in_use(model.restart().run(model.timing.cache_wait_s - 0.125)) is None
    assert meter_in_use(model.run(0.25))
