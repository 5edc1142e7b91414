"""What follows from a problem for others."""

import pytest
from simulator import installed
from small_networks import wired

from gmanet.allocation import Contract
from gmanet.controller.health.monitor import Measured
from gmanet.controller.health.problems import Kind, Place, Problem


@pytest.mark.parametrize(
    ("kind", "holds"),
    [(Kind.LINK_LOSS, [False, True, True]), (Kind.LINK_BLOCKED, [False, False, True])],
)
def test_a_contract_does_not_hold_over_a_link_that_loses_its_frames(kind, holds):
    pairs = ("ha", "hb"), ("hb", "ha"), ("hb", "hc")
    model = installed(wired("a-b b-c", require=[Contract(*pair, 1000) for pair in pairs]))
    model.supervisor.measured = Measured((Problem(kind, "", Place("a", 2, "a:2-b:2")),))
    contracts = model.status["contracts"]
    assert [each["holds"] for each in contracts] == holds
    assert contracts[0]["text"].endswith("on paper, but link a:2-b:2 loses its frames")
