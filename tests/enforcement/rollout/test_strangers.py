"""Switches that were never read, or that may have lost their rules."""

from dataclasses import replace
from itertools import permutations

import pytest
from model_switches import ModelNetwork, installed, packet
from small_networks import MBPS, funnel, wired

from gmanet.allocation import Explicit, build_network, make_plan
from gmanet.enforcement.rollout import CACHE_S

RING = wired("a-b b-c a-d d-e e-c", "x@a y@c")


def route(model, src=0, dst=1):
    """The switches that a marked packet crosses, if it arrives, and whether it had its guarantee."""
    src, dst = model.network.hosts[src], model.network.hosts[dst]
    journey = model.trace(src, packet(src, dst, 46))
    return journey.host and "".join(hop.switch for hop in journey.hops), bool(journey.meters)


def rates(model, names):
    return [meter.rate_kbps for name in names for meter in model.switches[name].meters.values()]


def funnel_without_a():
    network = funnel(0, 10)
    middle = replace(network.switch_by_name["m"], policy=Explicit({("b", "z"): 10 * MBPS}))
    return build_network([middle, *network.switches[2:]], network.links[1:], network.hosts[1:])


@pytest.mark.parametrize("restart", [False, True])
def test_a_switch_that_is_put_back_stays_shut_out_until_it_is_read_and_lowered(restart):
    model = installed(funnel(8, 2))
    model.disconnect("a")
    model.reload(make_plan(funnel_without_a()))
    model.settle()
    plan = make_plan(funnel(1, 9))
    model.restart(plan, absent={"a"}) if restart else model.reload(plan, absent={"a"})

    def fits():
        assert not route(model, 0, 2)[0] or sum(rates(model, "ab")) <= 10_000

    model.settle(fits)
    assert (rates(model, "ab"), route(model, 0, 2)[0]) == ([8000, 9000], None)
    model.connect("a")
    model.settle(fits)
    assert (rates(model, "ab"), route(model, 0, 2), model.in_sync) == ([1000, 9000], ("amz", True), True)


def test_a_switch_that_is_put_back_before_its_neighbour_has_shut_it_out_holds_up_raises():
    model = installed(funnel(8, 2))
    model.disconnect("a")
    model.disconnect("m")
    model.reload(make_plan(funnel_without_a()))
    model.reload(make_plan(funnel(1, 9)), absent={"a"})
    model.settle()
    assert rates(model, "ab") == [8000, 2000]
    model.connect("m")
    model.settle()
    assert (rates(model, "ab"), route(model, 0, 2)[0]) == ([8000, 9000], None)


@pytest.mark.parametrize("restart", [False, True])
def test_paths_return_to_a_rebooted_switch_only_once_it_holds_its_rules(restart):
    model = installed(RING)

    def delivers():
        assert route(model)[0]

    model.empty("b")
    model.set_down([0, 1])
    model.settle()
    model.restart(model.compiler.plan, absent={"b"}) if restart else model.set_down([])
    assert model.settle() == []
    assert route(model) == ("adec", True)
    model.connect("b")
    model.settle(delivers)
    assert (route(model), model.in_sync) == (("abc", True), True)


def test_an_emptied_switch_that_is_lost_before_it_is_filled_is_routed_around():
    model = installed(RING)
    model.empty("b")
    model.connect("b")
    model.send()
    model.disconnect("b")
    model.settle()
    assert route(model) == ("adec", True)


def test_an_emptied_switch_that_refuses_its_flows_is_routed_around():
    model = installed(RING)
    model.empty("b")
    model.connect("b")
    model.send()
    model.switches["b"].inbox.clear()
    model.switches["b"].owes_barrier = False
    model.rollout.refused(model.dpids["b"], model.now)
    model.connect("b")
    model.settle()
    assert route(model) == ("adec", True)
    model.rollout.retry(model.dpids["b"])
    model.settle()
    assert (route(model), model.in_sync) == (("abc", True), True)


def test_an_emptied_switch_within_reach_is_filled_and_nothing_else_changes():
    model = installed(RING)
    model.empty("b")
    model.connect("b")
    assert {name for name, _ in model.settle()} == {"b"}


def test_a_new_switch_carries_routes_only_once_it_holds_its_rules():
    model = installed(wired("a-d d-e e-c", "x@a y@c"))

    def delivers():
        assert route(model)[0]

    model.reload(make_plan(wired("a-d d-e e-c a-b b-c", "x@a y@c")), absent={"b"})
    model.settle(delivers)
    assert route(model) == ("adec", True)
    model.connect("b")
    model.settle(delivers)
    assert (route(model), model.in_sync) == (("abc", True), True)


def test_a_new_link_of_an_unreachable_switch_is_not_used_and_its_others_are():
    model = installed(wired("a-d d-e e-c", "x@a y@c"))
    model.disconnect("d")
    model.reload(make_plan(wired("a-d d-e e-c d-c", "x@a y@c")))
    model.settle()
    assert route(model) == ("adec", True)
    model.connect("d")
    model.settle()
    assert route(model) == ("adc", True)


def test_a_first_install_routes_around_an_absent_switch_and_a_restart_leaves_it_so():
    plan = make_plan(RING)
    model = ModelNetwork(plan)
    model.restart(plan, absent={"b"})
    model.settle()
    assert route(model) == ("adec", True)
    model.restart(plan, absent={"b"})
    assert model.settle() == []


@pytest.mark.parametrize("restart", [False, True])
def test_a_switch_that_only_lost_its_connection_is_not_routed_around(restart):
    model = installed(RING)
    model.restart(model.compiler.plan, absent={"b"}) if restart else model.disconnect("b")
    assert model.settle() == []
    assert route(model) == ("abc", True)


def test_the_only_link_of_an_unreachable_switch_is_used_again_at_once():
    model = installed(wired("a-b b-c", "x@a y@c"))
    model.disconnect("c")
    for down in ([1], []):
        model.set_down(down)
        model.settle()
    assert route(model) == ("abc", True)


@pytest.mark.parametrize("bridge", ["", "c-q"])
def test_an_unreachable_switch_that_must_give_up_a_link_does_not_hold_up_a_failover_elsewhere(bridge):
    network = wired(f"a-b b-c c-a p-q q-r {bridge} r-p", "x@a y@b u@p v@r")
    pairs = (("x", "y"), ("u", "v"))
    network = replace(network, paths=replace(network.paths, pairs=pairs))
    model = installed(network)
    model.disconnect("p")
    model.reload(make_plan(replace(network, links=network.links[:-1])))
    model.settle()
    assert model.rollout.gates().excess.keys() == {"p"}
    model.set_down([0])
    model.send()
    while model.work("a"):
        pass
    assert route(model) == ("acb", True)


def test_a_dead_switchs_share_is_given_out_only_after_its_neighbours_cache_has_let_go_of_it():
    model = installed(funnel(8, 2))
    model.disconnect("a")
    model.reload(make_plan(funnel_without_a()))
    model.run(CACHE_S - 0.1)
    assert rates(model, "b") == [2000]
    model.run(1)
    assert rates(model, "b") == [10_000]


def flap(model, *links, while_down=()):
    for down in ([*links, *while_down], while_down):
        model.set_down(down)
        model.settle()


@pytest.mark.parametrize("flaps", [[[0]], [[0], [1]], [[0, 1]]])
def test_links_beside_an_unreachable_switch_are_used_again_if_there_is_no_other_way(flaps):
    model = installed(wired("a-b b-c", "x@a y@c"))
    model.disconnect("b")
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
        model.settle()
        assert route(model) == (way, True)


def test_flaps_one_after_another_do_not_cut_off_the_host_of_an_unreachable_switch():
    model = installed(wired("a-b b-c a-d d-e e-c", "x@a y@c z@b"))
    model.disconnect("b")
    flap(model, 0)
    flap(model, 1)
    assert all(route(model, *pair)[0] for pair in permutations(range(3), 2))


@pytest.mark.parametrize("restart", [False, True])
def test_the_way_to_the_host_of_a_rebooted_switch_draws_no_other_path_onto_it(restart):
    model = installed(wired("a-b b-c a-d d-e e-c", "x@a y@c z@b"))
    model.empty("b")
    flap(model, 0, 1)
    if restart:
        model.restart(model.compiler.plan, absent={"b"})
        model.settle()
    assert (route(model), model.rollout.target.plan.down) == (("adec", True), {1})


@pytest.mark.parametrize("restart", [False, True])
def test_a_switch_that_was_never_read_holds_up_no_raise_that_its_packets_cannot_reach(restart):
    model = installed(funnel(8, 2, 5))
    model.restart(model.compiler.plan, absent={"a"})
    model.settle()
    plan = make_plan(funnel(2, 8, 9))
    model.restart(plan, absent={"a"}) if restart else model.reload(plan)
    model.settle()
    assert rates(model, "abc") == [8000, 2000, 9000]


def shared_out(a_mbps, x_mbps, y_mbps):
    """The paths from u, x and y share the link from m to z."""
    rows = {("a", "z"): a_mbps, ("x", "z"): x_mbps, ("y", "z"): y_mbps}
    policies = {"m": Explicit({pair: mbps * MBPS for pair, mbps in rows.items()})}
    return wired("a-m m-z", "u@a x@m y@m v@z", policies=policies)


@pytest.mark.parametrize(
    ("shares", "reached"), [((4, 1, 5), [1000, 4000, 5000]), ((1, 4, 5), [1000, 4000, 4000])]
)
def test_a_switch_that_the_stamps_speak_for_holds_up_raises_only_if_its_own_share_may_have_changed(
    shares, reached
):
    model = installed(shared_out(4, 5, 1))
    model.restart(model.compiler.plan, absent={"a"})
    model.settle()
    model.reload(make_plan(shared_out(*shares)))
    model.settle()
    assert sorted(rates(model, "am")) == reached


def test_without_a_stamp_that_speaks_for_it_a_switch_could_hold_anything():
    model = installed(shared_out(8, 1, 1))
    model.restart(make_plan(shared_out(4, 1, 1)), absent={"a"})
    model.settle()
    model.reload(make_plan(shared_out(4, 1, 5)))
    model.settle()
    assert sorted(rates(model, "am")) == [1000, 1000, 8000]


def test_an_emptied_neighbour_does_not_make_a_late_switch_shut_the_ports_that_are_in_use():
    def star(x_mbps):
        pairs = [("u", "m"), ("m", "u")]
        policies = {"x": Explicit(dict.fromkeys(pairs, x_mbps * MBPS))}
        return wired("x-m m-t m-e", "u@x v@t", policies=policies)

    model = installed(star(2))
    model.empty("e")
    model.restart(make_plan(star(1)), absent={"m"})
    model.send()
    model.connect("m")

    def delivers():
        assert route(model, 1, 0)[0] == "tmx"

    model.settle(delivers)
    assert model.in_sync


@pytest.mark.parametrize("order", ["amz", "zma"])
@pytest.mark.parametrize("behind", ["is slow", "leaves again", "stays away"])
def test_a_switch_that_is_put_back_lets_in_no_excess_of_the_one_behind_it(behind, order):
    def chain(far_mbps, near_mbps, links="p-a a-m m-z", hosts="u@p w@m v@z"):
        rows = {("a", "z"): far_mbps, ("w", "z"): near_mbps}
        policy = Explicit({pair: mbps * MBPS for pair, mbps in rows.items() if mbps})
        return wired(links, hosts, policies={"m": policy})

    whole = chain(0, 10)
    model = installed(chain(8, 2))
    for name in "pa":
        model.disconnect(name)
    rest = [switch for switch in whole.switches if switch.name in "mz"]
    model.reload(make_plan(build_network(rest, whole.links[2:], whole.hosts[1:])))
    model.settle()
    model.reload(make_plan(chain(1, 9)), absent={"p", "a"})
    model.settle()
    for name in "a" if behind == "stays away" else "pa":
        model.connect(name)

    def fits():
        assert not route(model, 0, 2)[0] or sum(rates(model, "pm")) <= 10_000

    def all_but_p_work():
        for _ in range(5):
            model.send()
            for name in order:
                while model.switches[name].owes_barrier:
                    model.work(name)
                    fits()
            model.now += CACHE_S

    all_but_p_work()
    if behind == "leaves again":
        model.disconnect("p")
        all_but_p_work()
    model.settle(fits)
    assert model.rollout.switches[model.dpids["a"]].trusted
    assert route(model, 0, 2)[0] == ("pamz" if behind == "is slow" else None)
