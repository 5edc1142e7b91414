"""When changes take effect. `./run long domains` tries many more seeds."""

import pytest
from domains_in_time import check_changes_in_time
from one_domain import ASNS, FAR, OWN, domain, offered

from gmanet import Proportional, make_plan
from gmanet.domains import Grace, Withdrawal, decode, passages


class Bench:
    def __init__(self):
        self.grace, self.told = Grace(domain(), grace_s=2), {}
        for name in ASNS:
            self.grace.router.connected(name)

    def at(self, now, *updates, confirm=True):
        """The kbps of the bank's meter and of east's, and those that east has been offered."""
        for update in updates:
            self.grace.router.receive("north" if update[1:2] == ((3, 7),) else "west", [update])
        self.grace.refresh(now)
        if confirm:
            self.grace.confirmed("east")
        self.told |= {update.prefix: update for update in self.grace.updates_for("east")}
        routes = [self.grace.routes[entry].get(FAR) for entry in ("bank", "east")]
        quote = decode(100, getattr(self.told.get(FAR), "communities", ()))
        return tuple(
            each.offer.allocation_bps // 1000 if each and each.offer else 0 for each in (*routes, quote)
        )


@pytest.fixture
def settled():
    bench = Bench()
    bench.at(0, offered("west", FAR))
    assert bench.at(2) == (1000, 1000, 1000)
    return bench


def test_a_new_offer_is_used_after_a_grace_time_and_announced_once_it_is_installed():
    bench = Bench()
    assert bench.at(0, offered("west", FAR)) == bench.at(1.9) == (0, 0, 0)
    assert bench.told[FAR].as_path == (100, 1), "meanwhile it is best effort"
    assert bench.at(2, confirm=False) == (1000, 1000, 0) and not bench.grace.is_settled
    assert bench.grace.count_confirmed("east") == 1, "the route to the bank"
    assert bench.at(2.1) == (1000, 1000, 1000) and bench.grace.count_confirmed("east") == 2


def test_a_lower_offer_is_announced_first_and_metered_at_the_border_later(settled):
    assert settled.at(10, offered("west", FAR, mbps=1.5)) == settled.at(11.9) == (500, 1000, 500)
    assert settled.at(12) == (500, 500, 500)


def test_an_offer_that_dips_stays_low_until_the_dip_has_been_in_force(settled):
    settled.at(10, offered("west", FAR, mbps=1.5))
    assert settled.at(11, offered("west", FAR)) == (500, 1000, 500)
    assert settled.at(12) == (500, 500, 500)
    assert settled.at(14) == (1000, 1000, 1000)


def test_a_lower_policy_is_announced_before_it_is_enforced(settled):
    settled.grace.announce(halved := domain(Proportional(ceiling=0.5)))
    assert settled.at(10) == (500, 1000, 500)
    settled.grace.enforce(halved, frozenset(), frozenset())
    assert settled.at(12) == (500, 500, 500)


@pytest.mark.parametrize("failure", ["withdrawn", "cut"])
def test_a_failure_moves_to_a_known_offer_at_once(settled, failure):
    settled.at(10, offered("north", FAR, mbps=0.75, beyond=[7]))
    assert settled.at(12) == (1000, 1000, 1000)
    if failure == "cut":
        settled.grace.enforce(settled.grace.domain, frozenset(), frozenset({"west"}))
    assert settled.at(20, *[Withdrawal(FAR)] * (failure == "withdrawn"), confirm=False) == (250, 250, 0)
    assert settled.at(20.1) == (250, 250, 250)
    assert bool(settled.grace.routes["west"]) == (failure == "withdrawn")


def test_a_failure_is_planned_for_once(settled, monkeypatch):
    planned = []
    monkeypatch.setattr(passages, "make_plan", lambda network: planned.append(network) or make_plan(network))
    settled.grace.enforce(settled.grace.domain, frozenset(), frozenset({"north"}))
    assert len(planned) == 1


def test_a_failure_does_not_enforce_a_policy_that_is_only_announced(settled):
    settled.grace.announce(domain(Proportional(ceiling=0.5)))
    settled.grace.enforce(settled.grace.domain, frozenset(), frozenset({"north"}))
    assert settled.at(10) == (500, 1000, 500) and not settled.grace.routes["north"]


@pytest.mark.parametrize(("meter", "offered_kbps"), [(None, 0), ((960, 50), 960), ((2000, 500), 1000)])
def test_each_route_is_offered_as_far_as_the_switch_has_its_meter(settled, meter, offered_kbps):
    settled.grace.confirmed("east", lambda route: meter if route.as_path else (4000, 413))
    assert settled.at(3, confirm=False) == (1000, 1000, offered_kbps)
    assert decode(100, settled.told[OWN].communities).offer.allocation_bps == 4 * 10**6


@pytest.mark.parametrize("seed", range(6))
def test_no_offer_is_ahead_of_its_meter_and_routes_settle_as_without_grace(seed):
    assert check_changes_in_time(seed) > 0
