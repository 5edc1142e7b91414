"""Links that fail without losing their carrier."""

from types import SimpleNamespace

import pytest
from dummy_switches import eventually
from small_networks import wired

from gmanet.controller.cables.cabling import Cabling
from gmanet.controller.openflow.ports import PortReader

RING = wired("a-b b-c c-a")
QUICKLY = ("--sync-interval", "0.2", "--hold-down", "0.1")
BLOCKED, LIVE = 2, 4


def ports(*states):
    return {number: SimpleNamespace(config=0, state=state) for number, state in enumerate(states, 1)}


def test_live_counts_only_on_a_switch_that_has_set_it():
    reader = PortReader()
    assert reader.faults(ports(0, 0)) == {1: None, 2: None}
    assert reader.faults(ports(LIVE, 0)) == {1: None, 2: "silent"}
    assert reader.faults(ports(0, 0)) == {1: "silent", 2: "silent"}


def test_a_blocked_port_carries_nothing():
    assert PortReader().faults(ports(BLOCKED, BLOCKED | LIVE)) == {1: "blocked", 2: "blocked"}


def test_a_confirmation_outlasts_lost_probes_but_not_three_in_a_row_nor_an_absent_listener():
    network, here, there = wired("a-b"), (1, 2), (2, 2)
    cabling = Cabling()
    for _ in range(3):
        cabling.received(there, cabling.probe(here))
        assert not any(cabling.sending(here, {1, 2}) for _ in range(3))
    assert not any(cabling.sending(here, {1}) for _ in range(10))
    assert cabling.sending(here, {1, 2})
    assert cabling.fallen_silent(network) == {0}


def first_link(controller, **wanted):
    return controller.until(lambda status: wanted.items() <= status["links"][0].items())


def route(controller):
    return next(path["switches"] for path in controller.paths() if (path["src"], path["dst"]) == ("ha", "hb"))


def pull_cable(ovs):
    ovs.vsctl("clear", "Interface", "a-2", "options", "--", "clear", "Interface", "b-2", "options")


@pytest.mark.lab
@pytest.mark.untimed
def test_paths_leave_a_port_that_does_not_forward_or_receive_or_that_bfd_gives_up(ovs, controller, serve):
    serve(RING, *QUICKLY)
    direct = route(controller)
    for setting, fault in (("forward", "not forwarding"), ("receive", "not receiving")):
        ovs.ofctl("mod-port", "a", "2", f"no-{setting}")
        first_link(controller, up=False, fault=fault)
        eventually(lambda: route(controller) != direct)
        ovs.ofctl("mod-port", "a", "2", setting)
        first_link(controller, up=True, fault=None)
    for port in ("a-2", "b-2"):
        ovs.vsctl("set", "Interface", port, "bfd:enable=true", "bfd:min_rx=200")
    eventually(lambda: ovs.vsctl("get", "Interface", "a-2", "bfd_status:state") == "up\n")
    first_link(controller, up=True, cabling="confirmed")
    pull_cable(ovs)
    first_link(controller, up=False, fault="silent", cabling="unconfirmed")
    assert route(controller) != direct


@pytest.mark.lab
@pytest.mark.untimed
def test_without_bfd_a_silent_link_fails_the_health_check_until_probes_cross_again(ovs, controller, serve):
    serve(RING, *QUICKLY)
    first_link(controller, cabling="confirmed")
    cables = {port: ovs.vsctl("get", "Interface", port, "options").strip() for port in ("a-2", "b-2")}
    pull_cable(ovs)
    [problem] = first_link(controller, up=True, fault="silent", cabling="unconfirmed")["problems"]
    assert problem.startswith("silent: LLDP probes no longer cross a:2-b:2")
    for port, options in cables.items():
        ovs.vsctl("set", "Interface", port, f"options={options}")
    assert first_link(controller, fault=None, cabling="confirmed")["problems"] == []
