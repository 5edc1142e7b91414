"""Machines with MAC addresses of their own behind one port, as the VMs of a hypervisor are."""

import re

import pytest
from dummy_switches import changes_sent, eventually
from real_hosts import reaches, succeed
from small_networks import wired, with_addresses

from gmanet.harness import open_lab

pytestmark = [pytest.mark.lab, pytest.mark.untimed]

NETWORK = with_addresses(
    wired("a-b"),
    ha="10.0.0.1 fd00::1 10.0.0.11/32 10.0.0.12/32 fd00::11/128 fd00::12/128",
    hb="10.0.0.2 fd00::2",
)
# A macvlan takes only frames for its own MAC address, and its network namespace answers only for itself.
START = """
unshare --net sleep 300 </dev/null >/dev/null 2>&1 &
until [ "$(readlink /proc/$!/ns/net)" != "$(readlink /proc/$$/ns/net)" ]; do sleep 0.01; done
ip link add name vm link {device} address 02:00:00:00:00:{n} netns $! type macvlan mode bridge
nsenter --net --target $! sh -ec 'ip link set dev vm up
    ip address add 10.0.0.{n}/24 dev vm; ip address add fd00::{n}/64 dev vm nodad'
echo $!
"""
MARKED = ("-Q", "0xb8")


def test_they_are_found_share_the_hosts_path_and_need_no_controller_after_that():
    with open_lab(NETWORK) as lab:
        device = lab.device("ha", 0)
        for prefix in NETWORK.hosts[0].prefixes:  # The lab made them the host's own.
            succeed(lab, "ha", "ip", "route", "del", "local", prefix, "dev", "lo", "table", "main")
        pids = {
            n: succeed(lab, "ha", "sh", "-ec", START.format(n=n, device=device)).strip() for n in (11, 12)
        }

        def inside(n, *argv):
            return succeed(lab, "ha", "nsenter", "--net", "--target", pids[n], *argv)

        def learned(address, mac):
            return f"{address} behind ha: now uses the MAC address {mac}" in lab.controller_log()

        for n in pids:
            for address in (f"10.0.0.{n}", f"fd00::{n}"):
                eventually(lambda n=n, address=address: learned(address, f"02:00:00:00:00:{n}"))
        eventually(lambda: lab.status()["in_sync"])
        lab.kill_controller()
        for n in pids:
            for far, own in (("10.0.0.2", f"10.0.0.{n}"), ("fd00::2", f"fd00::{n}")):
                inside(n, "ip", "neighbour", "flush", "all")
                inside(n, "ping", "-c1", "-W10", *MARKED, far)
                assert "REACHABLE" in inside(n, "ip", "neighbour", "show", far)
                assert reaches(lab, "hb", own)
        assert reaches(lab, "hb", "10.0.0.1") and reaches(lab, "hb", "fd00::1")
        eventually(lambda: re.findall(r" packet_in_count:(\d+)", lab.ofctl("a", "meter-stats")) == ["4"], 10)
        lab.start_controller()
        assert changes_sent(lab.status()) == 0

        inside(11, "ip", "link", "set", "vm", "address", "02:00:00:00:00:99")
        eventually(lambda: learned("10.0.0.11", "02:00:00:00:00:99"))
        assert reaches(lab, "hb", "10.0.0.11", "-w10") and reaches(lab, "hb", "10.0.0.12")
