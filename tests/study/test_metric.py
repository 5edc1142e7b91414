from collections import Counter
from statistics import fmean

import networkx
import pytest
from allocation_invariants import random_policy_network
from path_cases import MBPS, awkward_network, network_of

from gmanet.allocation import Host, InputError, Switch, build_network, make_plan
from gmanet.allocation.fit.counting import fit_to_all_pairs
from gmanet.study import cover
from gmanet.topologies import load_network


def cover_from_plan(network, alpha_bps):
    totals = Counter()
    for path in make_plan(network).paths:
        totals[path.src, path.dst] += path.allocation_bps
    hosts = Counter(host.switch for host in network.hosts)
    covered = Counter(network.host_by_name[src].switch for (src, _), bps in totals.items() if bps > alpha_bps)
    return {switch: covered[switch] / (n * (len(network.hosts) - 1)) for switch, n in hosts.items()}


@pytest.mark.parametrize("seed", range(20))
def test_cover_is_that_of_the_plan(seed):
    network = awkward_network(seed, most_switches=10).with_paths(1 + seed % 3)
    if len(network.hosts) < 2:
        with pytest.raises(InputError, match="at least two hosts"):
            cover(network)
    else:
        assert cover(network, alpha_bps=54_321).nodes == cover_from_plan(network, 54_321)


@pytest.mark.parametrize("k", [1, 2])
def test_the_kernels_cover_is_that_of_the_plan(k):
    network = load_network("ba:160,2").with_paths(k)
    result = cover(network, alpha_bps=20 * MBPS)
    assert result.nodes == cover_from_plan(network, 20 * MBPS)
    assert 0 < result.summary()["min"] < result.summary()["median"] < 1


def test_counted_cover_is_that_of_the_counted_network():
    network = load_network("ba:24,2")
    result = cover(network, alpha_bps=1000 * MBPS, policy="counted")
    assert result.nodes == cover_from_plan(fit_to_all_pairs(network), 1000 * MBPS)
    assert result.summary()["median"] > cover(network, alpha_bps=1000 * MBPS).summary()["median"]


def test_fitted_cover_lies_between_the_counted_one_and_what_the_links_allow():
    network = load_network("ba:48,1")
    counted, fitted = (cover(network, alpha_bps=600 * MBPS, policy=name) for name in ("counted", "fitted"))
    assert 1.2 * counted.summary()["min"] < fitted.summary()["min"] <= fitted.at_most["min"]
    assert fmean(counted.nodes.values()) < fmean(fitted.nodes.values()) <= fitted.at_most["mean"] < 1


@pytest.mark.parametrize("k", [1, 2])
def test_the_links_bound_on_a_line(k):
    # Every link has room for three pairs. Only the middle one is asked for four, in each direction.
    result = cover(network_of(networkx.path_graph(4)).with_paths(k), alpha_bps=3 * MBPS, policy="fitted")
    assert result.at_most == {"min": 2 / 3, "mean": 10 / 12}


@pytest.mark.parametrize("seed", range(10))
def test_no_cover_exceeds_its_bound(seed):
    network = random_policy_network(seed, unit=100_000).with_paths(1 + seed % 2)
    result = cover(network, alpha_bps=2 * MBPS, policy="fitted")
    assert result.summary()["min"] <= result.at_most["min"]
    assert fmean(result.nodes[host.switch] for host in network.hosts) <= result.at_most["mean"] + 1e-12


def test_proportional_replaces_the_networks_policies():
    network = load_network("ba:16,2")
    fitted, options = fit_to_all_pairs(network), {"alpha_bps": 3000 * MBPS}
    assert (
        cover(fitted, policy="proportional", **options)
        == cover(network, **options)
        != cover(fitted, **options)
    )


def test_exactly_alpha_is_not_more_than_alpha():
    network = network_of(networkx.path_graph(2))
    assert cover(network, alpha_bps=10 * MBPS).summary()["max"] == 0
    assert cover(network, alpha_bps=10 * MBPS - 1).summary()["min"] == 1


def test_random_ties_follow_the_seed_and_never_beat_the_best():
    network, options = load_network("ba:40,4"), {"alpha_bps": 300 * MBPS}
    one, again, other = (cover(network, ties="random", seed=seed, **options) for seed in (1, 1, 2))
    best = cover(network, **options)
    assert one == again != other
    assert all(one.nodes[name] <= best.nodes[name] for name in best.nodes)
    assert one != best


def test_progress_ends_at_its_total():
    heard = []
    cover(load_network("ba:8,2"), policy="fitted", progress=lambda *step: heard.append(step))
    assert heard == sorted(heard)
    assert heard[-1] == (24, 24)


def test_bad_arguments_are_refused():
    alone = build_network([Switch("s")], [], [Host("h", "s", MBPS, MBPS)])
    for network, options, message in [
        (alone, {}, "at least two hosts"),
        (load_network("ba:4,1"), {"alpha_bps": -1}, "alpha must be"),
        (load_network("ba:4,1"), {"ties": "worst"}, "best or random"),
    ]:
        with pytest.raises(InputError, match=message):
            cover(network, **options)
