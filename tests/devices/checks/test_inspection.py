"""The check of the queues, from a real port to what the controller says."""

import sys

import pytest
from dummy_switches import eventually
from own_bridges import open_machine
from small_networks import wired

pytestmark = [pytest.mark.lab, pytest.mark.untimed]

PAIR = wired("a-b")
HEALTH = (
    "import http.client as h; c = h.HTTPConnection('127.0.0.1:9653'); c.request('GET', '/health'); r = "
    "c.getresponse(); print(r.status, r.read().decode())"
)


@pytest.fixture(scope="module")
def machine(tmp_path_factory):
    options = {"controller_args": ("--sync-interval=0.2",)}
    with open_machine(PAIR, tmp_path_factory.mktemp("check"), "user", **options) as machine:
        yield machine


def until(machine, *states):
    eventually(lambda: tuple(s["queues"]["state"] for s in machine.lab.status()["switches"]) == states, 20)


def health(machine):
    return machine.output(sys.executable, "-c", HEALTH).strip()


@pytest.mark.parametrize(
    ("damage", "fault"),
    [
        ("qdisc del dev a-eth2 root", "has lost its queues"),
        ("qdisc replace dev a-eth2 parent 1:2 handle 20: bfifo limit 3000", "holds 3,000 bytes"),
        ("class replace dev a-eth2 parent 1: classid 1:fffe htb rate 9Mbit", "is shaped to 9Mbit/s"),
        ("class replace dev a-eth2 parent 1:fffe classid 1:2 htb rate 10Mbit prio 2", "does not put"),
        ("filter del dev a-eth2 parent 1: prio 3", "does not sort"),
    ],
)
def test_each_kind_of_damage_is_found_and_mended(machine, damage, fault):
    until(machine, "ok", "ok")
    machine.output("tc", *damage.split())
    [found] = machine.lab.check_queues()
    assert found.startswith(f"a-eth2 {fault}")
    until(machine, "wrong", "ok")
    assert "a-eth2: queues set" in machine.apply("a")


def test_a_small_mtu_at_a_hosts_port_is_found_and_mended(machine):
    machine.output("ip", "link", "set", "a-eth1", "mtu", "1400")
    assert machine.lab.check_queues() == ["a-eth1 has an MTU of 1,400, and the network's is 1,500"]
    assert "a-eth1: MTU changed from 1400 to 1500" in machine.apply("a")


def test_a_check_changes_no_queue_and_fails_with_the_health_check(machine):
    machine.output("tc", "qdisc", "del", "dev", "b-eth1", "root")
    done = machine.bridge("b", "--check")
    assert (done.returncode, done.stdout) == (1, "b-eth1 has lost its queues\n")
    assert "htb" not in machine.output("tc", "qdisc", "show", "dev", "b-eth1")
    until(machine, "ok", "wrong")
    assert health(machine).startswith("503 b: port 1 does not have the queues of the plan")
    shown = machine.run("gmanet", "status")
    assert shown.returncode == 1
    assert "b: port 1 does not have" in shown.stdout
    machine.apply("b")
    until(machine, "ok", "ok")
    assert health(machine) == "200 ok"


def test_queues_are_stale_while_the_controller_has_another_plan(machine):
    machine.lab.reload(PAIR.scaled(2))
    until(machine, "stale", "stale")
    machine.apply("a", "--scale=2")
    until(machine, "ok", "stale")
    machine.lab.reload(PAIR)
    until(machine, "stale", "ok")
    machine.apply("a")


def test_each_check_makes_the_finding_new(machine):
    def age_s():
        return machine.lab.status()["switches"][1]["queues"]["age_s"]

    eventually(lambda: age_s() >= 2)
    machine.lab.check_queues()
    eventually(lambda: age_s() < 2, 10)


def test_the_labs_findings_and_links_outlast_a_restart_of_its_switches(machine):
    machine.lab.restart_vswitchd()
    until(machine, "ok", "ok")
    assert " is down" not in machine.lab.controller_log()
