"""The targets of one plan."""

import pickle

from small_networks import wired

from gmanet.allocation import make_plan
from gmanet.enforcement import Layout
from gmanet.enforcement.target import Compiler


def test_a_prepared_failover_is_the_same_and_is_not_worked_out_again():
    plan = make_plan(wired("a-b b-c c-d d-a"))
    prepared, unprepared = Compiler(plan, Layout()), Compiler(plan, Layout())
    for _ in range(10):
        prepared.prepare_failover()
    for link in range(4):
        assert prepared.target({link}) is prepared.target([link])
        assert prepared.target({link}) == unprepared.target({link}) != prepared.target()
    assert prepared.target({0, 2}) == unprepared.target({0, 2})
    assert pickle.loads(pickle.dumps(prepared.target({1}))) == prepared.target({1})
