from dataclasses import replace
from fractions import Fraction

import pytest
from allocation_invariants import algorithm, random_policy_network, with_entry_raised

from gmanet.allocation import Explicit, Host, InputError, Link, PathOptions, Switch, build_network, make_plan
from gmanet.allocation.explain import explain, explain_path


def line(first_bps, second_bps, linked=True):
    switches = [
        Switch("s", policy=Explicit({("a", "t"): first_bps}) if linked else Explicit({})),
        Switch("t", policy=Explicit({("s", "b"): second_bps}) if linked else Explicit({})),
    ]
    hosts = [Host(name, switch, 10**6, 10**6) for name, switch in ("as", "bt", "ct")]
    return build_network(switches, [Link("s", "t", 10**6, 10**6)] * linked, hosts)


@pytest.mark.parametrize("seed", range(15))
def test_the_advice_is_what_trying_every_entry_finds(seed):
    network = random_policy_network(seed, unit=1000)
    for path in make_plan(network).paths:
        explanation = explain_path(network, path)
        assert explanation.steps[-1].running_bps == pytest.approx(path.allocation_bps)
        assert explanation.bottleneck.limit_bps == pytest.approx(path.allocation_bps)
        more = Fraction(min(network.exact_terms(hop).pair for hop in path.hops), 10)
        tried = [algorithm("gma")(with_entry_raised(network, hop, more), path.hops) for hop in path.hops]
        if advice := explanation.advice:
            assert advice.increase_bps == pytest.approx(more)
            assert advice.allocation_bps == pytest.approx(max(tried)) == tried[advice.step]
        else:
            assert max(tried) == algorithm("gma")(network, path.hops)


def test_tied_bottlenecks_leave_no_single_entry_to_raise():
    (explanation,) = explain(line(5000, 5000), "a", "b").paths
    assert [step.bottleneck for step in explanation.steps] == [True, True]
    assert explanation.advice is None


@pytest.mark.parametrize(
    ("second_bps", "room_bps", "fits"), [(500_000, 500_000, True), (990_000, 10_000, False)]
)
def test_the_advice_knows_how_much_room_the_ports_have(second_bps, room_bps, fits):
    advice = explain(line(10**6, second_bps), "a", "b").paths[0].advice
    assert (advice.step, advice.room_bps, advice.fits) == (1, room_bps, fits)


def test_separate_components():
    assert explain(line(0, 0, linked=False), "a", "b").caveat == "no links join their switches"


def test_a_pair_that_is_not_listed_is_explained_with_a_caveat():
    pair = explain(replace(line(5000, 6000), paths=PathOptions(pairs=(("b", "a"),))), "a", "b")
    assert pair.caveat == "the pair is not listed under paths.pairs"
    assert pair.paths[0].path.meter_kbps == 5


def test_a_switch_with_two_hosts_is_ambiguous():
    with pytest.raises(InputError, match="'t' is a switch with 2 hosts: name one, such as 'b'"):
        explain(line(5000, 5000), "s", "t")
