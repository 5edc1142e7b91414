"""Switches that the first release filled are taken over without a gap."""

import json
import lzma
from dataclasses import replace
from pathlib import Path

import pytest
from filled_switches import CASES, from_json, situations
from model_switches import ModelNetwork, packet

from gmanet.allocation.failover import reroute
from gmanet.enforcement import Meter
from gmanet.enforcement.pipeline import ARP
from gmanet.enforcement.rules import EXACT

RELEASED = json.loads(lzma.decompress(Path(__file__).with_name("released_rules.json.xz").read_bytes()))


def as_the_release_left_them(case):
    for (compiler, layout, down), rules in zip(situations(case), RELEASED[case], strict=True):
        model, states = ModelNetwork(compiler.plan, replace(layout, local_repair=True)), from_json(rules)
        for name, switch in model.switches.items():
            state = states[model.dpids[name]]
            switch.flows, switch.meters = dict(state.flows), dict(state.meters)
        model.restart(compiler.plan, down=down)
        assert model.rollout.target.plan == reroute(compiler.plan, down)
        yield model


@pytest.mark.parametrize("case", CASES)
def test_no_meter_is_written_and_no_flow_for_ip_goes(case):
    for model in as_the_release_left_them(case):
        changes = [change for _, change in model.settle()]
        assert model.in_sync
        assert Meter not in {type(rule) for _, rule in changes}
        assert all(("eth_type", ARP, EXACT) in flow.match for verb, flow in changes if verb == "remove")


@pytest.mark.parametrize(("case", "one_in"), [("no meters", 1), ("listed pairs and forbidden turns", 20)])
def test_paths_keep_their_route_meter_and_queue_after_each_change(case, one_in):
    for model in as_the_release_left_them(case):
        hosts, paths = model.network.host_by_name, model.rollout.target.plan.paths[::one_in]

        def journeys(model=model, hosts=hosts, paths=paths):
            through = model.log[-1][0] if model.log else None
            for path in (path for path in paths if through is None or through in path.switches):
                seen = model.trace(hosts[path.src], packet(hosts[path.src], hosts[path.dst], path.dscp))
                yield path, (seen.host, seen.hops, seen.meters, seen.queues, seen.fields)

        before = dict(journeys())
        assert all(seen[0] == path.dst for path, seen in before.items())

        def unchanged(before=before, journeys=journeys):
            assert all(seen == before[path] for path, seen in journeys())

        assert model.settle(unchanged)
