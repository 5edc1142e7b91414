"""The rollout looks only at what changes, and still ends where a first install would."""

from dataclasses import replace

import pytest
from filled_switches import CASES
from simulator import TIMING, Simulator, installed
from small_networks import funnel

from gmanet.allocation import Proportional, make_plan
from gmanet.controller.network_source import Config
from gmanet.enforcement import Compiler, target_arrays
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
    monkeypatch.setattr(target_arrays, "_KEPT_ROUTES", 0)
    model = installed(*CASES[case]())
    weighted = make_plan(with_a_weight(model.network))
    weighted = with_a_weight(model.network)
    for network, down in ((None, [0]), (None, [0, 3]), (weighted, [3]), (None, [])):
        (model.reload(network) if network else model).set_down(down)
        model.settle()
        fresh = Simulator(model.cabled, model.layout)
        fresh.set_down(down)
        fresh.restart(model.config).supervisor.rollout.spares = model.supervisor.rollout.spares
        fresh.settle()
        for progress in model.supervisor.rollout.switches.values():
            held, expected = (each.switches[progress.target.name] for each in (model, fresh))
            assert apart_from_meter_ids(held) == apart_from_meter_ids(expected)
            assert (progress.state.flows, progress.state.meters) == (held.flows, held.meters)
            marking = 16 + 1 + 2 * len(progress.link_ports)
            assert (progress.in_sync, len(progress.loose.flows), progress.loose.meters) == (True, marking, {})


def test_flows_are_made_only_for_the_paths_that_a_failure_or_a_reload_changes(monkeypatch):
    monkeypatch.setattr(target_arrays, "_KEPT_ROUTES", 0)
    model = installed(load_network("ba:30,2"), timing=replace(TIMING, sync_interval_s=1e6))
    plan, weighted = model.config.compiler.plan, make_plan(with_a_weight(model.network))
    reloaded = Config(Compiler(weighted, model.layout), "1")
    rows, flows = [], IngressMaker.flows
    monkeypatch.setattr(
        IngressMaker, "flows", lambda self, table: rows.append(len(table)) or flows(self, table)
    )
    for change, after in (
        (lambda: model.set_down([40]), model.config.compiler.target([40]).plan),
        (lambda: model.set_down([]), model.config.compiler.target([40]).plan),
        (lambda: model.reload(reloaded), weighted),
    ):
        change()
        model.run(0)  # Both switches of a link that comes back are read, which takes all of their flows.
        rows[:] = () if model.status["links_down"] and not model.cut else rows
        model.settle()
        changed = sum(
            (a.hops, a.meter_kbps) != (b.hops, b.meter_kbps)
            for a, b in zip(plan.paths, after.paths, strict=True)
        )
        assert model.in_sync
        assert 0 < sum(rows) == 2 * changed < len(plan.paths)
        rows.clear()


def test_the_rounds_of_marks_compare_no_paths(monkeypatch):
    model, compared, compare = installed(funnel(8, 2)).reload(funnel(2, 8)).run(0), [], order.compare_paths
    monkeypatch.setattr(order, "compare_paths", lambda *what: compared.append(what) or compare(*what))
    assert model.run(0.5).status["policy_change"]["step"] == 2
    compared.clear()
    start = len(model.log)
    assert model.run(2 * TIMING.cache_wait_s).status["policy_change"]["step"] == 3
    assert (compared, {name for name, _ in model.log[start:]}) == ([], set(model.switches))


def test_nothing_is_sent_until_every_switch_has_caught_up_with_a_large_reload(monkeypatch):
    model = installed(funnel(8, 2))
    monkeypatch.setattr(order, "_CATCH_UP_PAIRS", 1)
    rollout, steps = model.reload(funnel(2, 8)).supervisor.rollout, 0
    while rollout.catching_up:
        assert not any(switch.sent for switch in rollout.switches.values())
        model.supervisor.advance(model.now)
        steps += 1
    assert steps == len(model.switches) - 1
    assert rollout.switches[1].sent
