from fractions import Fraction

import pytest
from worked_example import MBPS, write_worked_example

from gmanet.allocation import Terms, a1, a2, gma, make_plan
from gmanet.allocation.formulas import limits
from gmanet.topologies import load_network


def terms_between(file, src, dst):
    network = load_network(file)
    (path,) = make_plan(network, pairs=[(src, dst)]).paths
    return [network.exact_terms(hop) for hop in path.hops]


@pytest.mark.parametrize(
    ("src", "dst", "expected"),
    [("ha1", "hc", "1/16 1/16 1/16"), ("hb", "ha1", "1 1/4 1/4"), ("hc", "ha1", "1/4 1/16 1/16")],
)
def test_the_papers_three_paths(tmp_path, src, dst, expected):
    path = terms_between(write_worked_example(tmp_path / "net.yaml"), src, dst)
    assert [formula(path) / MBPS for formula in (a1, a2, gma)] == [Fraction(x) for x in expected.split()]


def test_raising_an_entry_lowers_a2_and_raises_gma(tmp_path):
    path = terms_between(write_worked_example(tmp_path / "net.yaml", a1_to_b_mbps=9), "hb", "ha1")
    assert a2(path) / MBPS == Fraction(18, 100)
    assert gma(path) / MBPS == Fraction(9, 20)
    assert limits(path)[-1] == gma(path) < min(limits(path)[:-1])


@pytest.mark.parametrize("formula", [a1, a2, gma])
@pytest.mark.parametrize("position", range(3))
def test_a_path_through_an_empty_row_gets_nothing(formula, position):
    path = [Terms(4.0, 2.0, 4.0)] * 3
    path[position] = Terms(0.0, 0.0, 0.0)
    assert formula(path) == 0


@pytest.mark.parametrize("formula", [a1, a2, gma])
def test_a_path_of_one_switch_gets_its_entry(formula):
    assert formula([Terms(9.0, 2.0, 5.0)]) == 2
