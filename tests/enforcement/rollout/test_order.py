"""The order of changes between plans, on model switches."""

from dataclasses import replace

import pytest
from model_switches import ModelNetwork, installed, packet
from small_networks import MBPS, chain, funnel, wired

from gmanet.allocation import Explicit, Host, Link, Proportional, build_network, make_plan
from gmanet.enforcement import Layout, Meter, Table
from gmanet.enforcement.pipeline import RELAY_COOKIE
from gmanet.enforcement.rollout import SETTLE_S
from gmanet.topologies import load_network


def rates(model):
    return {name: m.rate_kbps for name, switch in model.switches.items() for m in switch.meters.values()}


def meters_by_route(model):
    hosts, plan = model.network.host_by_name, model.rollout.target.plan
    journeys = (model.trace(hosts[p.src], packet(hosts[p.src], hosts[p.dst], p.dscp)) for p in plan.paths)
    return {journey.hops: journey.meters[0][1] for journey in journeys if journey.meters}


def meter_changes(log):
    return [(name, verb, rule) for name, (verb, rule) in log if isinstance(rule, Meter)]


def test_a_raise_waits_for_the_barrier_of_the_lowering_and_then_for_the_queues():
    model = installed(funnel(8, 2))
    model.reload(make_plan(funnel(2, 8)))

    def run(names, seconds):
        model.now += seconds
        for _ in range(5):
            model.send()
            for name in names:
                model.work(name)

    run("bcdmz", 60)
    assert (rates(model)["a"], rates(model)["b"]) == (8000, 2000)
    run("abcdmz", 0)
    assert (rates(model)["a"], rates(model)["b"]) == (2000, 2000)
    run("abcdmz", SETTLE_S)
    assert (rates(model)["a"], rates(model)["b"]) == (2000, 8000)


def test_only_the_raises_that_share_a_link_wait_for_an_unreachable_switch():
    model = installed(funnel(8, 2, 5))
    model.disconnect("a")
    model.reload(make_plan(funnel(2, 8, 9)))
    model.settle()
    assert rates(model) == {"a": 8000, "b": 2000, "c": 9000}
    assert model.rollout.switches[model.dpids["b"]].remaining.waiting_for == {"a"}
    model.connect("a")
    model.settle()
    assert rates(model) == {"a": 2000, "b": 8000, "c": 9000}


def test_an_unreachable_switch_that_need_not_lower_holds_up_nothing():
    model = installed(funnel(2, 2))
    model.disconnect("a")
    model.reload(make_plan(funnel(2, 8)))
    model.settle()
    assert rates(model)["b"] > 7999


def test_a_file_that_changed_while_the_controller_was_down_waits_for_an_absent_switch():
    model = installed(funnel(8, 2, 9))
    for _ in range(2):
        model.restart(make_plan(funnel(2, 8, 5)), absent={"a"})
        model.settle()
        assert rates(model) == {"a": 8000, "b": 2000, "c": 5000}
    model.connect("a")
    model.settle()
    assert rates(model) == {"a": 2000, "b": 8000, "c": 5000}
    assert model.in_sync


def test_a_cold_start_serves_the_others_when_one_switch_is_absent_even_if_it_is_interrupted():
    plan = make_plan(funnel(8, 2))
    model = ModelNetwork(plan)
    model.restart(plan, absent={"a"})
    model.send()
    for _ in range(30):
        model.work("b")
    model.restart(plan, absent={"a"})
    model.settle()
    assert rates(model) == {"b": 2000, "c": 10000}


def test_after_a_restart_an_absent_switch_does_not_hold_up_a_failover():
    model = installed(wired("a-b b-c c-a c-d"))
    model.restart(model.compiler.plan, absent={"d"})
    model.set_down([0])
    model.settle()
    a, b = model.network.hosts[:2]
    journey = model.trace(a, packet(a, b, 46))
    assert ([hop.switch for hop in journey.hops], len(journey.meters)) == (["a", "c", "b"], 1)


@pytest.mark.parametrize("down", [(), (3,)])
def test_a_restart_changes_nothing(down):
    model = installed(load_network("ba:8,2").with_paths(2))
    model.set_down(down)
    model.settle()
    model.restart(make_plan(load_network("ba:8,2").with_paths(2)), down=down)
    assert model.settle() == []
    assert model.in_sync


def test_a_failover_is_one_batch_and_touches_no_other_path():
    model = installed(load_network("ba:8,2"))
    before, link = meters_by_route(model), model.network.links[2]
    dead = {(link.a, link.a_port), (link.b, link.b_port)}
    spared = {hops: m for hops, m in before.items() if dead.isdisjoint((h.switch, h.out_port) for h in hops)}
    start = len(model.log)
    model.set_down([2])
    model.send()
    for name, switch in model.switches.items():
        while switch.inbox:
            model.work(name)
    after = meters_by_route(model)
    assert {hops: m.rate_kbps for hops, m in after.items()} == {
        path.hops: path.meter_kbps for path in model.rollout.target.plan.paths
    }
    assert spared.items() < after.items()
    assert [verb for _, verb, _ in meter_changes(model.log[start:])] == ["add"] * (len(before) - len(spared))
    model.settle()
    model.set_down([])
    model.settle()
    assert meters_by_route(model) == before


def test_a_policy_change_touches_only_the_meters_whose_rate_changes():
    network = load_network("ba:10,2")
    model = installed(network)
    before = meters_by_route(model)
    last = network.switches[-1]
    weighted = replace(last, policy=Proportional(weights={network.interfaces[last.name][0].name: 2}))
    model.reload(make_plan(replace(network, switches=(*network.switches[:-1], weighted))))
    touched = {(name, rule.id) for name, _, rule in meter_changes(model.settle())}
    after = meters_by_route(model)
    changed = {(hops[0].switch, meter.id) for hops, meter in before.items() ^ after.items()}
    assert touched == changed
    assert 0 < len(changed) < len(before) / 2


def test_paths_that_swap_ranks_keep_their_meters():
    model = installed(wired("a-b b-c c-a", k=2, dscp=(46, 47)))
    before, routes = meters_by_route(model), {}
    model.reload(make_plan(wired("a-b b-c c-a", k=2, dscp=(47, 46))))
    log = model.settle(lambda: model.admitted_bps(routes))
    assert [verb for _, (verb, _) in log] == ["replace"] * 12
    assert meters_by_route(model) == before


@pytest.mark.parametrize("restart", [False, True])
def test_meter_ids_survive_new_hosts_even_where_they_collide(restart):
    network = wired("a-b b-c")
    model = installed(network, Layout(meter_ids=range(1, 13)))
    before = {hops: meter.id for hops, meter in meters_by_route(model).items()}
    added = [Host(f"new{n}", "a", MBPS, MBPS, 9 + n, f"10.9.0.{n}", f"02:00:00:00:09:0{n}") for n in (1, 2)]
    plan = make_plan(build_network(network.switches, network.links, [*added, *network.hosts]))
    (model.restart if restart else model.reload)(plan)
    model.settle()
    assert model.in_sync
    assert before.items() < {hops: meter.id for hops, meter in meters_by_route(model).items()}.items()


def test_a_switch_short_of_meters_guarantees_what_fits_and_says_so():
    model = ModelNetwork(make_plan(wired("a-b b-c c-d")))
    model.switches["a"].meter_limit = 2
    model.connect("a")
    model.settle()
    assert len(meters_by_route(model)) == 11
    assert model.rollout.switches[1].remaining.paths_without_room == 1
    assert not model.in_sync


@pytest.mark.parametrize(("limit", "ids"), [(2, range(1, 99)), (99, range(1, 3))])
def test_a_full_switch_fails_over_once_the_old_meter_has_gone(limit, ids):
    model = installed(wired("a-b b-c c-a"), Layout(meter_ids=ids))
    model.switches["a"].meter_limit = limit
    model.connect("a")
    model.set_down([0])
    model.settle()
    assert model.in_sync
    assert len(meters_by_route(model)) == 6


def test_going_with_and_without_meters_leaves_nothing_behind():
    model = installed(wired("a-b b-c"))
    before = {name: switch.state() for name, switch in model.switches.items()}
    for meters in (False, True):
        model.layout = Layout(meters=meters)
        model.restart(model.compiler.plan)
        model.settle()
        assert model.in_sync
        assert bool(rates(model)) == meters
    assert {name: switch.state() for name, switch in model.switches.items()} == before


def test_a_long_route_is_moved_without_a_moment_in_which_it_is_broken():
    ring = wired(" ".join(f"s{n}-s{(n + 1) % 40}" for n in range(40)), "x@s0 y@s18")
    model = installed(ring)
    x, y = ring.hosts

    def delivers():
        assert (model.trace(x, packet(x, y, 46)).host, model.trace(y, packet(y, x, 0)).host) == ("y", "x")

    def relay_flows():
        return {f for s in model.switches.values() for f in s.flows.values() if f.cookie == RELAY_COOKIE}

    before = relay_flows()
    model.set_down([5])
    model.settle(delivers)
    assert len(model.trace(x, packet(x, y, 46)).hops) == 23
    assert model.in_sync
    assert before.isdisjoint(relay_flows())


def test_relay_flows_stay_while_an_unreachable_switch_may_write_their_headers():
    model = installed(chain(20))
    x, y = model.network.hosts
    model.disconnect("s1")
    shortcut = Link("s1", "s20", MBPS, MBPS, 9, 9)
    model.reload(make_plan(replace(model.network, links=(*model.network.links, shortcut))))
    model.settle()
    assert len(model.trace(x, packet(x, y, 46)).hops) == 20


def test_a_switch_that_leaves_the_network_is_emptied():
    model = installed(wired("a-b b-c"))
    model.reload(make_plan(wired("a-b")))
    model.settle()
    assert (model.switches["c"].flows, model.switches["c"].meters) == ({}, {})
    assert set(model.rollout.switches) == {1, 2}
    assert model.in_sync


@pytest.mark.parametrize("restart", [False, True])
def test_the_share_of_a_dead_switch_is_given_out_once_its_neighbour_has_shut_it_out(restart):
    model, network = installed(funnel(8, 2)), funnel(0, 10)
    middle = replace(network.switch_by_name["m"], policy=Explicit({("b", "z"): 10 * MBPS}))
    switches = [middle, *network.switches[2:]]
    plan = make_plan(build_network(switches, network.links[1:], network.hosts[1:]))
    model.disconnect("a")
    model.restart(plan, absent={"a"}) if restart else model.reload(plan)
    for _ in range(50):
        model.now += 1
        model.send()
        model.work("b")
    assert rates(model)["b"] == 2000
    model.settle()
    assert (rates(model)["b"], model.in_sync) == (10000, True)


def test_a_flow_that_was_given_another_paths_meter_gets_its_own_back():
    model = installed(wired("a-b b-c"))
    switch = model.switches["a"]
    before = switch.state()
    for one, other in ((0, 1), (1, 0)):
        flows = [flow for flow in switch.flows.values() if flow.table == Table.PATHS and flow.meter]
        switch.flows[flows[one].key] = flows[one]._replace(meter=flows[other].meter)
        model.connect("a")
        assert not [change for change in meter_changes(model.settle()) if change[2].id == flows[other].meter]
        assert switch.state() == before


def test_a_path_keeps_its_guarantee_while_its_link_loses_its_detour_and_gets_it_back():
    whole = wired("a-b b-c c-a")
    kept = [link for link in whole.links if "c" not in (link.a, link.b)]
    part = replace(whole, switches=whole.switches[:2], hosts=whole.hosts[:2], links=kept)
    model = installed(whole, Layout(local_repair=True))
    model.cabled = whole

    def still_guaranteed():
        for src, dst in (part.hosts, part.hosts[::-1]):
            journey = model.trace(src, packet(src, dst, 46))
            assert (journey.host, len(journey.meters), set(journey.queues)) == (dst.name, 1, {1})

    for network in (part, whole):
        model.reload(make_plan(network))
        assert model.settle(after_each=still_guaranteed)
        assert model.in_sync
