"""What real hosts must get from the switches. The tests run it on both of Open vSwitch's datapaths."""

import re
import sys
import time
from contextlib import contextmanager

from dummy_switches import changes_sent
from small_networks import offices

from gmanet.harness import LabOptions, Stream, open_lab
from gmanet.harness.linux import wait_until

# Sends marked datagrams of 1,000 bytes on the wire from each source in turn, evenly, and prints how long it
# took.
SEND = """
import socket, sys, time
count, gap, *ends = sys.argv[1:]
senders = []
for source, destination in zip(ends[::2], ends[1::2]):
    six = ":" in source
    sender = socket.socket(socket.AF_INET6 if six else socket.AF_INET, socket.SOCK_DGRAM)
    sender.setsockopt(*((socket.IPPROTO_IPV6, socket.IPV6_TCLASS) if six else (0, socket.IP_TOS)), 46 << 2)
    sender.bind((source, 0))
    senders.append((sender, bytes(938 if six else 958), (destination, 7777)))
start = time.monotonic()
for n in range(int(count)):
    time.sleep(max(0, start + n * float(gap) - time.monotonic()))
    sender, *datagram = senders[n % len(senders)]
    sender.sendto(*datagram)
print(time.monotonic() - start)
"""
# Prints how many datagrams came in each IP version, once none has come for a while.
RECEIVE = """
import pathlib, socket, sys
receiver = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
receiver.bind(("::", 7777))
receiver.settimeout(30)
counts = [0, 0]
try:
    while True:
        counts["." not in receiver.recvfrom(2000)[1][0]] += 1
        receiver.settimeout(1.5)
except TimeoutError:
    print(*counts)
"""
RAW = """
import socket, sys
raw = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
raw.bind((sys.argv[1], 0))
for frame in sys.argv[2:]:
    raw.send(bytes.fromhex(frame))
"""
BEHIND = {
    "bank": ("10.1.1.1", "2001:db8:1::9"),
    "lab": ("10.1.2.1", "2001:db8:1:2::9"),
    "uplink": ("198.51.100.7", "2001:db8:9::9"),
}


@contextmanager
def offices_lab(edges="a-b b-c c-a", **options):
    """Each gateway has an address from its prefixes, as if that were a machine behind it."""
    with open_lab(offices(edges, capacity=2 * 10**6), LabOptions(**options)) as lab:
        for name, addresses in BEHIND.items():
            for address in addresses:
                succeed(lab, name, "ip", "address", "replace", address, "dev", "lo")
        yield lab


def succeed(lab, host, *argv):
    done = lab.run(host, argv)
    assert done.returncode == 0, (argv, done.stdout, done.stderr)
    return done.stdout


def reaches(lab, host, destination, *options, wait_s=5):
    return lab.run(host, ["ping", "-c1", f"-W{wait_s}", *options, destination]).returncode == 0


def seen(lab, name):
    return next(host for host in lab.status()["hosts"] if host["name"] == name)


def check_addresses(lab):
    lab.kill_controller()
    for name in lab.plan().network.host_by_name:
        succeed(lab, name, "ip", "neighbour", "flush", "all")
    for destination in ("10.0.0.2", "10.0.0.50", "10.0.0.3", "2001:db8::3", "2001:db8::50", *BEHIND["lab"]):
        assert reaches(lab, "bank", destination), destination
    assert "REACHABLE" in succeed(lab, "bank", "ip", "neighbour", "show", "2001:db8::3")
    ends = list(zip(BEHIND["bank"], BEHIND["uplink"], strict=True))
    for source, destination in ends:
        assert reaches(lab, "bank", destination, "-I", source)

    # Each IP version sends at the whole allocation.
    [path] = [path for path in lab.plan().paths if (path.src, path.dst) == ("bank", "uplink")]
    gap_s = 8 / path.meter_kbps / 2
    receiver = lab.spawn("uplink", [sys.executable, "-c", RECEIVE])
    assert wait_until(lambda: "7777" in succeed(lab, "uplink", "ss", "-Huln"), 30)
    pairs = [address for pair in ends for address in pair]
    took_s = float(
        succeed(lab, "bank", sys.executable, "-c", SEND, str(round(2 / gap_s)), str(gap_s), *pairs)
    )
    over_ipv4, over_ipv6 = map(int, lab.wait(receiver).stdout.split())
    share = 8 * (over_ipv4 + over_ipv6) / (path.meter_kbps * took_s + path.burst_kbit)
    print(f"{over_ipv4} frames in IPv4 and {over_ipv6} in IPv6: {share:.0%} of one allocation")
    assert min(over_ipv4, over_ipv6) > 0
    assert 0.9 < share < 1.1
    counted = lab.ofctl("a", "dump-flows", "table=1,ip,in_port=1")
    assert re.search(r"n_packets=[1-9].*ip,in_port=1,nw_tos=184 actions=meter.*goto_table:2", counted)
    lab.start_controller()


def check_refusals(lab):
    from scapy.all import IP, UDP, Dot1Q, Ether, IPv6

    ethernet = Ether(src="02:00:00:00:00:09", dst="02:00:00:00:00:08")
    forged = [
        *[ethernet / IP(src="10.1.1.1", dst="10.0.0.3") / UDP(dport=7777)] * 3,
        *[ethernet / IPv6(src="2001:db8:1::9", dst="2001:db8::3") / UDP(dport=7777)] * 2,
        ethernet / Dot1Q(vlan=5) / IP(src="10.0.0.254", dst="10.0.0.3") / UDP(dport=7777),
    ]
    honest = ethernet / IP(src="198.51.100.7", dst="10.0.0.3") / UDP(dport=7777)
    receiver = lab.spawn("lab", [sys.executable, "-c", RECEIVE])
    assert wait_until(lambda: "7777" in succeed(lab, "lab", "ss", "-Huln"), 30)
    frames = [bytes(frame).hex() for frame in (*forged, honest)]
    succeed(lab, "uplink", sys.executable, "-c", RAW, lab.device("uplink", 0), *frames)
    assert lab.wait(receiver).stdout.split() == ["1", "0"]

    def counted():
        return [seen(lab, "uplink")["refused"][cause] for cause in ("source", "vlan")]

    def expected():
        """Linux sends multicast reports from its link-local address, before or after the flows are in."""
        reports = lab.ofctl("c", "dump-flows", "table=0,in_port=1,ipv6,ipv6_src=fe80::/10")
        return [5 + sum(map(int, re.findall(r"n_packets=(\d+)", reports))), 1]

    assert wait_until(lambda: counted() == expected(), 30, every_s=0.5), counted()
    assert seen(lab, "lab")["refused"]["source"] == 0
    printed = succeed(lab, "a", sys.executable, "-m", "gmanet.cli", "status")
    assert re.search(rf"uplink \(c port 1\): {expected()[0]} source, .*1 vlan", printed), printed


def check_own_mac(lab):
    hosts = lab.plan().network.host_by_name
    # The second takes the address of the host beside it, which must not suffer.
    for name, mac in (("lab", "02:12:34:56:78:9a"), ("desk", hosts["bank"].mac), ("lab", hosts["lab"].mac)):
        succeed(lab, name, "ip", "link", "set", lab.device(name, 0), "address", mac)
        changed_at = time.monotonic()
        assert wait_until(lambda name=name, mac=mac: seen(lab, name)["mac"] == mac, 10, every_s=0.2)
        assert reaches(lab, "bank", hosts[name].address)
        print(f"{name} was reachable after {(took_s := time.monotonic() - changed_at):.1f} s")
        assert took_s < 10
        assert reaches(lab, "uplink", "10.0.0.1")
        assert reaches(lab, "lab", "2001:db8::1")
    lab.kill_controller()
    assert reaches(lab, "uplink", "10.0.0.2")
    lab.start_controller()
    assert changes_sent(lab.status()) == 0
    assert seen(lab, "desk")["mac"] == hosts["bank"].mac


def check_under_a_flood(lab):
    """A host whose link is flooded still finds its neighbours at the first try, and is still found."""
    floods = [Stream.at_rate(name, "bank", 0, 2 * 10**6, 60) for name in ("desk", "lab", "uplink")]
    lab.start_traffic(floods, 60)
    time.sleep(0.5)
    marked = ("-Q", str(46 << 2))
    for destination in ("10.0.0.3", "2001:db8::3") * 8:
        succeed(lab, "bank", "ip", "neighbour", "flush", "all")
        assert reaches(lab, "bank", destination, *marked, wait_s=1), destination
    for mac in ("02:12:34:56:78:01", lab.plan().network.host_by_name["bank"].mac):
        succeed(lab, "bank", "ip", "link", "set", lab.device("bank", 0), "address", mac)
        assert wait_until(lambda mac=mac: seen(lab, "bank")["mac"] == mac, 10, every_s=0.2)
        assert reaches(lab, "lab", "10.0.0.1", *marked)
    outcomes = lab.finish_traffic(stop=True).outcomes
    assert sum(flood.lost for flood in outcomes) > sum(flood.sent for flood in outcomes) / 2


def check_local_repair(lab):
    """For a square of switches, where a detour both begins and ends by turning back."""
    lab.kill_controller()
    network = lab.plan().network
    [path] = [path for path in lab.plan().paths if (path.src, path.dst) == ("bank", "uplink")]
    marked = ("-Q", str(46 << 2), "-M", "do")

    def guaranteed_frames():
        last = path.hops[-1]
        shown = succeed(
            lab, last.switch, "tc", "-s", "class", "show", "dev", lab.device(last.switch, last.out_port)
        )
        return int(re.search(r"class htb 1:2 .*\n Sent \d+ bytes (\d+) pkt", shown)[1])

    def both_versions_arrive():
        return all(
            reaches(lab, "bank", address, *marked, "-s", str(size), wait_s=1)
            for address, size in (("10.0.0.254", 1472), ("2001:db8::fe", 1452))
        )

    assert wait_until(both_versions_arrive, 10)
    assert guaranteed_frames() >= 2
    for hop in path.hops[:-1]:
        link = network.interface(hop.switch, hop.out_port).link
        lab.set_link(link, False)
        before = guaranteed_frames()
        assert wait_until(both_versions_arrive, 10)
        assert guaranteed_frames() == before
        lab.set_link(link, True)
        assert wait_until(lambda before=before: both_versions_arrive() and guaranteed_frames() > before, 20)
