import random
from dataclasses import replace
from fractions import Fraction

import pytest
from allocation_invariants import allowed_turns, random_policy_network
from worked_example import MBPS, write_worked_example

from gmanet.allocation import (
    Explicit,
    Host,
    InputError,
    Link,
    PathOptions,
    Proportional,
    Switch,
    build_network,
    make_plan,
)
from gmanet.allocation.failover import reroute
from gmanet.allocation.fit import fit
from gmanet.allocation.fit.counting import fit_to_routes
from gmanet.allocation.model import Contract
from gmanet.topologies import load_network

GBPS = 10**9


def rebuilt(network):
    """The network, after all the checks that a user's file gets."""
    return build_network(network.switches, network.links, network.hosts, network.paths)


def meters(network):
    totals = {}
    for path in make_plan(rebuilt(network)).paths:
        totals[path.src, path.dst] = totals.get((path.src, path.dst), 0) + 1000 * path.meter_kbps
    return totals


def square(policy=None):
    """Two equally long ways from west to east, with two hosts at either end."""
    switches = [Switch("west", policy=policy or Proportional()), *map(Switch, ("north", "south", "east"))]
    links = [Link(a, b, 10 * MBPS, 10 * MBPS) for a in ("west", "east") for b in ("north", "south")]
    hosts = [Host(f"{s[0]}{n}", s, 10 * MBPS, 10 * MBPS) for s in ("west", "east") for n in (1, 2)]
    return build_network(switches, links, hosts)


def test_a_mesh_gains_and_its_backup_paths_stay_usable():
    network = load_network("ba:16,2")
    result = fit(network)
    assert result.after.smallest_bps > 5 * result.before.smallest_bps
    assert result.after.median_bps > 2 * result.before.median_bps
    assert not result.after.plan.over_allocated
    for link in range(0, len(network.links), 4):
        paths = reroute(result.after.plan, {link}).paths
        assert len(paths) == 240
        assert all(path.meter_kbps for path in paths)


@pytest.mark.parametrize("seed", range(16))
def test_a_fit_is_valid_keeps_prohibitions_and_is_never_worse(seed):
    network = random_policy_network(seed, unit=100_000).with_paths(1 + seed % 2)
    result = fit(network)
    fitted = rebuilt(result.after.plan.network)
    assert allowed_turns(fitted) == allowed_turns(network)
    assert make_plan(fitted).paths == result.after.plan.paths
    for figure in ("smallest_bps", "median_bps", "geometric_mean_bps"):
        assert getattr(result.after, figure) >= getattr(result.before, figure)
    assert result.improved == (fitted != network)
    assert result.after.smallest_bps <= result.smallest_bound.factor


@pytest.mark.parametrize("seed", range(8))
def test_a_demand_that_was_met_stays_met_and_the_rest_are_listed(seed):
    network, rng = random_policy_network(seed, unit=100_000).with_paths(1 + seed % 2), random.Random(seed)
    before = meters(network)
    demands = {pair: 1 + int(rate * rng.choice((0.5, 0.99, 2, 50))) for pair, rate in before.items()}
    result = fit(network, demands)
    after = meters(result.after.plan.network)
    unmet = {pair for pair in demands if after[pair] < demands[pair]}
    assert unmet == {(demand.src, demand.dst) for demand in result.unmet}
    assert all(before[pair] < demands[pair] for pair in unmet)
    assert result.after.served >= result.before.served


@pytest.mark.parametrize("seed", range(3))
def test_demands_that_some_policies_meet_with_a_twentieth_to_spare_are_met(seed):
    network, rng = load_network(f"ba:12,2,{seed}"), random.Random(seed)
    paths = rng.sample(make_plan(network).paths, 20)
    witness = meters(
        fit_to_routes(network, [p.hops for p in paths], [10 ** rng.uniform(0, 2) for _ in paths])
    )
    result = fit(network, {(p.src, p.dst): witness[p.src, p.dst] * 19 // 20 for p in paths})
    assert result.before.met < 10
    assert result.unmet == ()


def test_demands_are_spread_over_equally_long_routes():
    result = fit(square(), {("w1", "e1"): 7 * MBPS, ("w2", "e2"): 7 * MBPS})
    assert result.unmet == ()


def test_a_hopeless_demand_does_not_spoil_the_others():
    demands = {("h3", "h2"): 10_000 * GBPS, ("h3", "h10"): 5 * GBPS, ("h9", "h15"): 20 * GBPS}
    (unmet,) = fit(load_network("ba:16,2"), demands).unmet
    assert (unmet.src, unmet.dst) == ("h3", "h2")
    assert unmet.link_demand_bps >= 10_000 * GBPS > unmet.link.capacity_bps > unmet.metered_bps
    assert unmet.bottleneck.limit_bps == pytest.approx(unmet.metered_bps, abs=1000)


@pytest.mark.parametrize("demands", [{}, {("w1", "e1"): 9 * MBPS}])
def test_ceilings_and_no_transit_are_kept(demands):
    network = square(Proportional(no_transit=(("north", "south"),), ceiling=Fraction(1, 2)))
    result = fit(network, demands)
    fitted = result.after.plan.network
    assert result.improved
    assert allowed_turns(fitted) == allowed_turns(network)
    assert max(*fitted.exact_matrix("west").divergent, *fitted.exact_matrix("west").convergent) <= 5 * MBPS
    assert len(result.unmet) == len(demands)


def test_a_demand_counts_as_met_only_by_what_a_meter_lets_through():
    hosts = [Host(name, "s", 10_500, 10_500) for name in "ab"]
    (unmet,) = fit(build_network([Switch("s")], [], hosts), {("a", "b"): 10_001}).unmet
    assert unmet.metered_bps == 10_000


def test_a_demand_without_a_path_says_why(tmp_path):
    network = load_network(write_worked_example(tmp_path / "net.yaml"))
    (unmet,) = fit(network, {("hc", "hd"): MBPS, ("hb", "ha1"): 4 * MBPS}).unmet
    assert "C gives nothing from hc to D" in unmet.reason


def test_only_the_listed_pairs_are_fitted_to():
    network = replace(load_network("ba:16,2"), paths=PathOptions(pairs=(("h9", "h15"),)))
    assert fit(network).after.smallest_bps > 25 * GBPS
    (unmet,) = fit(network, {("h1", "h2"): MBPS}).unmet
    assert unmet.reason == "the pair is not listed under paths.pairs"


def test_the_best_there_is_comes_back_unchanged():
    network = load_network("ba:4,1")
    result = fit(network)
    assert not result.improved
    assert result.after.plan.network is network


def test_the_inputs_median_is_held_where_the_fairest_policy_would_lower_it():
    entries = {("a", b): rate * MBPS for b, rate in zip("bcd", (40, 450, 510), strict=True)}
    hosts = [Host(name, "s", GBPS, GBPS) for name in "abcd"]
    result = fit(build_network([Switch("s", policy=Explicit(entries))], [], hosts))
    assert result.after.median_bps >= 450 * MBPS
    assert result.after.smallest_bps > 0.88 * (1000 - 2 * 450) * MBPS


def test_the_objective_chooses_between_the_smallest_and_the_total():
    network = load_network("ba:12,2")
    fair, large = fit(network), fit(network, objective="total")
    assert fair.after.smallest_bps > 2 * large.after.smallest_bps
    assert large.after.total_bps > fair.after.total_bps > large.before.total_bps
    assert large.after.improves_on(large.before, "total")
    assert 0.87 < fair.after.smallest_bps / fair.smallest_bound.factor < 1


def crossing():
    """Two flows merge on one link and split again. Shares p and q at its ends give p q and (1 - p)(1 - q)."""
    hosts = [Host(name, switch, GBPS, GBPS) for name, switch in zip("acbd", "sstt", strict=True)]
    return build_network([Switch("s"), Switch("t")], [Link("s", "t", 10 * MBPS, 10 * MBPS)], hosts)


@pytest.mark.parametrize(
    ("rate_bps", "impossible"), [(2_400_000, False), (2_600_000, True), (6 * MBPS, True)]
)
def test_demands_are_called_impossible_just_when_they_are(rate_bps, impossible):
    result = fit(crossing(), {("a", "b"): rate_bps, ("c", "d"): rate_bps}, reserve=0.001)
    scale = result.demand_scale
    assert scale.reached == pytest.approx(2_500_000 / rate_bps, rel=1e-3)
    assert 2_500_000 / rate_bps <= scale.bound.factor < 1.01 * scale.reached
    assert bool(result.unmet) == scale.impossible == impossible
    assert scale.bound.links == (("s", "t"),)


def test_a_demand_that_only_rounding_keeps_unmet_is_not_called_impossible():
    hosts = [Host(name, "s", 10_500, 10_500) for name in "ab"]
    result = fit(build_network([Switch("s")], [], hosts), {("a", "b"): 10_001})
    assert result.unmet
    assert not result.demand_scale.impossible


def test_progress_rises_to_its_total():
    heard = []
    fit(square(), {("w1", "e1"): 50 * MBPS}, progress=lambda *step: heard.append(step))
    assert heard == sorted(heard)
    assert len(set(heard)) > 20
    assert heard[-2][0] < heard[-1][0] == heard[-1][1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"demands": {("w1", "e9"): MBPS}}, "unknown host 'e9'"),
        ({"demands": {("w1", "e1"): -1}}, "must be a rate above 0"),
        ({"demands": {("w1", "w1"): MBPS}}, "both source and destination"),
        ({"objective": "median"}, "smallest or total, not 'median'"),
        ({"reserve": 0}, "the reserve must be above 0"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        fit(square(), **arguments)


def test_a_network_without_paths_is_refused():
    with pytest.raises(InputError, match="nothing to fit"):
        fit(build_network([Switch("s")], [], [Host("h", "s", MBPS, MBPS)]))


def test_a_contract_outlasts_a_larger_demand_for_its_pair_that_is_given_up():
    hosts = [Host(name, switch, 10 * MBPS, 10 * MBPS) for name, switch in zip("abcd", "stst", strict=True)]
    paths = PathOptions(require=(Contract("a", "b", 2 * MBPS),))
    network = build_network([Switch("s"), Switch("t")], [Link("s", "t", 10 * MBPS, 10 * MBPS)], hosts, paths)
    assert meters(network)["a", "b"] >= 2 * MBPS
    after = meters(fit(network, {("a", "b"): 100 * MBPS, ("c", "d"): 2_800_000}).after.plan.network)
    assert after["a", "b"] >= 2 * MBPS
    assert after["c", "d"] >= 2_800_000
    after = meters(fit(network, {("a", "b"): 100 * MBPS, ("c", "d"): 7 * MBPS}).after.plan.network)
    assert after["a", "b"] >= 2 * MBPS


def test_the_upper_bound_allows_for_a_fraction_of_a_bit():
    rate = Fraction(8000, 3)
    result = fit(build_network([Switch("s")], [], [Host(name, "s", rate, rate) for name in "ab"]))
    assert result.after.smallest_bps <= result.smallest_bound.factor


def test_a_demand_out_of_reach_leaves_the_pairs_that_are_not_in_its_way_their_gain():
    demands = {("h9", "h15"): 20 * GBPS, ("h3", "h10"): 5 * GBPS, ("h3", "h2"): 100 * GBPS}
    result = fit(load_network("ba:16,2"), demands)
    assert result.after.met == 2
    assert result.after.median_bps > 2 * result.before.median_bps
