"""`./run long domains`: the three claims on 300 random networks, and `verify` with domains."""

import time

import pytest
from domain_claims import check_honest_domains, check_lying_neighbours
from domains_in_time import check_changes_in_time
from gmanet_process import verify_json

SEEDS = range(100, 400)
NETWORKS = {"8": ("ba:8,2", "--domains", "each"), "16": ("ba:16,2", "--domains", "4")}


def test_routes_settle_on_exact_allocations_through_changes():
    checked = sum(map(check_honest_domains, SEEDS))
    print(f"{checked:,} paths across borders have their exact allocation, less rounding")
    assert checked > 10 * len(SEEDS)


def test_no_announcement_over_allocates_a_domain():
    scaled = sum(map(check_lying_neighbours, SEEDS))
    print(f"shares were scaled down on {scaled} of {len(SEEDS)} networks")
    assert scaled > len(SEEDS) / 2


def test_no_offer_is_ahead_of_its_meter():
    checked = sum(map(check_changes_in_time, SEEDS[:100]))
    print(f"{checked:,} offers were held against their meters")
    assert checked > 100 * 100


def passed(*args):
    start = time.monotonic()
    code, result = verify_json(*args)
    print(f"{time.monotonic() - start:.0f} s at scale {result['scale']:g}: {result['summary']}")
    for scenario in result["scenarios"]:
        print(f"  {scenario['name']} (stall {scenario['stall_s'] * 1000:.0f} ms): {scenario['reason']}")
    assert (code, result["verdict"]) == (0, "pass"), result["summary"]
    return [scenario["name"] for scenario in result["scenarios"]]


@pytest.mark.parametrize("run", range(5))
@pytest.mark.parametrize("size", NETWORKS)
def test_verify_passes_five_times_in_a_row(size, run):
    assert passed(*NETWORKS[size]) == ["full", "rogue", "flood", "control", "burst", "liar"]


@pytest.mark.parametrize("size", NETWORKS)
def test_verify_passes_changes_and_failures(size):
    names = ["reload", "restart", "failover", "silent"]
    assert passed(*NETWORKS[size], *(f"--scenario={name}" for name in names)) == names
