from dataclasses import replace
from fractions import Fraction
from functools import cache

import pytest

from gmanet import InputError, PathOptions, PinnedRoute, dump_network, fit, load_network, make_plan, reroute
from gmanet.allocation.fit import attempts

GBPS = 10**9


def with_options(network, **options):
    return replace(network, paths=replace(network.paths, **options))


def one_spine(source="leaf-spine:3,2,2"):
    return with_options(load_network(source), ties="lowest")


def smallest(plan):
    return plan.table.by_pair(plan.table.allocation_bps).min()


def after_worst_failure(plan):
    return min(smallest(reroute(plan, [link])) for link in range(len(plan.network.links)))


@cache
def fitted_mesh():
    return fit(load_network("ba:12,2"))


def test_chosen_routes_beat_the_shortest_and_are_written_down(tmp_path):
    result, kept = fitted_mesh(), fit(load_network("ba:12,2"), keep_routes=True)
    assert not kept.after.plan.network.paths.routes
    assert 1.05 * kept.after.smallest_bps < result.after.smallest_bps < result.optimal_bps
    (tmp_path / "fitted.yaml").write_text(dump_network(result.after.plan.network))
    assert make_plan(load_network(tmp_path / "fitted.yaml")).paths == result.after.plan.paths
    assert 0 < len(result.after.plan.network.paths.routes) < len(result.after.plan.paths) / 2
    assert any(
        len(new.hops) > len(old.hops)
        for new, old in zip(result.after.plan.paths, kept.after.plan.paths, strict=True)
    )


def test_the_worst_failure_is_that_of_failing_each_link():
    for score in (fitted_mesh().before, fitted_mesh().after):
        assert score.after_failure_bps == after_worst_failure(score.plan)
        assert score.after_failure_bps == smallest(reroute(score.plan, [score.worst_link]))


def test_a_large_network_tries_a_sample_of_failures_and_says_so():
    after = fit(with_options(load_network("ba:8,2"), failure_bounds=False)).after
    assert not after.every_failure
    assert after_worst_failure(after.plan) <= after.after_failure_bps < after.smallest_bps


@pytest.mark.parametrize("most_pairs", [0, 1000])
def test_all_spines_come_into_use_at_any_size(most_pairs, monkeypatch):
    monkeypatch.setattr(attempts, "MOST_PAIRS", most_pairs)
    result = fit(one_spine())
    assert {path.switches[1] for path in result.after.plan.paths if len(path.hops) > 1} == {
        "spine1",
        "spine2",
    }
    assert result.optimal_bps == pytest.approx(10 * GBPS / 5)
    assert result.after.smallest_bps > 0.85 * result.optimal_bps


def test_routes_are_chosen_for_demands_that_need_the_long_way():
    result = fit(load_network("ring:3"), {("h1", "h2"): 7 * GBPS}, keep_routes=True)
    assert not result.unmet
    network = load_network("ring:3")
    network = replace(network, links=(replace(network.links[0], ab_bps=GBPS), *network.links[1:]))
    assert fit(network, {("h1", "h2"): 5 * GBPS}, keep_routes=True).unmet
    assert not fit(network, {("h1", "h2"): 5 * GBPS}).unmet


def test_a_users_route_and_metric_are_kept():
    network = load_network("ba:8,2")
    links = tuple(replace(link, delay_s=Fraction(2**n, 10**6)) for n, link in enumerate(network.links))
    way = make_plan(network.with_paths(3)).between("h1", "h2")[2].switches
    network = replace(
        network, links=links, paths=PathOptions(metric="delay", routes=[PinnedRoute("h1", "h2", way)])
    )
    result = fit(network)
    assert result.improved
    assert [path.hops for path in result.after.plan.paths] == [path.hops for path in result.before.plan.paths]


@pytest.mark.parametrize(("source", "k"), [("ba:8,2", 1), ("leaf-spine:3,3,2", 1), ("leaf-spine:2,3,2", 2)])
def test_the_share_that_was_asked_for_survives(source, k):
    result = fit(load_network(source).with_paths(k), survive=0.4)
    assert result.improved
    assert result.survives
    assert after_worst_failure(result.after.plan) >= 0.4 * smallest(result.after.plan)


def test_a_share_out_of_reach_is_not_claimed():
    """Round a ring, the policies that leave the long way the most give both ways together more still."""
    result = fit(load_network("ring:5").with_paths(2), survive=0.4)
    assert result.after.after_failure_bps > result.before.after_failure_bps
    assert after_worst_failure(result.after.plan) < 0.4 * smallest(result.after.plan)
    assert not result.survives


@pytest.mark.parametrize(
    "arguments", [{"survive": 0}, {"survive": 25}, {"survive": 0.5, "objective": "total"}]
)
def test_a_bad_share(arguments):
    with pytest.raises(InputError, match="the share that survives"):
        fit(one_spine(), **arguments)
