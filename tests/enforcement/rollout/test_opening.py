"""Groups of switches that come back from an old file, with the ports between them open."""

import random
from dataclasses import replace

import pytest
from model_switches import installed, packet
from small_networks import MBPS, wired

from gmanet.allocation import Explicit, build_network, make_plan
from gmanet.enforcement.rollout import CACHE_S, opening
from gmanet.enforcement.rollout.strangers import link_ends

GROUPS = ("p-a", "p-q q-a", "p-q q-r r-a", "p-q q-a p-r r-a", "p-q q-a a-r r-q")


def shares(links, far_mbps, near_mbps):
    """The links hang on m, which divides m-z between a and its own host."""
    policy = Explicit({("a", "z"): far_mbps * MBPS, ("w", "z"): near_mbps * MBPS})
    return wired(f"{links} a-m m-z", "u@p w@m v@z", policies={"m": policy})


def without(network, names=()):
    """A plan for `shares` without a-m and these switches, that gives w 9 Mbps."""
    alone = replace(network.switch_by_name["m"], policy=Explicit({("w", "z"): 9 * MBPS}))
    switches = [alone if s.name == "m" else s for s in network.switches if s.name not in names]
    links = [link for link in network.links if link.a not in names and link.b not in names]
    links = [link for link in links if (link.a, link.b) != ("a", "m")]
    return make_plan(build_network(switches, links, [h for h in network.hosts if h.switch not in names]))


def rates_kbps(model):
    """The meters of the paths that get through to z."""
    *senders, receiver = model.network.hosts
    journeys = (model.trace(host, packet(host, receiver, 46)) for host in senders)
    return [meter.rate_kbps for journey in journeys if journey.host for _, meter in journey.meters]


class Return:
    """The group hangs on m. While it was out of the file, m's host got most of what p's still admits."""

    def __init__(self, group):
        self.names = sorted(set(group) - set("- m"))
        self.model, self.plan = installed(shares(group, 8, 2)), make_plan(shares(group, 1, 9))
        for name in self.names:
            self.model.disconnect(name)
        self.model.reload(without(self.plan.network, self.names))
        self.model.settle()
        self.model.reload(self.plan, absent=self.names)
        self.model.settle()

    def rates_kbps(self):
        return rates_kbps(self.model)

    def fits(self):
        assert sum(self.rates_kbps()) <= 10_000, "over-allocated"

    def do(self, step):
        model = self.model
        if step == "settle":
            model.settle(self.fits)
        elif step == "restart":
            model.restart(self.plan, {name for name in self.names if not model.switches[name].connected})
        elif step == "empty":
            model.empty("m")
            model.connect("m")
        elif model.switches[step].connected:
            model.disconnect(step)
        else:
            model.connect(step)

    def finish(self):
        for name in self.names:
            if not self.model.switches[name].connected:
                self.model.connect(name)
        self.do("settle")
        planned = [path.meter_kbps for path in self.plan.paths if path.dst == "v"]
        assert (self.rates_kbps(), len(planned), self.model.in_sync) == (planned, 2, True)


@pytest.mark.parametrize(
    ("group", "steps"),
    [
        ("p-a", "a restart"),
        ("p-q q-a", "a q"),
        ("p-q q-a", "q a"),
        ("p-q q-a", "q settle a"),
        ("p-q q-a", "q settle a settle restart"),
        ("p-q q-a", "q settle a settle empty"),
    ],
)
def test_the_group_stays_out_until_its_last_switch_is_lowered(group, steps):
    back = Return(group)
    for step in (*steps.split(), "settle"):
        back.do(step)
    # An emptied m needs its meter again, and that raise waits for p too.
    assert back.rates_kbps() == ([] if "empty" in steps else [9000])
    link = back.plan.network.links[-2]
    assert back.model.rollout.kept_out_by(link_ends(back.plan.network, link)) == ["p"]
    back.finish()


def test_it_stays_out_while_a_member_that_has_left_the_file_is_not_shut_out():
    back = Return("p-q q-a")
    for step in ("q", "settle", "a", "settle", "a", "q"):
        back.do(step)
    whole = back.plan.network
    staying = [switch for switch in whole.switches if switch.name != "q"]
    back.model.cabled = whole
    back.model.reload(make_plan(build_network(staying, whole.links[2:], whole.hosts)), absent="pqa")
    back.do("settle")
    assert back.rates_kbps() == [9000]


def test_a_port_further_out_takes_over_from_one_that_a_restart_found_shut():
    back = Return("p-q q-a")
    for step in ("q", "settle", "restart", "q", "a", "settle", "q", "settle"):
        back.do(step)
    assert back.rates_kbps() == [9000]
    back.finish()


def test_a_group_on_two_links_stays_out_when_a_member_is_emptied():
    back = Return("p-q q-a q-r r-m")
    for step in ("q", "r", "settle"):
        back.do(step)
    back.model.empty("a")
    back.do("a")
    back.do("settle")
    assert back.rates_kbps() == [9000]
    back.finish()


def test_a_rebooted_switch_gets_its_links_back_although_another_was_never_read():
    def chain(mbps):
        policy = Explicit({("hc", "b"): mbps * MBPS, ("b", "hc"): mbps * MBPS})
        return wired("x-a a-b b-c", policies={"c": policy})

    model = installed(chain(2))
    model.restart(make_plan(chain(1)), absent={"x"})
    model.settle()
    model.empty("b")
    model.set_down([1, 2])
    model.settle()
    assert model.rollout.switches[model.dpids["c"]].shut
    model.set_down([])
    model.connect("b")
    model.settle()
    assert not model.rollout.target.plan.down


def test_a_held_link_is_held_again_after_it_was_out_of_the_file():
    back = Return("p-q q-a")
    for step in ("q", "settle", "a", "settle"):
        back.do(step)
    back.model.cabled = back.plan.network
    for plan in (without(back.plan.network), back.plan):
        back.model.reload(plan, absent="p")
        back.do("settle")
    assert back.rates_kbps() == [9000]
    back.finish()


@pytest.mark.parametrize(("group", "removed"), [("p-a", ""), ("p-q q-a", "a")])
def test_a_reload_does_not_join_an_unread_switch_to_a_part_that_was_raised_without_it(group, removed):
    before, after = shares(group, 8, 2), make_plan(shares(group, 1, 9))
    model = installed(before)
    model.cabled = before
    model.restart(make_plan(before), absent={"p"})
    for plan in (make_plan(before), without(before, removed), after):
        model.reload(plan, absent="p")
        model.settle()
    assert rates_kbps(model) == [9000]
    model.connect("p")
    model.settle()
    assert rates_kbps(model) == [1000, 9000]


def test_no_route_leads_into_the_group_after_a_restart_that_finds_most_switches_away():
    back = Return("p-q q-a")
    back.do("restart")
    back.do("settle")
    assert len(back.plan.network.links) - 2 in back.model.rollout.target.plan.down
    back.finish()


@pytest.mark.parametrize("link_is_down", [True, False])
def test_an_unread_leaf_holds_nothing_up_once_its_link_is_down(link_is_down):
    model = installed(shares("p-a", 8, 2))
    model.restart(make_plan(shares("p-a", 1, 9)), absent={"p"}, down=[0] if link_is_down else [])
    model.settle()
    assert rates_kbps(model) == ([9000] if link_is_down else [8000, 2000])
    model.set_down([])
    model.settle()
    assert sum(rates_kbps(model)) <= 10_000
    model.connect("p")
    model.settle()
    assert rates_kbps(model) == [1000, 9000]


def in_any_order(seed):
    rng = random.Random(seed)
    back = Return(rng.choice(GROUPS))
    model = back.model
    for step in rng.choices([*back.names, "restart"], k=8):
        back.do(step)
        for _ in range(rng.randrange(4)):
            model.send()
            for name in rng.sample([*back.names, "m", "z"], 3):
                while model.switches[name].owes_barrier:
                    model.work(name)
                    back.fits()
            model.now += rng.choice([0.3, CACHE_S])
    back.finish()


def test_no_order_of_connections_and_restarts_over_allocates():
    for seed in range(40):
        in_any_order(seed)


def test_some_order_would_if_ports_opened_at_once(monkeypatch):
    monkeypatch.setattr(opening.Opening, "held_back", lambda *_, **__: {})
    with pytest.raises(AssertionError, match="over-allocated"):
        for seed in range(40):
            in_any_order(seed)
