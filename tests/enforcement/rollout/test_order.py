"""Changes of policy, restarts and failovers, on simulated switches."""

from dataclasses import replace
from fractions import Fraction

import pytest
from simulator import TIMING, Simulator, installed, packet
from simulator.oracle import Oracle
from small_networks import MBPS, funnel, wired

from gmanet.allocation import Explicit, Host, Proportional, build_network, make_plan
from gmanet.enforcement import Compiler, Flow, Layout, Meter, Rollout, SwitchState, Table, digests
from gmanet.enforcement.pipeline.marks import stamp_of
from gmanet.topologies import load_network

WAIT_S = TIMING.cache_wait_s


def rates(model):
    return {name: m.rate_kbps for name, switch in model.switches.items() for m in switch.meters.values()}


def meters_by_route(model):
    hosts = model.network.host_by_name
    journeys = (
        model.trace(hosts[p.src], packet(hosts[p.src], hosts[p.dst], p.dscp)) for p in model.plan.paths
    )
    return {journey.hops: journey.meters[0][1] for journey in journeys if journey.meters}


def meter_changes(log):
    return [(name, verb, rule) for name, (verb, rule) in log if isinstance(rule, Meter)]


def with_a_weight(network):
    last = network.switches[-1]
    weighted = replace(last, policy=Proportional(weights={network.interfaces[last.name][0].name: 2}))
    return replace(network, switches=(*network.switches[:-1], weighted))


def test_a_lowering_is_made_at_once_and_a_raise_after_four_waits():
    model, steps = installed(funnel(8, 2)).reload(funnel(2, 8)).run(0), []
    for _ in range(4):
        assert (rates(model)["a"], rates(model)["b"], model.in_sync) == (2000, 2000, False)
        steps.append((model.status["policy_change"] or {}).get("step"))
        model.run(WAIT_S)
    assert (rates(model)["b"], model.in_sync, steps) == (8000, True, [2, 3, 3, None])


@pytest.mark.parametrize("bursts_s", [(2, 2), (2, Fraction(1, 10))])
def test_the_waits_are_longer_for_the_queues_of_long_bursts(bursts_s):
    old, new = (
        replace(network, paths=replace(network.paths, burst_s=Fraction(burst_s)))
        for network, burst_s in zip((funnel(8, 2), funnel(2, 8)), bursts_s, strict=True)
    )
    model = installed(old).run(5).reload(new).run(19.5)
    assert rates(model)["b"] == 2000
    assert rates(model.run(1))["b"] == 8000


def test_the_flows_that_a_change_of_marks_takes_do_not_grow_with_the_paths():
    def flows_for_marks(hosts):
        network = wired("a-b b-c", " ".join(f"h{n}@{'abc'[n % 3]}" for n in range(hosts)))
        model = installed(network)
        return sum(isinstance(rule, Flow) for _, (_, rule) in model.reload(with_a_weight(network)).settle())

    assert flows_for_marks(6) == flows_for_marks(15) > 0


@pytest.mark.parametrize("restart", [False, True])
def test_raises_wait_for_a_switch_that_is_away_and_the_status_names_it(restart):
    model = installed(funnel(8, 2, 9))
    model.disconnect("a")
    (model.restart if restart else model.reload)(funnel(2, 8, 5)).settle()
    assert rates(model) == {"a": 8000, "b": 2000, "c": 5000}
    assert model.status["policy_change"] == {"step": 2, "waits_for": ["a"]}
    assert [s["waiting_for"] for s in model.status["switches"] if s["waiting_paths"]] == [["a"]]
    assert "for a, and no path is raised" in model.status["problems"][-1]
    assert model.supervisor.rollout.gates().excess.keys() == {"a"}
    model.connect("a")
    model.settle()
    assert (rates(model), model.in_sync) == ({"a": 2000, "b": 8000, "c": 5000}, True)


def test_going_back_to_the_old_file_waits_for_nobody():
    model = installed(funnel(2, 8))
    model.disconnect("a")
    model.reload(funnel(8, 2)).settle()
    model.reload(funnel(2, 8)).run(4 * WAIT_S)
    assert (rates(model)["b"], model.status["problems"]) == (8000, ["a: not connected"])


def funnel_without_a():
    network = funnel(0, 10)
    middle = replace(network.switch_by_name["m"], policy=Explicit({("b", "z"): 10 * MBPS}))
    return build_network([middle, *network.switches[2:]], network.links[1:], network.hosts[1:])


@pytest.mark.parametrize("how", ["removed", "unplugged"])
def test_the_wait_ends_once_the_switch_is_removed_or_unplugged_and_its_packets_are_then_best_effort(how):
    model = installed(funnel(8, 2))
    Oracle(model)
    model.disconnect("a")
    model.reload(funnel(0, 10)).settle()
    model.reload(funnel_without_a()) if how == "removed" else model.set_down([0])
    model.settle()
    assert (rates(model)["a"], rates(model)["b"]) == (8000, 10_000)
    model.reload(funnel(0, 10)).set_down([])
    model.settle()
    src, _, dst, *_ = model.cabled.hosts
    journey = model.trace(src, packet(src, dst, 46))
    assert (journey.host, journey.queues, journey.fields["ip_dscp"]) == ("hz", [1, 0, 0], 0)


def test_a_latecomer_admits_nothing_for_one_wait():
    model = installed(funnel(8, 2))
    model.disconnect("a")
    model.set_down([0])
    model.reload(funnel(2, 8)).settle()
    model.set_down([])
    model.run(2 * TIMING.hold_down_s).connect("a")
    src, _, dst, *_ = model.cabled.hosts
    assert model.run(WAIT_S - 0.25).trace(src, packet(src, dst, 46)).queues == [0, 0, 0]
    assert model.run(0.5).trace(src, packet(src, dst, 46)).queues == [1, 1, 1]


def test_two_policies_with_one_mark_are_told_apart(monkeypatch):
    monkeypatch.setattr(digests, "stamp_of", lambda digest: stamp_of(digest >> 19 << 19))
    model = installed(funnel(8, 2))
    Oracle(model)
    model.slow["a"] = 2
    model.reload(funnel(2, 8)).settle(60)
    assert (rates(model)["b"], model.in_sync) == (8000, True)


def test_a_recabled_port_admits_nothing_of_the_old_policy():
    before, after = (wired(edges, "x@a y@b z@c") for edges in ("a-b c-d", "a-d c-b"))
    model = installed(before)
    model.disconnect("a")
    model.cabled = after = replace(after, switches=before.switches)
    model.reload(after).run(WAIT_S)
    admitting = {
        name: {
            flow.cookie
            for flow in model.switches[name].flows.values()
            if flow.table == 0 and ("queue", 1) in flow.actions
        }
        for name in "ad"
    }
    assert admitting["a"] and admitting["a"].isdisjoint(admitting["d"])


def test_a_failover_during_a_change_gets_the_least_of_both_policies():
    old, new = (wired("a-b b-c c-a c-d", "x@a y@b", capacity=mbps * MBPS) for mbps in (10, 20))
    model = installed(old, cabled=new)
    model.disconnect("d")
    model.reload(new).run(WAIT_S)
    model.set_down([0])
    expected = Compiler(make_plan(old), Layout()).target([0]).plan.paths
    assert {hops: m.rate_kbps for hops, m in meters_by_route(model.run(0)).items()} == {
        p.hops: p.meter_kbps for p in expected
    }


def test_after_a_restart_with_another_file_a_moved_path_is_best_effort_until_the_change_is_over():
    old, new = (wired("a-b b-c c-a", "x@a y@b", capacity=mbps * MBPS) for mbps in (10, 20))
    model = installed(old, cabled=new).restart(new).run(0)
    model.set_down([0])
    x, y = new.hosts
    journey = model.run(WAIT_S).trace(x, packet(x, y, 46))
    assert (journey.host, journey.queues) == ("y", [0, 0, 0])
    model.settle()
    assert model.trace(x, packet(x, y, 46)).queues == [1, 1, 1]


@pytest.mark.parametrize("restart", [False, True])
def test_a_path_keeps_its_old_route_until_the_new_one_can_be_guaranteed(restart):
    whole = wired("a-b b-c c-a", "x@a y@c")
    model, (x, y), routes = installed(wired("a-b b-c", "x@a y@c"), cabled=whole), whole.hosts, []
    oracle = Oracle(model)

    def is_guaranteed():
        oracle.check()
        journey = model.trace(x, packet(x, y, 46))
        assert set(journey.queues) == {1}
        routes.append("".join(hop.switch for hop in journey.hops))

    model.after_change = is_guaranteed
    (model.restart if restart else model.reload)(whole).settle()
    assert (list(dict.fromkeys(routes)), model.in_sync) == (["abc", "ac"], True)


def test_a_restart_goes_on_waiting_for_a_switch_that_went_away_in_step_3():
    model = installed(funnel(8, 2)).reload(funnel(2, 8)).run(1.5 * WAIT_S)
    model.disconnect("m")
    model.run(4 * WAIT_S).restart().settle()
    _, src, dst, *_ = model.network.hosts
    assert model.status["policy_change"] == {"step": 3, "waits_for": ["m"]}
    assert model.trace(src, packet(src, dst, 46)).queues == [1, 1, 1]


def test_a_switch_that_refuses_a_meter_at_every_sync_holds_no_change_up():
    model = Simulator(funnel(8, 2), timing=replace(TIMING, sync_interval_s=WAIT_S / 2))
    model.switches["c"].most_meters = 0
    model.restart().run(2).reload(funnel(2, 8)).settle()
    assert rates(model) == {"a": 2000, "b": 8000}


def test_a_meter_that_was_tampered_with_during_a_change_goes_back_within_the_old_policy():
    model = installed(funnel(8, 2))
    model.disconnect("a")
    [meter] = model.reload(funnel(2, 8)).run(WAIT_S).switches["b"].meters.values()
    model.switches["b"].tamper(("replace", meter._replace(rate_kbps=99_000)))
    assert rates(model.run(TIMING.sync_interval_s))["b"] == 2000


def test_a_dead_switch_does_not_keep_a_removed_one_from_being_emptied():
    whole = wired("a-b b-c b-d", "x@a y@b")
    model = installed(whole)
    model.power_off("c")
    model.reload(wired("a-b b-c", "x@a y@b")).settle()
    assert (model.switches["d"].flows, model.status["problems"]) == ({}, ["c: not connected"])


def test_a_cold_start_serves_the_others_when_one_switch_is_absent_even_if_it_is_interrupted():
    model = Simulator(funnel(8, 2))
    model.disconnect("a")
    model.restart().wait(TIMING.startup_wait_s)
    model.work(100)
    assert model.log
    model.restart().settle(8)
    assert rates(model) == {"b": 2000, "c": 10000}


def test_after_a_restart_an_absent_switch_does_not_hold_up_a_failover():
    model = installed(wired("a-b b-c c-a c-d"))
    model.disconnect("d")
    model.restart().run(TIMING.startup_wait_s).set_down([0])
    a, b = model.network.hosts[:2]
    journey = model.run(0).trace(a, packet(a, b, 46))
    assert ([hop.switch for hop in journey.hops], journey.queues) == (["a", "c", "b"], [1, 1, 1])


@pytest.mark.parametrize("down", [(), (3,)])
def test_a_restart_changes_nothing(down):
    model = installed(load_network("ba:8,2").with_paths(2))
    model.set_down(down)
    model.settle()
    assert model.restart(load_network("ba:8,2").with_paths(2)).settle() == []
    assert model.in_sync


def test_a_failover_is_one_batch_and_touches_no_other_path():
    model = installed(load_network("ba:8,2"))
    before, link = meters_by_route(model), model.network.links[2]
    dead = {(link.a, link.a_port), (link.b, link.b_port)}
    spared = {hops: m for hops, m in before.items() if dead.isdisjoint((h.switch, h.out_port) for h in hops)}
    start = len(model.log)
    model.set_down([2])
    model.work(0)
    sent = sum(len(switch.sent) for switch in model.supervisor.rollout.switches.values())
    after = meters_by_route(model.run(0))
    assert len(model.log) - start == sent
    assert {hops: m.rate_kbps for hops, m in after.items()} == {
        p.hops: p.meter_kbps for p in model.plan.paths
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
    touched = {
        (name, rule.id) for name, _, rule in meter_changes(model.reload(with_a_weight(network)).settle())
    }
    changed = {(hops[0].switch, meter.id) for hops, meter in before.items() ^ meters_by_route(model).items()}
    assert touched == changed
    assert 0 < len(changed) < len(before) / 2


def test_paths_that_swap_ranks_keep_their_meters():
    model = installed(wired("a-b b-c c-a", k=2, dscp=(46, 47)))
    before = meters_by_route(model)
    Oracle(model)
    log = model.reload(wired("a-b b-c c-a", k=2, dscp=(47, 46))).settle()
    assert [verb for _, (verb, _) in log] == ["replace"] * 12
    assert meters_by_route(model) == before


@pytest.mark.parametrize("restart", [False, True])
def test_meter_ids_survive_new_hosts_even_where_they_collide(restart):
    network = wired("a-b b-c")
    added = [Host(f"new{n}", "a", MBPS, MBPS, 9 + n, f"10.9.0.{n}", f"02:00:00:00:09:0{n}") for n in (1, 2)]
    larger = build_network(network.switches, network.links, [*added, *network.hosts])
    model = installed(network, Layout(meter_ids=range(1, 13)), larger)
    before = {hops: meter.id for hops, meter in meters_by_route(model).items()}
    (model.restart if restart else model.reload)(larger).settle()
    assert model.in_sync
    assert before.items() < {hops: meter.id for hops, meter in meters_by_route(model).items()}.items()


def test_a_switch_short_of_meters_guarantees_what_fits_and_says_so():
    model = Simulator(wired("a-b b-c c-d"))
    model.switches["a"].stated_meters = 2
    model.restart().run(1)
    assert len(meters_by_route(model)) == 11
    assert model.status["problems"] == ["a: it has room for 2 meters, so 1 of its paths have no guarantee"]


@pytest.mark.parametrize(("limit", "ids"), [(2, range(1, 99)), (99, range(1, 3))])
def test_a_full_switch_fails_over_once_the_old_meter_has_gone(limit, ids):
    model = Simulator(wired("a-b b-c c-a"), Layout(meter_ids=ids))
    model.switches["a"].stated_meters = model.switches["a"].most_meters = limit
    model.restart().settle()
    model.set_down([0])
    model.settle()
    assert (model.in_sync, len(meters_by_route(model)), model.status["recent_errors"]) == (True, 6, [])


def test_going_without_meters_and_back_keeps_the_priority_and_leaves_nothing_behind():
    model = installed(wired("a-b b-c"))
    before = {name: (dict(switch.flows), dict(switch.meters)) for name, switch in model.switches.items()}
    a, _, c = model.network.hosts

    def has_priority():
        assert model.trace(a, packet(a, c, 46)).queues == [1, 1, 1]

    model.after_change = has_priority
    for meters in (False, True):
        model.layout = Layout(meters=meters)
        model.restart(model.network).settle()
        assert (model.in_sync, bool(rates(model))) == (True, meters)
    assert {name: (switch.flows, switch.meters) for name, switch in model.switches.items()} == before


def test_a_switch_that_leaves_the_network_is_emptied():
    model = installed(wired("a-b b-c"))
    model.reload(wired("a-b")).settle()
    assert (model.switches["c"].flows, model.switches["c"].meters) == ({}, {})
    assert (set(model.supervisor.rollout.switches), model.in_sync) == ({1, 2}, True)


def test_a_flow_that_was_given_another_paths_meter_gets_its_own_back():
    model = installed(wired("a-b b-c"))
    switch = model.switches["a"]
    before = dict(switch.flows), dict(switch.meters)
    for one, other in ((0, 1), (1, 0)):
        flows = sorted(flow for flow in switch.flows.values() if flow.table == Table.PATHS and flow.meter)
        switch.tamper(("replace", flows[one]._replace(meter=flows[other].meter)))
        model.reconnect("a")
        assert not [change for change in meter_changes(model.settle()) if change[2].id == flows[other].meter]
        assert (switch.flows, switch.meters) == before


def test_a_path_keeps_its_guarantee_while_its_link_loses_its_detour_and_gets_it_back():
    whole = wired("a-b b-c c-a")
    kept = [link for link in whole.links if "c" not in (link.a, link.b)]
    part = replace(whole, switches=whole.switches[:2], hosts=whole.hosts[:2], links=kept)
    model = installed(whole, Layout(local_repair=True))

    def still_guaranteed():
        for src, dst in (part.hosts, part.hosts[::-1]):
            journey = model.trace(src, packet(src, dst, 46))
            assert (journey.host, len(journey.meters), set(journey.queues)) == (dst.name, 1, {1})

    model.after_change = still_guaranteed
    for network in (part, whole):
        assert model.reload(network).settle()
        assert model.in_sync


def test_a_program_can_drive_a_rollout_by_its_public_methods_alone():
    old, new = (Compiler(make_plan(funnel(*mbps)), Layout()).target() for mbps in ((8, 2), (2, 8)))
    rollout, states = Rollout(old, Layout()), dict.fromkeys(old.switches, SwitchState())
    for dpid, state in states.items():
        rollout.observed(dpid, state)
    for now in range(40):
        if now == 10:
            rollout.retarget(new)
        for dpid, changes in rollout.step(now):
            states[dpid] = states[dpid].after(changes)
            rollout.confirmed(dpid, now)
    assert [meter.rate_kbps for state in states.values() for meter in state.meters.values()] == [
        2000,
        8000,
        10_000,
    ]
    assert rollout.gates() == ({}, set())
