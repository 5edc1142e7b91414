"""BFD and the limit on packet-ins as `gmanet bridge` sets them up, with real frames."""

import re
import sys
import time

import pytest
from dummy_switches import eventually
from own_bridges import open_machine
from small_networks import wired

from gmanet.harness import Stream

pytestmark = pytest.mark.lab

# One path each way, which takes all of a slow link.
PAIR = wired("a-b", capacity=200_000)
SEND_TO_BFDS_PORT = """
import socket
with socket.socket(type=socket.SOCK_DGRAM) as out:
    out.sendto(b"mine", ("10.0.0.2", 3784))
"""
RECEIVE_ON_BFDS_PORT = """
import socket
with socket.socket(type=socket.SOCK_DGRAM) as into:
    into.bind(("", 3784))
    print(into.recv(99).decode())
"""


@pytest.fixture(scope="module")
def machine(tmp_path_factory):
    """The tests run in order: from bridges without BFD, as the first release left them, to BFD and back."""
    options = {"bfd_interval_s": 0, "controller_args": ("--sync-interval=0.2", "--hold-down=0.1")}
    with open_machine(PAIR, tmp_path_factory.mktemp("bfd"), "user", **options) as machine:
        machine.bfd_interval = "200ms"
        yield machine


def link(machine):
    return machine.lab.status()["links"][0]


def failures(machine):
    return machine.lab.controller_log().count(" is down")


def links_without_bfd(machine):
    return [switch["queues"]["links_without_bfd"] for switch in machine.lab.status()["switches"]]


def in_force(machine):
    for switch in "aba":
        if links_without_bfd(machine) != [0, 0]:
            machine.apply(switch)
    eventually(lambda: links_without_bfd(machine) == [0, 0] and link(machine)["up"])


def test_turning_it_on_one_switch_at_a_time_takes_no_link_down(machine):
    before = failures(machine)
    machine.lab.start_traffic([Stream("ha", "hb", 46, 100, 0.01), Stream("hb", "ha", 46, 100, 0.01)], 100)
    assert "BFD is not in force on a-eth2" in machine.bridge("a", "--apply").stderr
    assert "b-eth2: BFD in force" in machine.apply("b")
    eventually(lambda: links_without_bfd(machine) == [1, 0])
    # The session comes up at a one frame after it does at b, and a check does not wait for that.
    eventually(lambda: machine.bridge("a", "--check").stdout == "a-eth2: BFD in force\n")
    eventually(lambda: links_without_bfd(machine) == [0, 0])
    assert machine.apply("a", "--bfd-interval=300ms") == "a: bridge updated\n"
    outcomes = machine.lab.finish_traffic(stop=True).outcomes
    assert failures(machine) == before
    assert all(outcome.sent > 100 and not outcome.lost for outcome in outcomes)


def test_a_link_that_is_full_and_flooded_starves_neither_bfd_nor_lldp(machine):
    in_force(machine)
    before = failures(machine)
    [path] = [path for path in machine.lab.plan().paths if path.src == "ha"]
    assert path.meter_kbps == 200
    flood = Stream("ha", "hb", 0, 1514, 0.005, unshaped=True)
    payments, flooded = machine.lab.measure([Stream.at_rate("ha", "hb", 46, 200_000, 2), flood], 2).outcomes
    assert flooded.lost > 300
    assert payments.lost == 0
    assert payments.longest_delay_s < machine.lab.plan().delay_bound_s(path)
    assert failures(machine) == before
    assert "LLDP" not in machine.lab.controller_log()


def test_hosts_can_use_bfds_udp_port(machine):
    in_force(machine)
    receiver = machine.lab.spawn("hb", [sys.executable, "-c", RECEIVE_ON_BFDS_PORT])
    eventually(lambda: ":3784" in machine.lab.run("hb", ["ss", "-uan"]).stdout)
    assert machine.lab.run("ha", [sys.executable, "-c", SEND_TO_BFDS_PORT]).returncode == 0
    assert machine.lab.wait(receiver, 10).stdout == "mine\n"


def test_a_silent_link_is_seen_and_comes_back_even_if_bridge_ran_meanwhile(machine):
    in_force(machine)
    machine.lab.silence_link(0)
    eventually(lambda: (link(machine)["up"], link(machine)["fault"]) == (False, "silent"))
    machine.apply("a")
    assert not link(machine)["up"]
    machine.lab.silence_link(0, silent=False)
    machine.lab.wait_for_links(20)
    assert link(machine)["fault"] is None


def test_a_link_comes_back_by_itself_when_one_end_has_restarted(machine):
    in_force(machine)
    # As after a reboot, the end has the same settings, and a session that knows nothing of the last.
    machine.output("ovs-vsctl", "set", "Interface", "b-eth2", "bfd:enable=false")
    eventually(lambda: not link(machine)["up"])
    machine.output("ovs-vsctl", "set", "Interface", "b-eth2", "bfd:enable=true")
    eventually(lambda: link(machine)["up"], 20)


def test_turning_it_off_at_one_end_takes_no_link_down(machine):
    in_force(machine)
    before = failures(machine)
    machine.apply("a", "--bfd-interval=0")
    time.sleep(1)  # Longer than the far end would wait.
    assert (failures(machine), links_without_bfd(machine)) == (before, [1, 0])


def test_a_host_that_floods_the_controller_crowds_out_no_other_port(machine):
    machine.output("ovs-vsctl", "clear", "Controller", "a", "controller_rate_limit")
    assert "a: bridge updated" in machine.apply("a")
    # In place of ARP from ever new MAC addresses, which the lab's streams cannot send.
    machine.lab.ofctl("a", "add-flow", "priority=60000,in_port=1,actions=controller")
    before, logged = (
        failures(machine),
        len(machine.lab.controller_log()),
    )  # An earlier test silenced the link.
    machine.lab.measure([Stream("ha", "hb", 0, 60, 0.0004, unshaped=True)], 1.5)
    # The lab has turned the counters' updates off.
    machine.output("ovs-vsctl", "remove", "Open_vSwitch", ".", "other_config", "stats-update-interval")

    def dropped():
        status = machine.output("ovs-vsctl", "get", "Controller", "a", "status")
        return sum(map(int, re.findall(r'packet-in-\w+-dropped="(\d+)', status)))

    eventually(lambda: dropped() > 1000, 10)
    assert (failures(machine), link(machine)["cabling"]) == (before, "confirmed")
    assert "LLDP" not in machine.lab.controller_log()[logged:]
