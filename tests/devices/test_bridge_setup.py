"""`gmanet bridge --apply` on a real Open vSwitch."""

import re
import sys
from fractions import Fraction

import pytest
from gmanet_process import GMANET
from own_bridges import CLEARING, check_guaranteed_traffic_goes_first, check_paths_are_metered, open_machine
from with_lanes import lane, requiring

from gmanet.allocation import make_plan
from gmanet.devices.checks.finding import Finding
from gmanet.topologies import dump_network, load_network

pytestmark = pytest.mark.lab

BERN = ("bern-eth1", "bern-eth2", "bern-eth3")


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with open_machine(load_network(CLEARING), tmp_path_factory.mktemp("bridge"), "user") as machine:
        yield machine


@pytest.fixture
def machine(shared):
    shared.strip()
    shared.bfd_interval = "0"  # Or each first --apply would wait for a neighbour.
    return shared


def state(machine):
    """All that the set-up touches, with the records' UUIDs, and without what changes by itself."""
    columns = {
        "Open_vSwitch": "next_cfg",
        "Bridge": "_uuid,name,ports,controller,fail_mode,protocols,other_config,datapath_type",
        "Port": "_uuid,name,qos,external_ids",
        "Interface": "_uuid,name,ofport",
        "Controller": "_uuid,target",
        "QoS": "_uuid,type",
    }
    shown = [
        machine.output("ovs-vsctl", f"--columns={names}", "list", table) for table, names in columns.items()
    ]
    return shown + queues(machine)


def queues(machine):
    shown = (
        machine.output("tc", kind, "show", "dev", d) for d in BERN for kind in ("qdisc", "class", "filter")
    )
    return [re.sub(r"direct_packets_stat \d+", "", text) for text in shown]


def ports(machine, bridge="bern"):
    shown = machine.output("ovs-ofctl", "-O", "OpenFlow13", "show", bridge)
    return {int(number): device for number, device in re.findall(r"^ (\d+)\((\S+)\):", shown, re.MULTILINE)}


def test_the_bridges_meter_paths_and_put_them_first(machine):
    machine.bfd_interval = "1s"
    machine.set_up()
    for link in machine.lab.plan().links:
        if link.port:
            device = machine.lab.device(link.source, link.port)
            assert machine.guaranteed_buffer_bytes(device) == link.buffer_bytes
    check_paths_are_metered(machine.lab)
    check_guaranteed_traffic_goes_first(machine.lab)

    def traces():
        return state(machine), machine.output("tc", "-s", "qdisc", "show", "dev", "bern-eth3").partition(
            "bfifo"
        )[2][:80]

    before = traces()
    assert machine.apply("bern") == "bern: nothing to change\n"
    assert traces() == before
    assert machine.lab.status()["in_sync"]


@pytest.mark.untimed
def test_the_printed_script_does_what_apply_does(machine):
    machine.bfd_interval = "1s"
    machine.apply("geneva")
    machine.output("sh", "-c", machine.bridge("bern").stdout)
    assert ports(machine) == dict(enumerate(BERN, 1))
    assert machine.output("ovs-vsctl", "get", "Bridge", "bern", "fail_mode", "datapath_id").split() == [
        "secure",
        '"0000000000000002"',
    ]

    def finding():
        return machine.output(
            "ovs-ofctl", "-O", "OpenFlow13", "--no-stats", "dump-flows", "bern", "table=253"
        )

    # Geneva answers BFD, and Zurich is not there yet.
    left = finding()
    assert Finding.of_cookie(int(re.search(r"cookie=(\w+)", left)[1], 16))[1:] == (0, 1)
    assert machine.apply("bern") == "bern: nothing to change\n"
    assert finding() == left


@pytest.mark.untimed
def test_a_new_plan_resizes_the_queues_and_leaves_the_database_alone(machine):
    machine.apply("bern")
    database = state(machine)[:6]
    assert machine.apply("bern", "--scale", "2").splitlines() == [f"{device}: queues set" for device in BERN]
    link = next(k for k in make_plan(machine.network.scaled(2)).links if (k.source, k.port) == ("bern", 3))
    assert machine.guaranteed_buffer_bytes("bern-eth3") == link.buffer_bytes
    assert machine.output("tc", "class", "show", "dev", "bern-eth3").count("ceil 20Mbit") == 3
    assert state(machine)[:6] == database


@pytest.mark.untimed
def test_the_express_queue_comes_and_goes_with_the_lanes(machine, tmp_path):
    calls = lane("bern_bank", "clearing", 1, dscp=34, delay_s=Fraction(1))
    (file := tmp_path / "calls.yaml").write_text(dump_network(requiring(machine.network, calls)))

    def bridge(*args):
        options = "--datapath", "user", "--bfd-interval", "0"
        return machine.run(*GMANET, "bridge", str(file), "bern", *options, *args)

    machine.apply("bern")
    before = queues(machine)
    assert "lacks the express queue" in bridge("--check").stdout
    assert bridge("--apply").returncode == bridge("--check").returncode == 0
    assert "class htb 1:3 parent 1:fffe leaf 30: prio 0 rate 10Mbit" in queues(machine)[1]
    machine.output("tc", "qdisc", "change", "dev", "bern-eth1", "parent", "1:3", "bfifo", "limit", "2000")
    assert "holds 2,000 bytes of express traffic" in bridge("--check").stdout
    machine.apply("bern")
    assert [sorted(text.splitlines()) for text in queues(machine)[1::3]] == [
        sorted(text.splitlines()) for text in before[1::3]
    ]


@pytest.mark.untimed
def test_more_paths_get_their_filters(machine):
    machine.apply("bern")
    machine.apply("bern", "--paths", "2")
    shown = machine.output("tc", "filter", "show", "dev", "bern-eth1")
    assert re.findall(r"flowid 1:2 .*\n +match (\w+)/", shown) == [
        "00b80000",
        "00bc0000",
        "0b800000",
        "0bc00000",
    ]


@pytest.mark.untimed
def test_a_port_without_the_filter_for_ipv6_gets_it(machine):
    machine.apply("bern")
    machine.output("tc", "filter", "del", "dev", "bern-eth1", "parent", "1:", "prio", "2")
    assert machine.apply("bern") == "bern-eth1: queues set\n"
    assert "match 0b800000/" in machine.output("tc", "filter", "show", "dev", "bern-eth1")


@pytest.mark.untimed
def test_a_small_mtu_is_raised_and_a_large_one_only_lowered_if_the_file_says_so(machine, tmp_path):
    machine.apply("bern")
    machine.output("sh", "-c", "ip link set bern-eth1 mtu 1400; ip link set bern-eth2 mtu 9000")
    done = machine.bridge("bern", "--apply")
    assert done.stdout == "bern-eth1: MTU changed from 1400 to 1500\n"
    assert "bern-eth2 has an MTU of 9000, but bursts and buffers are sized for 1500" in done.stderr
    jumbo = tmp_path / "jumbo.yaml"
    jumbo.write_text(f"mtu: 4000\n{CLEARING.read_text()}")
    machine.output(
        sys.executable, "-m", "gmanet.cli", "bridge", str(jumbo), "bern", "--datapath=user", "--apply"
    )
    shown = machine.output("ip", "-oneline", "link")
    for device in BERN:
        machine.output("ip", "link", "set", device, "mtu", "1500")
    assert re.findall(r"bern-eth\d@.* mtu (\d+)", shown) == ["4000"] * 3


@pytest.mark.untimed
def test_the_check_finds_a_port_that_merges_frames(machine):
    machine.apply("bern")
    machine.output("ethtool", "-K", "bern-eth2", "gro", "on")
    done = machine.bridge("bern", "--check")
    assert machine.apply("bern") == "bern-eth2: receive offloads turned off\n"
    assert (done.returncode, done.stdout) == (1, "bern-eth2 merges frames: it has gro on\n")


@pytest.mark.untimed
def test_drift_is_repaired(machine):
    machine.apply("bern")
    before = queues(machine)
    machine.output("tc", "qdisc", "replace", "dev", "bern-eth1", "root", "handle", "7:", "pfifo")
    machine.output("ethtool", "-K", "bern-eth2", "gro", "on")
    machine.output("ip", "link", "set", "bern-eth3", "down")
    machine.output("ovs-vsctl", "set-fail-mode", "bern", "standalone", "--", "del-controller", "bern")
    assert machine.apply("bern").splitlines() == [
        "bern-eth1: queues set",
        "bern-eth2: receive offloads turned off",
        "bern-eth3: brought up",
        "bern: bridge updated",
    ]
    assert queues(machine) == before
    assert machine.output("ovs-vsctl", "get-fail-mode", "bern", "--", "get-controller", "bern").split() == [
        "secure",
        "tcp:127.0.0.1:6653",
    ]


@pytest.mark.untimed
def test_devices_can_be_swapped_and_replaced(machine):
    machine.apply("bern")
    machine.apply("bern", "--port", "zurich=bern-eth3", "--port", "3=bern-eth2", "--port", "1=geneva-eth1")
    assert ports(machine) == {1: "geneva-eth1", 2: "bern-eth3", 3: "bern-eth2"}


@pytest.mark.parametrize(
    ("prepare", "undo", "args", "message"),
    [
        ("true", "true", ["--port", "geneva=absent"], "there is no device absent for the interface"),
        (
            "ip address add 10.9.9.9/32 dev bern-eth3",
            "ip address flush dev bern-eth3",
            [],
            "bern-eth3 has the address 10.9.9.9",
        ),
        (
            "ovs-vsctl add-br other -- set Bridge other datapath_type=netdev -- add-port other bern-eth3",
            "ovs-vsctl del-br other",
            [],
            "ovs-vsctl del-port other bern-eth3",
        ),
    ],
)
@pytest.mark.untimed
def test_a_refusal_changes_nothing(machine, prepare, undo, args, message):
    machine.output("sh", "-c", prepare)
    before = state(machine)
    done = machine.bridge("bern", *args, "--apply")
    after = state(machine)
    machine.output("sh", "-c", undo)
    assert (done.returncode, after) == (2, before)
    assert message in done.stderr


@pytest.mark.untimed
def test_tls_without_a_key_is_refused_before_any_change(machine, tmp_path):
    before, tls = state(machine), ("--controller", "ssl:127.0.0.1:6653")
    script = machine.bridge("bern", *tls).stdout
    for done in (machine.bridge("bern", *tls, "--apply"), machine.run("sh", "-c", script)):
        assert (done.returncode, "Open vSwitch has no key" in done.stderr) == (3, True)
    assert state(machine) == before
    machine.output("ovs-vsctl", "set-ssl", *[str(tmp_path / "absent.pem")] * 3)
    done = machine.bridge("bern", *tls, "--apply")
    machine.output("ovs-vsctl", "del-ssl")
    assert (done.returncode, f"cannot find {tmp_path}/absent.pem" in done.stderr) == (3, True)


@pytest.mark.untimed
def test_without_open_vswitch_it_says_how_to_start_it(machine, tmp_path):
    done = machine.bridge("bern", "--apply", environment=[f"OVS_RUNDIR={tmp_path}"])
    assert done.returncode == 3
    assert "systemctl start openvswitch-switch" in done.stderr


@pytest.mark.untimed
def test_a_bridge_can_have_a_standby_in_any_order(machine):
    first, second = "--controller=127.0.0.1:6653", "--controller=127.0.0.1:6654"
    machine.apply("bern", first, second)
    targets = machine.output("ovs-vsctl", "get-controller", "bern").split()
    assert targets == ["tcp:127.0.0.1:6653", "tcp:127.0.0.1:6654"]
    assert machine.apply("bern", second, first, second) == "bern: nothing to change\n"
