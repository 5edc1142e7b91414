"""The guarantee through restarts, reloads and failures, under full load on real Open vSwitch."""

import pytest
from dummy_switches import changes_sent
from gmanet_process import verify_passes

from gmanet.harness import open_lab, run_scenario
from gmanet.harness.scenarios import failover, reload, restart, takeover
from gmanet.topologies import load_network

pytestmark = pytest.mark.lab


@pytest.fixture(scope="module")
def lab():
    with open_lab(load_network("ba:16,2").scaled(2e-5)) as lab:
        yield lab


def test_restarts_lose_no_frame_and_change_nothing(lab):
    evidence, (verdict, reason) = restart.run(lab, 2, rounds=2)
    assert verdict == "pass", reason
    assert all(outcome.sent and not outcome.lost for outcome in evidence.measurement.outcomes)


@pytest.mark.long
def test_takeovers_lose_no_frame_and_change_nothing(lab):
    evidence, (verdict, reason) = takeover.run(lab, 2)
    assert verdict == "pass", reason
    assert all(outcome.sent and not outcome.lost for outcome in evidence.measurement.outcomes)
    assert [status["role"] for status in lab.statuses()] == ["alone"]


@pytest.mark.long
def test_twenty_reloads_lose_no_frame_on_unchanged_paths(lab):
    before = lab.status()
    evidence, (verdict, reason) = reload.run(lab, 2, rounds=20)
    assert verdict == "pass", reason
    after = lab.status()
    assert after["reload"]["succeeded"] - before["reload"]["succeeded"] == 20
    assert after["changes_sent"]["meter"] - before["changes_sent"]["meter"] >= 20
    unchanged = evidence.outcomes(lambda transfer: not transfer.affected)
    assert len(unchanged) >= 40
    assert all(outcome.sent and not outcome.lost for _, outcome in unchanged)


def test_a_switch_with_an_old_larger_meter_floods_in_vain(lab):
    result = run_scenario(lab, "stale", 2)
    assert result.verdict == "pass", result.reason
    assert result.paths and all(0 < path.sent == path.received for path in result.paths)
    assert lab.status()["in_sync"]


def test_the_wiretap_counts_what_a_restarted_controller_has_to_mend(lab):
    lab.kill_controller()
    lab.ofctl("s1", "del-meters")
    lab.ofctl("s1", "del-groups")
    lab.start_wiretap()
    lab.start_controller()
    assert lab.finish_wiretap() == changes_sent(lab.status()) > 0


def test_failover_fails_when_no_controller_reroutes(lab):
    lab.kill_controller()
    verdict, reason = failover.cut_a_link(lab, 1).finding
    assert verdict == "fail"
    assert "did not deliver again" in reason


@pytest.mark.parametrize(
    ("network", "names"),
    [
        ("ba:6,2", ["reload", "failover"]),
        pytest.param("ba:16,2", ["rogue", "reload", "restart", "failover"], marks=pytest.mark.long),
    ],
    ids=["two", "after rogue"],
)
def test_the_named_scenarios_pass(network, names):
    result = verify_passes(network, "--duration", 2, *(f"--scenario={name}" for name in names))
    assert [scenario["name"] for scenario in result["scenarios"]] == names
    moved = [path for path in result["scenarios"][-1]["paths"] if path["affected"]]
    assert moved
    assert all(path["received"] for path in moved)
