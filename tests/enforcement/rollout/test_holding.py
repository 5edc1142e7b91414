"""The rollout looks only at what changes, and still ends where a first install would."""

from dataclasses import replace
from types import SimpleNamespace

import pytest
from filled_switches import CASES, filled
from model_switches import installed
from small_networks import funnel

from gmanet.allocation import Proportional, make_plan
from gmanet.enforcement import compiled
from gmanet.enforcement.ingress import IngressMaker
from gmanet.enforcement.rollout import order
from gmanet.topologies import load_network


def with_a_weight(network):
    last = network.switches[-1]
    weighted = replace(last, policy=Proportional(weights={network.interfaces[last.name][0].name: 2}))
    return replace(network, switches=(*network.switches[:-1], weighted))


def apart_from_meter_ids(state):
    rates = {0: None} | {meter.id: meter[1:] for meter in state.meters.values()}
    return {flow._replace(meter=rates[flow.meter]) for flow in state.flows.values()}, len(state.meters)


@pytest.mark.parametrize("case", CASES)
def test_failures_and_reloads_end_with_the_rules_of_a_first_install(monkeypatch, case):
    monkeypatch.setattr(compiled, "_KEPT_ROUTES", 0)
    model = installed(*CASES[case]())
    weighted = make_plan(with_a_weight(model.network))
    for plan, down in ((None, [0]), (None, [0, 3]), (weighted, [3]), (None, [])):
        model.reload(plan, down) if plan else model.set_down(down)
        model.settle()
        same_spares = SimpleNamespace(target=lambda down: model.compiler.target(down, model.rollout.spares()))
        for dpid, expected in filled(same_spares, model.layout, down).items():
            progress = model.rollout.switches[dpid]
            held = model.switches[progress.target.name].state()
            assert apart_from_meter_ids(held) == apart_from_meter_ids(expected)
            assert progress.state == held
            assert (progress.in_sync, len(progress.loose.flows), progress.loose.meters) == (True, 1, {})


def test_flows_are_made_only_for_the_paths_that_a_failure_or_a_reload_changes(monkeypatch):
    monkeypatch.setattr(compiled, "_KEPT_ROUTES", 0)
    model = installed(load_network("ba:30,2"))
    plan, weighted = model.compiler.plan, make_plan(with_a_weight(model.network))
    rows, flows = [], IngressMaker.flows
    monkeypatch.setattr(
        IngressMaker, "flows", lambda self, table: rows.append(len(table)) or flows(self, table)
    )
    for change, after in (
        (lambda: model.set_down([40]), model.compiler.target([40]).plan),
        (lambda: model.set_down([]), model.compiler.target([40]).plan),
        (lambda: model.reload(weighted), weighted),
    ):
        rows.clear()
        change()
        model.settle()
        changed = sum(
            (a.hops, a.meter_kbps) != (b.hops, b.meter_kbps)
            for a, b in zip(plan.paths, after.paths, strict=True)
        )
        assert model.in_sync
        assert 0 < sum(rows) == 2 * changed < len(plan.paths)


def test_nothing_is_sent_until_every_switch_has_caught_up_with_a_large_reload(monkeypatch):
    model = installed(funnel(8, 2))
    monkeypatch.setattr(order, "_CATCH_UP_PAIRS", 1)
    model.reload(make_plan(funnel(2, 8)))
    steps = 0
    while model.rollout.catching_up:
        assert not any(switch.inbox for switch in model.switches.values())
        assert model.rollout.gates().excess
        model.send()
        steps += 1
    assert steps == len(model.switches) - 1
    assert model.rollout.switches[model.dpids["b"]].remaining.waiting_for == {"a"}
