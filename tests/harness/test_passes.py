"""A path that has a meter at full size is tested, or the verdict says why not."""

import pytest
from made_up_verification import made_up_scenario
from small_networks import data_centres_and_branches

from gmanet.allocation import make_plan
from gmanet.harness.passes import account_for_paths
from gmanet.harness.results import Verification, slot

OWN_PLAN = make_plan(data_centres_and_branches())
PLAN = make_plan(OWN_PLAN.network.scaled(3e-4))
SMALL = [slot(path) for path in PLAN.paths if not path.meter_kbps]


@pytest.mark.parametrize(
    ("scenario", "named", "beyond", "verdict", "words"),
    [
        ("full", False, [], "inconclusive", "18 paths that have a meter were left out for no known reason"),
        ("full", False, SMALL[1:], "inconclusive", "; 1 paths that have a meter were left out"),
        ("full", False, SMALL, "pass", "the others have no meter at any scale that this machine can carry"),
        ("full", True, [], "pass", "the others have no meter at the scale that was named"),
        ("flood", False, [], "pass", "no chosen scenario has further passes"),
    ],
)
def test_untested_paths_need_a_reason(scenario, named, beyond, verdict, words):
    measured = Verification(PLAN, 3e-4, (made_up_scenario(PLAN, scenario),))
    result = account_for_paths(measured, OWN_PLAN, named, set(beyond))
    assert result.verdict == verdict
    assert "38 of 56 paths tested" in result.summary
    assert words in result.summary
