"""`./run long domains`: the three claims on 300 random networks."""

from domain_claims import check_honest_domains, check_lying_neighbours

SEEDS = range(100, 400)


def test_routes_settle_on_exact_allocations_through_changes():
    checked = sum(map(check_honest_domains, SEEDS))
    print(f"{checked:,} paths across borders have their exact allocation, less rounding")
    assert checked > 10 * len(SEEDS)


def test_no_announcement_over_allocates_a_domain():
    scaled = sum(map(check_lying_neighbours, SEEDS))
    print(f"shares were scaled down on {scaled} of {len(SEEDS)} networks")
    assert scaled > len(SEEDS) / 2
