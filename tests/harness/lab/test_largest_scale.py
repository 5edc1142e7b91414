"""`--scale max`."""

from types import SimpleNamespace

import pytest
from gmanet_process import verify_passes

from gmanet.harness.lab.largest_scale import largest_scale


class Machine:
    """Stands in for a lab that overflows above a scale, and stalls in its first trial."""

    def __init__(self, limit):
        self.limit, self.scales, self.stalls = limit, [], [0.2]
        self.start, self.plan = self.scales.append, lambda: None

    def start_traffic(self, *_, pauses):
        assert not pauses

    def finish_traffic(self):
        stall_s = self.stalls.pop() if self.stalls else 0
        return SimpleNamespace(overflowed=self.scales[-1] > self.limit, offered_share=1, stall_s=stall_s)


@pytest.mark.parametrize(("limit", "found"), [(0.021, 0.015), (0.0001, 0.001), (0.9, 0.6), (5, 1)])
def test_the_search_ends_one_step_below_the_limit(limit, found):
    machine = Machine(limit)
    assert largest_scale(machine, 0.001, lambda *_: [[]], lambda _: None) == found
    assert len(machine.scales) <= 7


@pytest.mark.lab
@pytest.mark.long
def test_verify_passes_far_above_the_automatic_scale():
    args = "ba:4,2", "--scenario", "full", "--scenario", "rogue", "--duration", 2
    automatic, largest = (verify_passes(*args, *more)["scale"] for more in ((), ("--scale", "max")))
    print(f"automatic scale {automatic:g}, largest {largest:g}")
    assert largest >= 3 * automatic
