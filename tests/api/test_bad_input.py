"""The library refuses what the commands refuse, and nothing that is valid."""

import copy
import math
import pickle
from dataclasses import asdict, replace

import pytest

import gmanet
from gmanet import (
    Explicit,
    Host,
    ImportOptions,
    InputError,
    LabOptions,
    Link,
    Network,
    PathOptions,
    Proportional,
    Stream,
    Switch,
    build_network,
    load_network,
    make_plan,
    reroute,
)
from gmanet.allocation import a1, a2
from gmanet.allocation.paths import select_paths
from gmanet.enforcement import Compiler, Layout

NETWORK = load_network("ba:4,2")
PLAN = make_plan(NETWORK)
PAIR = ("h1", "h2")
SWITCHES = [Switch("a"), Switch("b")]
HOSTS = [Host("x", "a", 10**6, 10**6, 1), Host("y", "b", 10**6, 10**6, 1)]
LINKS = [Link("a", "b", 10**6, 10**6, 2, 2)]
BY_HAND = Network(SWITCHES, HOSTS, LINKS)


def with_policy(policy):
    return replace(BY_HAND, switches=(Switch("a", policy=policy), Switch("b")))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: make_plan(NETWORK, pairs=[PAIR] * 9), "from 'h1' to 'h2' is listed twice"),
        (lambda: make_plan(NETWORK, pairs=iter([PAIR, list(PAIR)])), "listed twice"),
        (lambda: make_plan(NETWORK, pairs=[("h1", "h1")]), "two different hosts"),
        (lambda: make_plan(NETWORK, pairs=PAIR), "must be two names"),
        (lambda: make_plan("ba:4,2"), "must be a Network"),
        (lambda: gmanet.diff_plans(PLAN, NETWORK), "new must be a Plan"),
        (lambda: make_plan(replace(BY_HAND, links=[Link("a", "b", 1, 1)])), "lacks a port"),
        (lambda: make_plan(replace(BY_HAND, hosts=[Host("x", "a", 1, 1)])), "host 'x' has no port"),
        (lambda: make_plan(replace(NETWORK, switches=NETWORK.switches[1:]).scaled(2)), "unknown switch"),
        (lambda: make_plan(replace(NETWORK, paths=PathOptions(k=0))), "k must be"),
        (lambda: make_plan(replace(NETWORK, paths=PathOptions(burst_s=0.5))), "not a Fraction"),
        (lambda: make_plan(with_policy(Explicit({("x", "b"): 10**7}))), "above the incoming capacity"),
        (lambda: make_plan(with_policy(Explicit({"x": {"b": 1}}))), "must be two interfaces"),
        (lambda: make_plan(with_policy(Proportional({"local": 2}))), "no interface called 'local'"),
        (lambda: reroute(PLAN, {99}), "index must be a whole number from 0 to 3, not 99"),
        (lambda: reroute(PLAN, {-1}), "not -1"),
        (lambda: reroute(PLAN, 0), "must be a list"),
        (lambda: list(select_paths(NETWORK, [PAIR], 0)), "k must be"),
        (lambda: list(select_paths(NETWORK, [PAIR], 1, avoid=[99])), "not 99"),
        (lambda: list(select_paths(NETWORK, [("h1", "h1")], 1)), "two different hosts"),
        (lambda: gmanet.gma([]), "at least one switch"),
        (lambda: a1([]), "at least one switch"),
        (lambda: a2(PLAN.paths[0].hops), "its Terms"),
        (lambda: NETWORK.with_paths(1.5), "a whole number"),
        (lambda: NETWORK.scaled("2"), "above 0, not '2'"),
        (lambda: build_network(["a", "b"], []), "of type Switch"),
        (lambda: build_network(SWITCHES, LINKS, paths=2), "a PathOptions"),
        (lambda: PathOptions(dscp=46), "must be a list"),
        (lambda: Proportional(weights=[1, 2]), "must be a mapping"),
        (lambda: gmanet.from_networkx({"a": ["b"]}), "a networkx graph"),
        (lambda: gmanet.explain(NETWORK, 1, 2), "must be text"),
        (lambda: gmanet.fit(NETWORK, {PAIR: "1Gbps"}), "a rate above 0"),
        (lambda: gmanet.fit(NETWORK, [PAIR]), "must be a mapping"),
        (lambda: gmanet.fit(NETWORK, reserve="10%"), "the reserve"),
        (lambda: gmanet.cover(NETWORK, alpha_bps="1kbps"), "alpha must be"),
        (lambda: gmanet.cover(NETWORK, ties="random", seed=-1), "the seed"),
        (lambda: gmanet.dump_network(BY_HAND), "switch 'a' has no dpid"),
        (lambda: load_network(None), "the source must be"),
        (lambda: load_network("ba:4,2", {"encoding": "cp1252"}), "an ImportOptions"),
        (lambda: ImportOptions(default_capacity="1Gbps"), "default_capacity is '1Gbps'"),
        (lambda: ImportOptions(unit_bps=0), "unit_bps must be"),
        (lambda: ImportOptions(capacity_field=3), "must be text"),
        (lambda: Compiler(PLAN, Layout()).target({-1}), "not -1"),
        (lambda: Compiler(make_plan(BY_HAND), Layout()), "has no dpid"),
        (lambda: Layout(first_table=1.5), "a whole number"),
        (lambda: Layout(meter_ids=(1, 100)), "a rising range"),
        (lambda: gmanet.verify(NETWORK, "full"), "the scenarios must be a list, not 'full'"),
        (lambda: gmanet.verify(NETWORK, duration_s="4"), "the duration must be"),
        (lambda: gmanet.verify(BY_HAND), "has no dpid"),
        (lambda: gmanet.open_lab(NETWORK, "kernel").__enter__(), "a LabOptions"),
        (lambda: LabOptions("kernal"), "did you mean 'kernel'"),
        (lambda: LabOptions(meters="no"), "True or False"),
        (lambda: LabOptions(controller_args="--watch"), "must be a list"),
        (lambda: Stream("h1", "h1", 46, 100, 1), "two different hosts"),
        (lambda: Stream(*PAIR, 64, 100, 1), "DSCP must be"),
        (lambda: Stream(*PAIR, 46, 9000, 1), "from 60 to 1514"),
        (lambda: Stream(*PAIR, 46, 100, 0), "interval_s must be"),
        (lambda: Stream(*PAIR, 46, 100, 1, math.nan), "start_s must be"),
        (lambda: Stream(*PAIR, 46, 100, 1, disguises=()), "cannot be empty"),
        (lambda: Stream.at_rate(*PAIR, 46, 0, 1), "rate must be"),
        (lambda: Stream.at_rate(*PAIR, 46, 1e6, 1, start_s="1s"), "start_s must be a number"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_a_valid_network_made_by_hand_plans_as_a_built_one():
    assert make_plan(BY_HAND).paths == make_plan(build_network(SWITCHES, LINKS, HOSTS)).paths
    assert make_plan(replace(NETWORK)).paths == PLAN.paths


def test_a_network_is_examined_once(monkeypatch):
    examined = []
    monkeypatch.setattr(
        "gmanet.allocation.model.building.assembly.build_network", lambda *parts: examined.append(parts)
    )
    make_plan(NETWORK.scaled(2).with_paths(2))
    assert not examined
    copied = replace(NETWORK)
    reroute(make_plan(copied), {0})
    assert len(examined) == 1


def test_records_keep_their_own_copies():
    entries, shares, group, links = {("x", "b"): 5}, {"x": 1}, ["x", "b"], list(LINKS)
    explicit, proportional = Explicit(entries), Proportional(shares, [group], shares)
    network = Network(SWITCHES, HOSTS, links)
    for given in (entries, shares, group, links):
        given.clear()
    assert explicit.entries_bps == {("x", "b"): 5}
    assert proportional == Proportional({"x": 1}, (("x", "b"),), {"x": 1})
    assert network == BY_HAND
    for mapping in (explicit.entries_bps, proportional.weights, proportional.ceiling):
        with pytest.raises(TypeError, match="cannot be changed"):
            mapping["x"] = 9


@pytest.mark.parametrize("policy", [Explicit({("x", "b"): 5}), Proportional({"x": 2}, ceiling={"b": 1})])
def test_a_policy_can_be_copied_in_every_way(policy):
    assert pickle.loads(pickle.dumps(policy)) == copy.deepcopy(policy) == replace(policy) == policy
    assert type(policy)(**asdict(policy)) == policy


@pytest.mark.lab
@pytest.mark.untimed
def test_a_lab_refuses_bad_calls_and_stays_usable():
    with gmanet.open_lab(build_network(SWITCHES, LINKS, HOSTS)) as lab:
        for call, words in [
            (lambda: lab.run("z", ["true"]), "unknown switch or host 'z'"),
            (lambda: lab.run("x", "ip link"), "must be a list"),
            (lambda: lab.run("x", []), "name a program"),
            (lambda: lab.wait(7), "no spawned program 7"),
            (lambda: lab.device("a", 9), "has no port 9"),
            (lambda: lab.ofctl("x", "dump-flows"), "unknown switch 'x'"),
            (lambda: lab.set_link(1, False), "no link 1"),
            (lambda: lab.measure([Stream("x", "z", 46, 100, 0.1)], 1), "unknown host 'z'"),
            (lambda: lab.measure([], math.nan), "the duration"),
            (lambda: gmanet.run_scenario(lab, "full", 0), "the duration"),
            (lab.finish_traffic, "call start_traffic first"),
            (lab.finish_wiretap, "call start_wiretap first"),
        ]:
            with pytest.raises(InputError, match=words):
                call()
        assert lab.measure([Stream("x", "y", 46, 100, 0.1)], 0.5).outcomes[0].received == 5
        flows = lab.ofctl("a", "dump-flows", "table=1")
        assert "table=1," in flows
        assert "table=0," not in flows
