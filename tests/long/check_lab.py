"""The verdict is steady, and holds for a large network and through many restarts: `./run long lab`."""

import time

import pytest
from gmanet_process import busiest_link, check_passed, verify_json, verify_passes

from gmanet import load_network, open_lab
from gmanet.harness.scenarios import restart

pytestmark = pytest.mark.lab


@pytest.mark.parametrize("run", range(10))
@pytest.mark.parametrize("network", ["ba:16,2", "ba:16,1", "ba:12,2 --paths 3"])
def test_ten_runs_in_a_row(network, run):
    start = time.monotonic()
    code, result = verify_json(*network.split())
    stall_ms = max(scenario["stall_s"] for scenario in result["scenarios"]) * 1000
    print(
        f"\n{network}, run {run + 1}: {time.monotonic() - start:.0f} s, {result['verdict']}, "
        f"scale {result['scale']:g}, "
        f"busiest link {busiest_link(result):.1%}, longest stall {stall_ms:.0f} ms"
    )
    check_passed(code, result)
    assert network != "ba:16,1" or busiest_link(result) >= 0.95


def test_64_switches_carry_nine_tenths_of_the_allocated_bandwidth():
    result = verify_passes("ba:64,2", "--scenario", "full")
    paths = result["scenarios"][0]["paths"]

    def unscaled(key, paths):
        return sum(path[key] / (path.get("scale") or result["scale"]) for path in paths)

    share = unscaled("delivered_bps", paths) / unscaled("allocation_bps", paths + result["unmetered_paths"])
    scales = [result["scale"], *result["further_scales"]]
    print(f"ba:64,2: scales {scales}, {len(paths)} paths tested, {share:.1%} delivered")
    assert share >= 0.9


def test_twenty_restarts_lose_no_frame_and_change_nothing():
    with open_lab(load_network("ba:16,2").scaled(2e-5)) as lab:
        evidence, (verdict, reason) = restart.run(lab, 2, rounds=20)
    assert verdict == "pass", reason
    assert all(outcome.sent and not outcome.lost for outcome in evidence.measurement.outcomes)
