from dataclasses import replace
from fractions import Fraction

import networkx
import pytest
from allocation_invariants import allowed_turns
from path_cases import MBPS, awkward_network, network_of

from gmanet.allocation import InputError, Proportional, make_plan
from gmanet.allocation.fit.counting import count_all_pairs, fit_to_all_pairs, fit_to_routes
from gmanet.allocation.fit.turns import Turns
from gmanet.allocation.paths.fabric import flatten
from gmanet.topologies import dump_network, load_network


def assert_within_capacities(network, share=1):
    for name, interfaces in network.interfaces.items():
        matrix = network.exact_matrix(name)
        for n, interface in enumerate(interfaces):
            assert matrix.divergent[n] <= interface.in_bps * share
            assert matrix.convergent[n] <= interface.out_bps * share


@pytest.mark.parametrize("seed", range(60))
def test_a_fit_keeps_capacities_and_exactly_the_allowed_turns(seed):
    network = (
        awkward_network(seed).with_paths(1 + seed % 3).scaled([1, Fraction(1, 7001), 10**10][seed // 20])
    )
    fitted = fit_to_all_pairs(network)
    assert_within_capacities(fitted)
    assert allowed_turns(fitted) == allowed_turns(network)
    assert all(type(rate) is int for s in fitted.switches for rate in s.policy.entries_bps.values())
    assert not make_plan(fitted).over_allocated


def test_a_ceiling_stays_in_force():
    network = load_network("ba:8,2")
    policy = Proportional(ceiling=Fraction(1, 3))
    network = replace(network, switches=tuple(replace(s, policy=policy) for s in network.switches))
    assert_within_capacities(fit_to_all_pairs(network), Fraction(1, 3))


def test_weights_divide_a_link_and_the_reserve_serves_the_rest():
    network = network_of(networkx.star_graph(3))
    plan = make_plan(network, pairs=[("h1", "h3"), ("h2", "h3")])
    hub = fit_to_routes(network, [path.hops for path in plan.paths], [3, 1]).switches[0].policy.entries_bps
    reserve = MBPS // 3
    assert hub["s1", "s3"] == 6_750_000 + reserve
    assert hub["s2", "s3"] == 2_250_000 + reserve
    assert hub["s3", "s1"] == reserve


def test_a_fit_raises_the_smallest_allocations_and_survives_a_file(tmp_path):
    network = load_network("ba:32,2")
    (tmp_path / "fitted.yaml").write_text(dump_network(fit_to_all_pairs(network)))
    before, after = (
        min(path.allocation_bps for path in make_plan(each).paths)
        for each in (network, load_network(tmp_path / "fitted.yaml"))
    )
    assert after > 2 * before


def test_the_arrays_and_the_network_hold_the_same_policies():
    turns = Turns(load_network("ba:20,3"))
    entries = count_all_pairs(turns)
    direct, through_network = turns.fabric(entries), flatten(turns.network(entries))
    for name in ("table", "row", "divergent", "convergent"):
        assert list(getattr(direct, name)) == list(getattr(through_network, name))


def test_what_cannot_be_fitted_is_refused():
    network = network_of(networkx.star_graph(3))
    route = make_plan(network).paths[0].hops
    with pytest.raises(InputError, match="switch s0: a capacity is too small"):
        fit_to_all_pairs(network.scaled(Fraction(2, 10 * MBPS)))
    with pytest.raises(InputError, match="weight must be a number"):
        fit_to_routes(network, [route], [float("nan")])
    with pytest.raises(InputError, match="reserve must be above 0"):
        fit_to_routes(network, [route], reserve=0)
