from fractions import Fraction

import pytest
from small_networks import wired
from worked_example import MBPS, write_worked_example

from gmanet.allocation import (
    Explicit,
    Host,
    InputError,
    Link,
    PathOptions,
    Switch,
    build_network,
    gma,
    make_plan,
)
from gmanet.allocation.failover import reroute
from gmanet.topologies import load_network


def one_way(rate_bps, **options):
    """One switch that guarantees `rate_bps` from a to b, and nothing back."""
    hosts = [Host(name, "s", 10**13, 10**13) for name in "ab"]
    switch = Switch("s", policy=Explicit({("a", "b"): rate_bps}))
    return build_network([switch], [], hosts, PathOptions(**options))


def split(parts, rate_bps):
    """From a to b, exactly `rate_bps`, reached by a division by `parts` that floats cannot do."""
    hosts = [Host(name, switch, 10**12, 10**12) for name, switch in ("as", "bt", "cs")]
    first = Explicit({("a", "t"): 10**9, ("c", "t"): 10**9 * (parts - 1)})
    second = Explicit({("s", "b"): rate_bps * parts})
    switches = [Switch("s", policy=first), Switch("t", policy=second)]
    return build_network(switches, [Link("s", "t", 10**12, 10**12)], hosts)


@pytest.mark.parametrize(
    ("rate_bps", "meter_kbps"),
    [
        (250_000, 250),
        (250_999, 250),
        (249_999, 249),
        (1000, 1),
        (999, 0),
        (250_000 - Fraction(1, 10**15), 249),
        (1000 - Fraction(1, 10**15), 0),
        (9 * 10**12, 4_294_967_000),
    ],
)
def test_a_meter_rounds_down(rate_bps, meter_kbps):
    (path,) = make_plan(one_way(rate_bps)).paths
    assert path.meter_kbps == meter_kbps
    assert Fraction(path.allocation_bps) <= rate_bps


def test_float_noise_does_not_cost_a_kilobit():
    noisy = 0
    for parts in range(2, 60):
        network = split(parts, 250_000)
        (path,) = make_plan(network, pairs=[("a", "b")]).paths
        noisy += gma([network.terms(hop) for hop in path.hops]) < 250_000
        assert (path.allocation_bps, path.meter_kbps) == (250_000, 250)
    assert noisy


@pytest.mark.parametrize(
    ("rate_bps", "options", "burst_kbit"),
    [
        (10 * MBPS, {}, 13 + 1000),
        (10_001_000, {}, 13 + 1001),
        (5000, {}, 25),
        (999, {}, 0),
        (10 * MBPS, {"burst_s": Fraction(1, 100)}, 13 + 100),
        (5000, {"min_burst_bytes": 65_536}, 525),
    ],
)
def test_a_burst_is_a_frame_and_a_time_at_the_rate(rate_bps, options, burst_kbit):
    assert make_plan(one_way(rate_bps, **options)).paths[0].burst_kbit == burst_kbit


def test_a_link_that_only_a_failure_would_use_has_room_for_the_backup_paths():
    plan = make_plan(wired("a-b b-c c-a", "x@a y@b"))
    (moved,) = (path for path in reroute(plan, {0}).paths if path.src == "x")
    (idle,) = (link for link in plan.links if (link.source, link.target) == ("a", "c"))
    assert (idle.metered_bps, moved.switches) == (0, ("a", "c", "b"))
    assert idle.buffer_bytes >= moved.burst_kbit * 125


def test_a_forbidden_pair_has_no_guarantee():
    assert make_plan(one_way(MBPS)).unreachable == (("b", "a"),)


def test_a_link_adds_up_its_paths_and_their_bursts(tmp_path):
    plan = make_plan(load_network(write_worked_example(tmp_path / "net.yaml")))
    link = next(link for link in plan.links if (link.source, link.target) == ("A", "A1"))
    paths = [path for path in plan.paths if path.dst == "ha1"]
    assert len(paths) == 4
    assert link.allocated_bps == sum(path.allocation_bps for path in paths) == MBPS
    assert link.metered_bps == 999_000
    assert link.buffer_bytes > 125 * sum(path.burst_kbit for path in paths)
    assert link.delay_s == link.buffer_bytes * 8 / (10 * MBPS)


@pytest.mark.parametrize(("name", "over"), [("gma", False), ("a2", False), ("a1", True)])
def test_only_a1_over_allocates_the_worked_example(tmp_path, name, over):
    plan = make_plan(load_network(write_worked_example(tmp_path / "net.yaml")), algorithm=name)
    assert plan.over_allocated == over
    assert not any(link.over_allocated for link in plan.links)


def test_a_full_link_is_not_over_allocated():
    plan = make_plan(load_network("ba:16,1"))
    assert max(link.allocated_bps / link.capacity_bps for link in plan.links) == 1
    assert not plan.over_allocated


def test_a_path_gets_the_same_whatever_else_is_planned():
    network = load_network("ba:10,2")
    alone = make_plan(network, pairs=[("h3", "h9")]).paths
    assert set(alone) < set(make_plan(network).paths) < set(make_plan(network.with_paths(3)).paths)


def test_each_path_of_a_pair_has_its_own_code_point():
    paths = make_plan(load_network("ba:10,2").with_paths(3), pairs=[("h3", "h9")]).paths
    assert [path.rank for path in paths] == [0, 1, 2]
    assert paths[0].dscp == 46
    assert len({path.dscp for path in paths}) == len({path.hops for path in paths}) == 3


def test_an_unknown_algorithm_is_refused():
    with pytest.raises(InputError, match="choose from gma, a1, a2"):
        make_plan(one_way(MBPS), algorithm="a3")
