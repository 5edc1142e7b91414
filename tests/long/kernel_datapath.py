"""The kernel datapath, on bridges that `gmanet bridge` set up.

Run this file with pytest where the kernel has the openvswitch module; check_kernel.py runs it under QEMU.
"""

import json
import re
import sys
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction

import pytest
from applications import check_tcp_on_named_ports, check_tcp_with_gmanet_host, open_dumbbell
from fresh_checkout import succeed
from own_bridges import CLEARING, check_guaranteed_traffic_goes_first, check_paths_are_metered, open_machine
from real_hosts import (
    check_addresses,
    check_local_repair,
    check_own_mac,
    check_refusals,
    check_under_a_flood,
    offices_lab,
    reaches,
)
from small_networks import offices
from storms import STORM, requests

from gmanet.devices.request_limit import REQUESTS
from gmanet.harness.linux import wait_until
from gmanet.topologies import load_network

pytestmark = pytest.mark.lab

ALLOCATION_BPS = 6e6
# What docs/deployment.md tells users to set for unpaced TCP in large segments. The burst must outlast TCP's
# shortest timeout, 200 ms, or the bucket overflows while the sender waits.
LARGE_SEGMENT_BURST_BYTES, TCP_BURST_S = 66_000, Fraction(1, 4)
TCP_PAYLOAD_SHARE = 1448 / 1514


@contextmanager
def deployed(folder, **path_options):
    network = load_network(CLEARING)
    with open_machine(
        replace(network, paths=replace(network.paths, **path_options)), folder, "kernel"
    ) as machine:
        machine.set_up()
        yield machine


def turn_offloads_on(lab, host):
    device = lab.device(host, 0)
    lab.run(host, ["ethtool", "-K", device, "tx", "on", "sg", "on", "tso", "on", "gso", "on"])
    assert "tcp-segmentation-offload: on" in lab.run(host, ["ethtool", "-k", device]).stdout


def as_they_come(lab, *hosts):
    """Hosts with their offloads on, and no queues."""
    for host in hosts:
        turn_offloads_on(lab, host)
        lab.run(host, ["tc", "qdisc", "del", "dev", lab.device(host, 0), "root"])


def tcp_share(lab):
    """What unpaced, guaranteed TCP delivers, headers included, over its allocation."""
    server = lab.spawn("clearing", ["iperf3", "--server", "--one-off"])
    assert wait_until(lambda: "5201" in lab.run("clearing", ["ss", "-ltn"]).stdout, 30)
    client = "iperf3 --client 10.0.0.3 --dscp 46 --omit 2 --time 10 --congestion cubic --json"
    before = tcp_timeouts(lab)
    result = json.loads(lab.run("zurich_bank", client.split(), timeout_s=120).stdout)
    lab.wait(server)
    share = result["end"]["sum_received"]["bits_per_second"] / TCP_PAYLOAD_SHARE / ALLOCATION_BPS
    print(f"TCP got {share:.1%} of its allocation, with {tcp_timeouts(lab) - before} timeouts")
    return share


def tcp_timeouts(lab):
    return int(lab.run("zurich_bank", ["nstat", "-asz", "TcpExtTCPTimeouts"]).stdout.split()[-2])


def test_a_storm_of_requests_loses_no_upcall_with_the_limit_and_does_with_a_meter(tmp_path):
    network = offices("a-b b-c c-a")
    with open_machine(network, tmp_path, "kernel") as machine:
        machine.set_up()
        lab, bank = machine.lab, network.host_by_name["bank"]
        lab.kill_controller()
        daemon = machine.output("sh", "-c", 'cat "$OVS_RUNDIR/ovs-vswitchd.pid"')

        def lost_upcalls():
            return int(re.search(r"lost:(\d+)", machine.output("ovs-appctl", "dpctl/show"))[1])

        def lost_in_a_storm(title, frame):
            before = lost_upcalls()
            words = lab.device("bank", 0), "30000", frame, daemon
            storm = lab.run("bank", [sys.executable, "-c", STORM, *words])
            took_s, answers = storm.stdout.split()
            lost = lost_upcalls() - before
            print(f"{title}: of 30,000 requests in {took_s} s, {answers} answered; {lost} upcalls lost")
            return lost, int(answers), float(took_s)

        arp, solicitation = requests(bank, network.host_by_name["lab"])
        for title, frame in (("ARP", arp), ("IPv6", solicitation)):
            lost, answers, took_s = lost_in_a_storm(f"{title}, limited", frame)
            assert lost == 0
            assert REQUESTS <= answers <= REQUESTS * (1.1 + took_s)
        assert reaches(lab, "bank", "2001:db8::3")

        machine.output("nft", "flush", "ruleset")
        assert "have no limit" in machine.bridge("a", "--check").stderr
        for title, frame in (("ARP", arp), ("IPv6", solicitation)):
            assert lost_in_a_storm(f"{title}, unlimited", frame)[0] > 0
        lab.ofctl(
            "a", "add-meter", f"meter=9999,pktps,burst,band=type=drop,rate={REQUESTS},burst_size={REQUESTS}"
        )
        answer = "meter:9999,set_field:2->arp_op,in_port"
        lab.ofctl("a", "add-flow", f"priority=65535,in_port={bank.port},arp,actions={answer}")
        assert lost_in_a_storm("ARP, metered", arp)[0] > 0
        assert machine.apply("a") == "a: updated the limit on hosts' requests\n"


def test_paths_are_metered_and_protected(tmp_path):
    with deployed(tmp_path) as machine:
        assert "bern-eth3" in machine.output("ovs-appctl", "dpctl/show", "system@ovs-system")
        filters = machine.output("tc", "filter", "show", "dev", "bern-eth3")
        assert "flowid 1: " in filters and "flowid 1:2" not in filters, "set_queue must pick the queue"
        print("share of rate * time + burst:", check_paths_are_metered(machine.lab))
        outcomes = check_guaranteed_traffic_goes_first(machine.lab)
        print("under a flood:", [f"{o.stream.src} {o.received}/{o.sent}" for o in outcomes])
        assert machine.apply("bern") == "bern: nothing to change\n"


def test_unpaced_tcp_with_offloads_gets_its_allocation(tmp_path):
    with deployed(tmp_path, burst_s=TCP_BURST_S, min_burst_bytes=LARGE_SEGMENT_BURST_BYTES) as machine:
        as_they_come(machine.lab, "zurich_bank", "clearing")
        assert 0.9 <= tcp_share(machine.lab) <= 1.1


def test_it_is_the_timeouts_that_cost_tcp_its_allocation_under_a_short_burst(tmp_path):
    """The burst is `min_burst` alone, which lasts 88 ms."""
    with deployed(tmp_path, burst_s=Fraction(1, 100), min_burst_bytes=LARGE_SEGMENT_BURST_BYTES) as machine:
        lab = machine.lab
        as_they_come(lab, "zurich_bank", "clearing")
        usual = tcp_share(lab)
        route = f"ip route add 10.0.0.3 dev {lab.device('zurich_bank', 0)} rto_min 20ms"
        assert lab.run("zurich_bank", route.split()).returncode == 0
        assert usual < 0.9 <= tcp_share(lab) <= 1.1


def test_tcp_under_floods_with_gmanet_host(tmp_path):
    with open_dumbbell(tmp_path, "kernel") as lab:
        as_they_come(lab, "client", "server")
        check_tcp_with_gmanet_host(lab)


def test_tcp_under_floods_on_a_named_port(tmp_path):
    check_tcp_on_named_ports(tmp_path, "kernel")


def test_real_hosts_and_local_repair():
    with offices_lab("a-b b-c c-d d-a", datapath="kernel") as lab:
        for check in (
            check_addresses,
            check_refusals,
            check_under_a_flood,
            check_own_mac,
            check_local_repair,
        ):
            check(lab)


def test_verify_passes():
    print(succeed(sys.executable, "-m", "gmanet.cli", "verify", "ba:4,2", "--datapath", "kernel"))


def test_verify_passes_across_borders():
    network = ("ba:4,2", "--domains", "2")
    print(succeed(sys.executable, "-m", "gmanet.cli", "verify", *network, "--datapath", "kernel"))
