"""The targets of one plan."""

import json
import pickle
from pathlib import Path

import pytest
from filled_switches import CASES, digest, filled, situations
from small_networks import wired

from gmanet.allocation import make_plan
from gmanet.allocation.failover import reroute
from gmanet.enforcement import Layout, Rollout
from gmanet.enforcement.target import Compiler

RELEASED = json.loads(Path(__file__).with_name("released_rules.json").read_text())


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


@pytest.mark.parametrize("case", CASES)
def test_switches_that_the_first_release_filled_are_in_sync(case):
    for (compiler, layout, down), released in zip(situations(case), RELEASED[case], strict=True):
        states = filled(compiler, layout, down)
        assert digest(states) == released
        rollout = Rollout(compiler.target(down), layout)
        for dpid, state in states.items():
            rollout.observed(dpid, state)
        assert list(rollout.step(0)) == []
        assert all(switch.in_sync for switch in rollout.switches.values())
        assert rollout.target.plan == reroute(compiler.plan, down)
