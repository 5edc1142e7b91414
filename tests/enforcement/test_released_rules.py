"""Switches that a release filled are taken over without a gap."""

import json
import lzma
from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest
from filled_switches import CASES, situations
from simulator import Simulator, installed, packet
from simulator.oracle import Oracle

from gmanet.allocation.failover import reroute
from gmanet.controller.network_source import Config
from gmanet.enforcement import Flow, Group, Meter

pytestmark = pytest.mark.parametrize("release", ["b2417cd", "dab0f34"])


@cache
def recorded(release):
    def frozen(value):
        return tuple(map(frozen, value)) if isinstance(value, list) else value

    cases = json.loads(
        lzma.decompress((Path(__file__).parent / f"released_rules/{release}.json.xz").read_bytes())
    )
    return {
        case: [
            {
                int(dpid): [
                    kind(*rule)
                    for kind, rules in reversed(list(zip((Flow, Meter, Group), frozen(lists), strict=False)))
                    for rule in rules
                ]
                for dpid, lists in switches.items()
            }
            for switches in found
        ]
        for case, found in cases.items()
    }


def as_the_release_left_them(release, case):
    for (compiler, layout, down), rules in zip(situations(case), recorded(release)[case], strict=True):
        model = Simulator(compiler.plan.network, layout, tick_s=0.25)
        for switch in model.cabled.switches:
            model.switches[switch.name].tamper(*(("add", rule) for rule in rules[switch.dpid]), now=-9)
        model.set_down(down)
        yield model.run(0.25).restart(Config(compiler, "0")), down


def promised(model):
    """An oracle that holds the controller to every pair and path that works now."""
    oracle = Oracle(model)
    oracle.rest({(path.src, path.dst) for path in reroute(model.plan, model.cut).paths}, set(), promise=True)
    return oracle


@pytest.mark.parametrize("case", CASES)
def test_no_meter_is_written_and_nothing_is_left_behind(release, case):
    for model, down in as_the_release_left_them(release, case):
        assert Meter not in {type(rule) for _, (_, rule) in model.settle()}
        assert (model.in_sync, model.plan) == (True, reroute(model.config.compiler.plan, down))
        flows = (flow for switch in model.switches.values() for flow in switch.flows.values())
        assert all(flow.cookie >> 44 & 15 == 8 for flow in flows if ("queue", 1) in flow.actions)


@pytest.mark.parametrize("case", ["long port codes", "relays for best effort"])
def test_every_packet_arrives_and_every_path_keeps_its_priority_after_each_message(release, case):
    model, _ = next(as_the_release_left_them(release, case))
    oracle = promised(model)
    for messages in (500, 1500):
        model.wait(1.25)
        model.work(messages)
        model.restart()
    model.settle()
    oracle.check_converged()


def test_no_packet_gets_marks_while_a_switch_that_would_drop_it_is_away(release):
    model, _ = next(as_the_release_left_them(release, "long port codes"))
    oracle = promised(model)
    model.disconnect("s3")
    model.run(10)
    assert model.status["policy_change"] == {"step": 1, "waits_for": ["s3"]}
    model.connect("s3")
    model.settle()
    oracle.check_converged()


def test_the_file_may_have_changed_meanwhile(release):
    model, _ = next(as_the_release_left_them(release, "long port codes"))
    smaller = replace(model.cabled, paths=replace(model.cabled.paths, pairs=(("h0", "h1"),))).scaled(0.5)
    oracle = Oracle(model)
    model.restart(smaller).settle()
    oracle.check_converged()
    assert model.switches["s0"].meters == installed(smaller, model.layout).switches["s0"].meters


def test_a_port_that_was_found_shut_carries_only_best_effort(release):
    model, _ = next(as_the_release_left_them(release, "long port codes"))
    src, dst = model.cabled.hosts[:2]
    [_, arrival] = model.trace(src, packet(src, dst, 46)).hops
    switch = model.switches[arrival.switch]
    shut = [
        flow
        for flow in switch.flows.values()
        if flow.goto == 3 and ("in_port", arrival.in_port, -1) in flow.match
    ]
    switch.tamper(*(("remove", flow) for flow in shut))
    model.disconnect(src.switch)
    journey = model.run(10).trace(src, packet(src, dst, 46))
    assert (journey.host, journey.queues, journey.fields["ip_dscp"]) == (dst.name, [1, 0], 0)
