"""Which links routes take while switches are away, new, empty or refusing."""

from dataclasses import replace
from itertools import permutations

import pytest
from simulator import TIMING, Simulator, installed, packet
from small_networks import MBPS, chain, wired

from gmanet.allocation import Link
from gmanet.enforcement.pipeline import RELAY_COOKIE

RING = wired("a-b b-c a-d d-e e-c", "x@a y@c")
LONG_RING = wired(" ".join(f"s{n}-s{(n + 1) % 40}" for n in range(40)), "x@s0 y@s18")
AT_REST_S = 6


def route(model, src=0, dst=1):
    """The switches that a marked packet crosses if it arrives, and whether it has priority."""
    src, dst = model.network.hosts[src], model.network.hosts[dst]
    journey = model.trace(src, packet(src, dst, 46))
    return journey.host and "".join(hop.switch for hop in journey.hops), set(journey.queues) == {1}


def always_delivers(model):
    def delivers():
        assert route(model)[0] and route(model, 1, 0)[0]

    model.after_change = delivers


def flap(model, *links):
    for down in (links, ()):
        model.set_down(down)
        model.run(AT_REST_S)


@pytest.mark.parametrize("restart", [False, True])
def test_paths_return_to_a_rebooted_switch_only_once_it_holds_its_rules(restart):
    model = installed(RING)
    model.disconnect("b")
    model.power_off("b")
    model.run(AT_REST_S).power_on("b")
    always_delivers(model.restart() if restart else model)
    assert (model.settle(AT_REST_S), route(model)) == ([], ("adec", True))
    model.connect("b")
    model.settle()
    assert (route(model), model.in_sync) == (("abc", True), True)


def test_paths_return_to_a_switch_that_missed_a_change_only_once_it_admits_them():
    model = installed(RING)
    model.disconnect("b")
    model.set_down([0, 1])
    model.reload(RING.scaled(0.5)).run(AT_REST_S).set_down([])
    model.run(AT_REST_S).connect("b")
    seen = {route(model.run(0.25)) for _ in range(12)}
    assert seen == {("adec", True), ("abc", True)}


def test_an_emptied_switch_that_is_lost_before_it_is_filled_is_routed_around():
    model = installed(RING)
    model.empty("b")
    model.work(30)
    assert 0 < len(model.switches["b"].flows) < 30
    model.disconnect("b")
    assert route(model.run(0)) == ("adec", True)


def test_an_emptied_switch_that_refuses_its_flows_is_routed_around():
    model = installed(RING)
    model.empty("b")
    model.switches["b"].refuses = {"new-flows"}
    assert route(model.run(0)) == ("adec", True)
    assert [link["waits_for"] for link in model.status["links"]] == [["b"], ["b"], [], [], []]
    model.switches["b"].refuses = set()
    model.settle()
    assert (route(model), model.in_sync) == (("abc", True), True)


def test_an_emptied_switch_within_reach_is_filled_at_once_and_nothing_else_changes():
    model = installed(RING)
    model.empty("b")
    assert ({name for name, _ in model.settle(0)}, route(model)) == ({"b"}, ("abc", True))


def test_a_new_switch_carries_routes_only_once_it_holds_its_rules():
    whole = wired("a-d d-e e-c a-b b-c", "x@a y@c")
    model = installed(wired("a-d d-e e-c", "x@a y@c"), cabled=whole)
    always_delivers(model)
    model.disconnect("b")
    model.reload(whole).run(AT_REST_S)
    assert route(model) == ("adec", True)
    model.connect("b")
    model.settle()
    assert (route(model), model.in_sync) == (("abc", True), True)


def test_traffic_stays_on_a_removed_link_until_the_switch_that_replaces_it_is_filled():
    whole = wired("a-c a-b b-c", "x@a y@c")
    model = installed(wired("a-c", "x@a y@c"), cabled=whole)
    always_delivers(model)
    model.disconnect("b")
    model.reload(replace(whole, links=whole.links[1:])).run(AT_REST_S)
    assert route(model)[0] == "ac"
    model.connect("b")
    model.settle()
    assert (route(model), model.in_sync) == (("abc", True), True)


def test_a_new_link_of_an_unreachable_switch_is_not_used_and_its_others_are():
    whole = wired("a-d d-e e-c d-c", "x@a y@c")
    model = installed(wired("a-d d-e e-c", "x@a y@c"), cabled=whole)
    model.disconnect("d")
    assert route(model.reload(whole).run(AT_REST_S)) == ("adec", True)
    model.connect("d")
    model.settle()
    assert route(model) == ("adc", True)


def test_a_first_install_routes_around_an_absent_switch_and_a_restart_leaves_it_so():
    model = Simulator(RING)
    model.disconnect("b")
    assert route(model.restart().run(AT_REST_S)) == ("adec", True)
    assert model.restart().settle(AT_REST_S) == []


@pytest.mark.parametrize("restart", [False, True])
def test_a_switch_that_only_lost_its_connection_is_not_routed_around(restart):
    model = installed(RING)
    model.disconnect("b")
    assert (model.restart() if restart else model).settle(AT_REST_S) == []
    assert route(model) == ("abc", True)


@pytest.mark.parametrize("flaps", [[[0]], [[1]], [[0], [1]], [[0, 1]]])
@pytest.mark.parametrize("away", "bc")
def test_links_beside_an_unreachable_switch_are_used_again_if_there_is_no_other_way(away, flaps):
    model = installed(wired("a-b b-c", "x@a y@c"))
    model.disconnect(away)
    for links in flaps:
        flap(model, *links)
        assert [route(model), route(model, 1, 0)] == [("abc", True), ("cba", True)]


def test_such_links_are_used_only_for_as_long_as_there_is_no_other_way():
    model = installed(RING)
    model.disconnect("b")
    flap(model, 0)
    assert route(model) == ("adec", True)
    for down, way in (([3], "abc"), ([], "adec")):
        model.set_down(down)
        assert route(model.run(AT_REST_S)) == (way, True)


def test_flaps_one_after_another_do_not_cut_off_the_host_of_an_unreachable_switch():
    model = installed(wired("a-b b-c a-d d-e e-c", "x@a y@c z@b"))
    model.disconnect("b")
    flap(model, 0)
    flap(model, 1)
    assert all(route(model, *pair)[0] for pair in permutations(range(3), 2))


@pytest.mark.parametrize("restart", [False, True])
def test_the_way_to_the_host_of_a_rebooted_switch_draws_no_other_path_onto_it(restart):
    model = installed(wired("a-b b-c a-d d-e e-c", "x@a y@c z@b"))
    model.disconnect("b")
    model.empty("b")
    flap(model, 0, 1)
    if restart:
        model.restart().run(AT_REST_S)
    assert (route(model), model.plan.down) == (("adec", True), {1})


def test_a_long_route_is_moved_without_a_gap_and_its_relays_outlive_the_cached_flows():
    model = installed(LONG_RING)

    def relay_flows():
        return {f for s in model.switches.values() for f in s.flows.values() if f.cookie == RELAY_COOKIE}

    before = relay_flows()
    always_delivers(model)
    model.reload(replace(LONG_RING, links=LONG_RING.links[:5] + LONG_RING.links[6:])).run(TIMING.cache_wait_s)
    assert set() < before < relay_flows()
    model.settle()
    assert (route(model)[0].count("s"), before.isdisjoint(relay_flows()), model.in_sync) == (23, True, True)


def test_relay_flows_stay_while_an_unreachable_switch_may_write_their_headers():
    whole = replace(chain(20), links=(*chain(20).links, Link("s1", "s20", MBPS, MBPS, 9, 9)))
    model = installed(chain(20), cabled=whole)
    model.disconnect("s1")
    assert route(model.reload(whole).run(AT_REST_S))[0].count("s") == 20
