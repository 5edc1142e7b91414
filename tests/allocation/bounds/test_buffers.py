"""Buffers, delay bounds and limits, on cases that can be worked out by hand."""

import pickle
from dataclasses import replace
from fractions import Fraction

import pytest
from small_networks import MBPS, chain, one_way_ring, wired

from gmanet import Explicit, InputError, explain, load_network, make_plan, reroute
from gmanet.allocation import plan as plan_module
from gmanet.allocation.advice import bound_remarks, meter_remarks
from gmanet.allocation.bounds import analysis

# At 10 Mbps: a best-effort frame, and 20 ms of credit.
HELD_BYTES = 1514 + 25_000
TAG_BYTES = 4  # That frame may be on a detour.


def with_buffers(network, buffer_bytes, names=None):
    switches = [
        replace(s, buffer_bytes=buffer_bytes) if s.name in (names or [s.name]) else s
        for s in network.switches
    ]
    return replace(network, switches=switches)


def remarks(plan):
    return " ".join([*meter_remarks(plan), *bound_remarks(plan)])


def test_one_path_over_two_switches():
    network = chain(2)
    plan = make_plan(replace(network, links=[replace(network.links[0], delay_s=Fraction(7, 1000))]))
    path, links = plan.paths[0], {link.outlet: link for link in plan.links}
    own, first, second = (links[outlet] for outlet in path.outlets)
    burst_bytes = 125 * path.burst_kbit
    assert own.buffer_bytes == burst_bytes + HELD_BYTES
    assert first.buffer_bytes == burst_bytes + 1250 + HELD_BYTES + TAG_BYTES  # And a millisecond's refill.
    assert second.buffer_bytes == 2 * HELD_BYTES + TAG_BYTES  # The link before it has spread the burst.
    assert plan.delay_bound_s(path) == pytest.approx(
        own.delay_s + first.delay_s + 0.007 + second.delay_s, abs=3e-6
    )
    assert plan.delay_bounds_s(plan.table).tolist() == [plan.delay_bound_s(path) for path in plan.paths]
    assert not remarks(plan)


@pytest.mark.parametrize("k", [1, 2])
def test_the_buffers_cover_every_single_failure(k):
    network = load_network("ba:16,2").scaled(2e-5).with_paths(k)
    plan = make_plan(network)
    assert plan.covers_failures
    for link in range(len(network.links)):
        moved = reroute(plan, {link})
        assert moved.delay_bound_s(moved.paths[0]) == plan.delay_bound_s(moved.paths[0])
        # Worked out afresh for the paths of this one failure.
        alone = replace(moved, intact=None)
        assert all(
            alone.delay_bound_s(p) <= 1.01 * plan.delay_bound_s(p) for p in moved.paths if p.meter_kbps
        )
        assert (alone.delay_bounds.crossing_s <= 1.01 * plan.delay_bounds.crossing_s).all()


def test_two_failures_are_proven_only_where_the_queues_hold_them():
    plan = make_plan(load_network("ba:8,2"))
    assert reroute(plan, {2}).links[0].proven
    for moved in (reroute(plan, {2, 3}), reroute(reroute(plan, {2}), {3})):
        assert not moved.covers_failures
        assert [link.buffer_bytes for link in moved.links] == [link.buffer_bytes for link in plan.links]
        assert not any(link.metered_bps for link in moved.links if link.link in (2, 3))
        short = {link.outlet for link in moved.links if not link.proven}
        assert 0 < len(short) < len(plan.links) / 2
        assert all(
            (moved.delay_bound_s(path) is None) != short.isdisjoint(path.outlets) for path in moved.paths
        )


def test_a_large_network_says_that_failures_are_left_out():
    network = load_network("ba:110,2").scaled(1e-3)
    plan = make_plan(network)
    assert not plan.to_json()["covers_failures"]
    assert "with every link up only" in remarks(plan)
    assert not explain(network, "h1", "h2").covers_failures
    assert not remarks(make_plan(replace(network, paths=replace(network.paths, failure_bounds=True))))
    assert make_plan(load_network("ba:150,1")).covers_failures, "a tree has no backup paths"


def test_a_partial_plan_has_the_bounds_of_the_whole(monkeypatch):
    network = load_network("ba:8,2")
    whole = make_plan(network)
    part = make_plan(network, pairs=[("h3", "h8")])
    (path,) = part.paths
    assert part.delay_bound_s(path) == pytest.approx(whole.delay_bound_s(path))
    assert explain(network, "h3", "h8").paths[0].delay_bound_s == part.delay_bound_s(path)
    monkeypatch.setattr(plan_module, "MAX_PATHS_FOR_BOUNDS", 10)
    huge = make_plan(network, pairs=[("h3", "h8")])
    assert huge.delay_bound_s(path) is None
    assert "Delay bounds are left out" in remarks(huge)


def test_a_full_ring_has_no_bound_until_the_ceiling_that_the_plan_names():
    network = one_way_ring(30, 0.9, 1000 * MBPS, failure_bounds=False)
    plan = make_plan(network)
    record = plan.to_json()
    assert not any(link["proven"] for link in record["links"] if link["metered_bps"])
    assert {path["delay_bound_s"] for path in record["paths"]} == {None}
    assert f"A ceiling of {plan.bounding_ceiling:.0%} on every switch" in remarks(plan)

    def proven_at(share):
        switches = [replace(s, policy=s.policy.scaled(Fraction(str(share)))) for s in network.switches]
        return all(link.proven for link in make_plan(replace(network, switches=switches)).links)

    assert remarks(make_plan(network, pairs=[("h0", "h3")])) == remarks(plan)
    assert proven_at(plan.bounding_ceiling)
    assert not proven_at(round(plan.bounding_ceiling + 0.05, 2))
    with pytest.raises(InputError, match=r"switch 's0': port \d, to .* has no bound.*A ceiling of"):
        make_plan(with_buffers(network, 10**12, ["s0"]))


def test_an_over_allocated_link_has_no_bound():
    policies = {"a": Explicit({("ha", "b"): 10 * MBPS}), "b": Explicit({("a", "hb"): MBPS})}
    network = wired("a-b", policies=policies)
    plan = make_plan(
        replace(network, hosts=[network.hosts[0], replace(network.hosts[1], down_bps=MBPS)]), algorithm="a1"
    )
    assert [link.target for link in plan.links if not link.proven] == ["hb"]


def test_bursts_shorten_until_they_fit_the_buffers():
    network = with_buffers(load_network("ba:16,2"), 200 * 10**6)
    plan = make_plan(network)
    assert max(link.buffer_bytes for link in plan.links if link.port) <= 200 * 10**6
    assert f"shortened from 100 ms to {plan.burst_s * 1000} ms" in remarks(plan)

    def with_burst(burst_s):
        free = with_buffers(network, None)
        return make_plan(replace(free, paths=replace(free.paths, burst_s=burst_s)))

    assert (
        max(k.buffer_bytes for k in with_burst(plan.burst_s + Fraction(1, 1000)).links if k.port)
        > 200 * 10**6
    )
    same = with_burst(plan.burst_s)
    assert (plan.paths, plan.links) == (same.paths, same.links)
    assert reroute(pickle.loads(pickle.dumps(plan)), {0}).paths == reroute(same, {0}).paths
    assert make_plan(network, pairs=[("h1", "h2")]).paths == plan.paths[:1]


def test_a_buffer_that_is_large_enough_changes_nothing():
    network = load_network("ba:8,2").scaled(1e-3)
    plan = make_plan(with_buffers(network, 10**9))
    assert (plan.paths, plan.shortened_burst_s) == (make_plan(network).paths, None)


def test_a_buffer_that_no_burst_fits_names_its_port():
    with pytest.raises(
        InputError, match=r"switch 's2': port 1, to 'y', needs 9,088 bytes even with bursts of 1 ms"
    ):
        make_plan(with_buffers(chain(2), 7000, ["s2"]))


def test_no_limit_is_silent():
    plan = make_plan(load_network("ba:2,1").scaled(200))
    assert {(path.meter_kbps, path.burst_kbit) for path in plan.paths} == {(4_294_967_000, 4_294_967)}
    for words in ("held to 4.294 Tbps", "burst is held to 4,294,967 kbit", "more than a Linux queue holds"):
        assert words in remarks(plan)
    assert "held to 4.294 Tbps" in explain(plan.network, "h1", "h2").remarks[0]


def test_turns_are_numbered_alike_by_table_and_by_sorting(monkeypatch):
    network = load_network("ba:12,2").with_paths(2)
    by_table = make_plan(network).links
    monkeypatch.setattr(analysis, "_MOST_TABLED_TURNS", 0)
    assert make_plan(network).links == by_table


def test_a_plan_without_paths_has_bounds():
    plan = make_plan(wired("a-b", pairs=[]))
    assert {(link.buffer_bytes, link.proven) for link in plan.links} == {
        (HELD_BYTES, True),
        (HELD_BYTES + TAG_BYTES, True),
    }
