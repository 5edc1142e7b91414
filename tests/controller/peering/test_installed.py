"""Which meter counts as a path's."""

import pytest

from gmanet.allocation.limits import MAX_BURST_KBIT
from gmanet.controller.peering import installed
from gmanet.enforcement import SwitchState
from gmanet.enforcement.rollout.holding import PathMeters
from gmanet.enforcement.rules import Meter


@pytest.mark.parametrize(("used", "chosen"), [({1, 2, 3}, 2), ({0, 1, 3}, 1), ({3}, 3), ({0}, None)])
def test_of_a_paths_meters_the_lowest_with_a_rate_counts(monkeypatch, used, chosen):
    meters = {1: Meter(1, 900, 30), 2: Meter(2, 500, 40), 3: Meter(3, 0, 0)}
    monkeypatch.setattr(installed, "meters_in_use", lambda _: {8: used})
    found = installed.meters_by_cookie(PathMeters().changed(added=[(7, 4, 100)]), SwitchState({}, meters))
    assert (found[7], found.get(8)) == ((4, 100, MAX_BURST_KBIT), meters.get(chosen))
