"""`fit` with protected contracts and with lanes."""

import random
from dataclasses import replace
from fractions import Fraction

import networkx as nx
import pytest
from small_networks import MBPS, wired
from with_lanes import lane, requiring

from gmanet import Contract, InputError, fit, load_network, make_plan, reroute


def least_bps(plan, contract):
    """After the failure of any link that has a way round it."""
    ends = [(link.a, link.b) for link in plan.network.links]
    bridges = set(map(frozenset, nx.bridges(nx.Graph(ends))))
    plans = [plan, *(reroute(plan, [n]) for n, link in enumerate(ends) if set(link) not in bridges)]
    return min(sum(1000 * p.meter_kbps for p in each.between(contract.src, contract.dst)) for each in plans)


@pytest.mark.parametrize("options", [{}, {"survive": 0.1}, {"keep_routes": True}])
def test_protected_contracts_are_met_after_every_failure(options):
    contracts = [Contract("x", "z", 4 * MBPS, protect=True), Contract("y", "z", MBPS // 2, protect=True)]
    network = wired("a-b a-c c-b", "x@a y@a z@b", require=contracts)
    assert least_bps(make_plan(network), contracts[0]) < 4 * MBPS
    result = fit(network, **options)
    assert not result.unmet
    assert all(least_bps(result.after.plan, each) >= each.rate_bps for each in contracts)


@pytest.mark.parametrize(("seed", "k"), [(0, 1), (2, 2)])
def test_protected_contracts_in_a_mesh(seed, k):
    network, rng = load_network(f"ba:10,2,{seed}").with_paths(k), random.Random(seed)
    names = rng.sample(list(network.host_by_name), 6)
    contracts = [Contract(src, dst, 4 * 10**9, True) for src, dst in zip(names[:3], names[3:], strict=True)]
    result = fit(requiring(network, *contracts))
    assert result.before.met < 3
    assert all(least_bps(result.after.plan, each) >= each.rate_bps for each in contracts)


def test_a_protection_that_no_policy_gives_names_the_failure():
    network = wired("a-b a-c c-b", "x@a z@b", require=[Contract("x", "z", 7 * MBPS, protect=True)])
    result = fit(network)
    [unmet] = result.unmet
    assert unmet.metered_bps == least_bps(result.after.plan, network.paths.require[0])
    assert result.lanes == (lane("x", "z", 7, protect=True),)


def test_lanes_are_offered_only_where_the_links_have_room():
    def offered(mbps):
        contracts = [Contract("x", "u", 4 * MBPS), Contract("y", "v", mbps * MBPS)]
        result = fit(wired("a-b", "x@a y@a u@b v@b", require=contracts))
        assert result.unmet
        return result.lanes

    assert offered(4)
    assert not offered(7)


def test_lanes_that_do_not_fit_in_order_get_routes_on_which_they_do():
    lanes = [lane("w", "s", 4), lane("x", "t", 4), lane("y", "u", 6), lane("z", "v", 6)]
    network = wired("a-b a-c c-b", "w@a x@a y@a z@a s@b t@b u@b v@b", require=lanes, pairs=[])
    with pytest.raises(InputError, match="`gmanet fit` searches"):
        make_plan(network)
    plan = fit(network).after.plan
    assert [path.meter_kbps for path in plan.paths] == [4000, 4000, 6000, 6000]
    assert not plan.over_allocated
    with pytest.raises(InputError, match=r"no routes were found .* ask 110\.0% of the link from 'a'"):
        fit(requiring(network, *lanes[:3], lane("z", "v", 7)))


def test_the_policies_are_fitted_to_what_the_lanes_leave():
    network = requiring(load_network("ba:8,2"), lane("h1", "h8", 30_000, protect=True))
    result = fit(network)
    assert result.after.smallest_bps > 2 * result.before.smallest_bps
    assert result.after.plan.between("h1", "h8") == make_plan(network).between("h1", "h8")
    assert not result.after.plan.over_allocated


def test_a_contract_whose_pair_has_only_a_lane_beside_it_is_not_met():
    contracts = [Contract("ha", "hb", MBPS), lane("ha", "hb", 10, dscp=34)]
    [unmet] = fit(wired("a-b", require=contracts)).unmet
    assert (unmet.metered_bps, unmet.reason.endswith("as lanes take the whole link")) == (0, True)


def test_an_express_lane_is_moved_to_a_route_that_keeps_its_delay():
    network = wired("a-b a-c c-b", "x@a z@b", require=[lane("x", "z", 1, delay_s=Fraction(1, 20))])
    network = replace(network, links=[replace(network.links[0], delay_s=1), *network.links[1:]])
    assert fit(network, keep_routes=True).broken_lanes
    result = fit(network)
    assert (result.broken_lanes, result.after.plan.network.paths.require[0].via) == ([], ("a", "c", "b"))


def test_a_protected_lane_whose_pins_share_a_link_gets_a_true_backup():
    pinned = lane("x", "z", 6, protect=True, via=["a", "b"], backup=["a", "b"])
    result = fit(wired("a-b a-c c-b", "x@a z@b", require=[pinned]))
    assert result.after.plan.network.paths.require[0].backup == ("a", "c", "b")
