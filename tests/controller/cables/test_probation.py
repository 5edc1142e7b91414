"""What a link must show before routes move back onto it."""

import pytest
from simulator import Simulator, status_of
from small_networks import wired

from gmanet.controller.settings import Timing

RING = wired("a-b b-c a-d d-e e-c", "x@a y@c")


class Bench(Simulator):
    def __init__(self, network, black_holes=(), without_probes=()):
        super().__init__(network, timing=Timing(hold_down_s=1, cache_wait_s=0))
        self.black_holes, self.without_probes = set(black_holes), set(without_probes)
        self.restart().run(1)

    @property
    def route(self):
        return next(("".join(path.switches) for path in self.plan.paths), None)

    def routes_during(self, seconds):
        """All that the leader gives the first path meanwhile."""
        routes = set()
        for _ in range(round(seconds / self.tick_s)):
            self.wait(self.tick_s)
            for most in (0, 10**9):
                self.work(most)
                routes |= set() if self.supervisor.starting else {self.route}
        return routes

    def flap(self, *links):
        self.set_down(links)
        self.run(1).set_down(())


def leader_and_standby():
    bench = Bench(RING)
    bench.kill()
    members = bench.add_member(), bench.add_member()
    bench.elect(members[0])
    return bench.run(3), *members


def test_paths_return_to_a_sound_link_as_its_hold_down_ends():
    bench = Bench(RING)
    bench.flap(0)
    assert bench.routes_during(0.875) == {"adec"}
    bench.run(0.125)
    assert bench.route == "abc"


@pytest.mark.parametrize("without_probes", ["", "abcde"])
def test_paths_stay_off_a_rebooted_switch_whose_old_connection_is_half_open(without_probes):
    bench = Bench(RING, without_probes=without_probes)
    bench.disconnect("b", silently=True)
    bench.power_off("b", silently=True)
    bench.run(1).power_on("b")
    assert bench.routes_during(3) == {"adec"}
    assert "b: it has not answered since a link of it came back" in bench.status["problems"]
    assert bench.routes_during(35) == {"adec"}
    assert bench.status["problems"] == ["b: not connected"]
    bench.connect("b")
    bench.run(1)
    assert (bench.route, bench.status["problems"]) == ("abc", [])


@pytest.mark.parametrize("half_open", [False, True])
def test_a_link_is_back_though_the_last_word_of_an_unreachable_switch_was_that_it_is_down(half_open):
    bench = Bench(wired("a-b b-c", "x@a y@c"))
    bench.set_down([0])
    bench.run(1)
    bench.disconnect("b", silently=half_open)
    bench.set_down([])
    bench.run(32 if half_open else 2)
    assert (bench.route, bench.status["links_down"]) == ("abc", [])
    bench.connect("b")
    assert bench.routes_during(2) == {"abc"}


def test_what_a_switch_said_of_its_port_after_the_link_came_back_stands():
    bench = Bench(RING)
    bench.flap(0)
    line = bench.lines[bench.supervisor, "b"]
    line.faults[RING.links[0].b_port] = "down"
    bench.supervisor.ports_changed(line, bench.now)
    bench.disconnect("b")
    bench.run(3)
    assert len(bench.status["links_down"]) == 1


@pytest.mark.parametrize("restart", [False, True])
def test_paths_stay_off_a_link_that_comes_back_as_a_black_hole(restart):
    bench = Bench(RING)
    bench.black_holes = {0}
    bench.flap(0)
    assert bench.routes_during(1.125) == {"adec"}
    assert not bench.status["in_sync"]
    if restart:
        bench.restart()
    assert bench.routes_during(3) == {"adec"}
    [problem], link = bench.status["problems"], bench.status["links"][0]
    assert problem.startswith("unconfirmed: no LLDP probe has crossed a:2-b:1")
    assert (link["up"], link["used"], link["fault"]) == (True, False, "silent")
    assert not restart or bench.status["changes_sent"] == {"flow": 0, "meter": 0}
    bench.black_holes = set()
    bench.run(10)
    assert (bench.route, bench.status["problems"]) == ("abc", [])


@pytest.mark.parametrize("network", [RING, wired("a-b")])
def test_a_black_hole_that_was_never_confirmed_fails_the_health_check(network):
    bench = Bench(network)
    bench.black_holes = {0}
    bench.restart()
    bench.run(2.5)
    [problem] = bench.status["problems"]
    assert problem.startswith("silent: LLDP probes do not cross a:2-b:")
    assert bench.status["changes_sent"] == {"flow": 0, "meter": 0}


def test_the_only_way_is_used_even_if_no_probe_crosses_it():
    bench = Bench(wired("a-b b-c", "x@a y@c"))
    bench.black_holes = {0}
    bench.flap(0)
    bench.run(3)
    assert (bench.route, bench.status["in_sync"]) == ("abc", False)


@pytest.mark.parametrize("without_probes", ["b", "abcde"])
def test_switches_that_cannot_pass_probes_are_not_held_to_them(without_probes):
    bench = Bench(RING, without_probes=without_probes)
    bench.flap(0)
    bench.run(1.5)
    assert bench.route == "abc"
    bench.set_down([0])
    bench.run(1)
    bench.set_down([])
    bench.restart()
    assert bench.routes_during(40) == {"abc"}
    assert bench.status["problems"] == []


def test_where_no_link_passes_probes_paths_return_all_the_same():
    bench = Bench(RING, black_holes=range(5))
    bench.flap(0)
    bench.run(1.5)
    assert bench.route == "abc"


def test_a_restart_keeps_off_a_switch_whose_links_are_all_black_holes():
    bench = Bench(RING)
    bench.black_holes = {0, 1}
    bench.flap(0, 1)
    bench.run(4)
    bench.restart()
    assert bench.routes_during(10) == {"adec"}


@pytest.mark.parametrize("after_s", [0.25, 0.875, 3])
def test_a_takeover_keeps_off_a_link_that_has_come_back_as_a_black_hole(after_s):
    pair, _, standby = leader_and_standby()
    pair.black_holes.add(0)
    pair.set_down([0])
    pair.run(3)
    pair.set_down([])
    pair.run(after_s)
    pair.elect(standby)
    assert pair.routes_during(20) == {"adec"}
    pair.black_holes.clear()
    pair.run(10)
    assert pair.route == "abc"


def test_a_former_leader_says_nothing_of_links_that_it_no_longer_probes():
    pair, leader, standby = leader_and_standby()
    pair.black_holes.add(0)
    pair.run(40)
    assert pair.status["problems"][0].startswith("silent")
    pair.elect(standby)
    pair.black_holes.clear()
    pair.run(10)
    assert status_of(leader)["problems"] == []
    assert {link["cabling"] for link in status_of(leader)["links"]} == {"unconfirmed"}
