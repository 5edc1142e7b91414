"""A read after a batch decodes what the batch changed, and still finds whatever else has."""

import pytest
from simulator import TIMING, installed

from gmanet.controller.openflow import wire
from gmanet.enforcement import Flow, Layout, Meter
from gmanet.topologies import load_network


@pytest.fixture
def model():
    """Every switch has been read since its install."""
    return installed(load_network("ba:8,2"), Layout(local_repair=True)).run(TIMING.sync_interval_s)


def rules(switch):
    return dict(switch.flows), dict(switch.meters), dict(switch.groups)


def test_only_the_flows_of_a_batch_are_decoded(model, monkeypatch):
    decoded, decode, start = [], wire.decode_flows, len(model.log)
    monkeypatch.setattr(wire, "decode_flows", lambda body: (decoded.append(f) or f for f in decode(body)))
    model.set_down([2])
    model.run(3 * TIMING.sync_interval_s)
    written = [rule for _, (verb, rule) in model.log[start:] if isinstance(rule, Flow) and verb != "remove"]
    assert sorted(decoded) == sorted(written) != []
    assert model.in_sync


def other_flow(switch, sent):
    return next(flow for flow in switch.flows.values() if flow.actions and flow not in sent)


def sent_rule(kind, switch, sent):
    return next(
        rule for rule in sent if isinstance(rule, kind) and rule in rules(switch)[kind is Meter].values()
    )


TAMPERING = {
    "another flow is removed": lambda *at: ("remove", other_flow(*at)),
    "another flow is altered": lambda *at: ("replace", other_flow(*at)._replace(actions=())),
    "a flow is added": lambda *at: ("add", other_flow(*at)._replace(priority=1)),
    "a sent flow is removed": lambda *at: ("remove", sent_rule(Flow, *at)),
    "a sent flow is altered": lambda *at: ("replace", sent_rule(Flow, *at)._replace(actions=())),
    "a sent meter is altered": lambda *at: ("replace", sent_rule(Meter, *at)._replace(rate_kbps=10**6)),
    "a removed meter is back": lambda switch, sent: (
        "add",
        next(rule for rule in sent if isinstance(rule, Meter) and rule.id not in switch.meters),
    ),
    "a group is altered": lambda switch, _: ("replace", min(switch.groups.values())._replace(buckets=())),
}


@pytest.mark.parametrize("how", TAMPERING)
def test_a_change_beside_a_batch_is_repaired(model, how):
    name, start = model.network.links[2].a, len(model.log)
    switch, session = model.switches[name], model.supervisor.sessions[model.network.switch_by_name[name].dpid]
    counters = session.refused
    while session.refused is counters:  # Until it has just been read.
        model.run(model.tick_s)
    model.set_down([2])
    model.settle()
    before = rules(switch)
    switch.tamper(TAMPERING[how](switch, [rule for at, (_, rule) in model.log[start:] if at == name]))
    assert rules(switch) != before
    model.run(TIMING.sync_interval_s).settle()
    assert (rules(switch), model.supervisor.journal.repairs) == (before, {name: 1})
