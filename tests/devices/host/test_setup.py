"""`gmanet host` in a network namespace of its own, judged by the frames that leave its device."""

import json
import socket
import struct
import subprocess
import time
from contextlib import closing, suppress
from fractions import Fraction
from itertools import islice
from pathlib import Path

import pytest
from gmanet_process import GMANET
from scapy.layers.inet import IP, TCP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether
from with_lanes import lane, requiring

from gmanet import Service, dump_network, load_network
from gmanet.allocation import make_plan
from gmanet.harness.linux import network_namespace_of, wait_until

pytestmark = pytest.mark.lab

NETWORK = """\
version: 1
switches: {west: {}, east: {}, north: {}}
hosts:
  me: {switch: west, capacity: 20Mbps, address: 10.0.0.1, address6: "fd00::1", prefixes: [10.9.0.0/16]}
  bank:
    {switch: east, capacity: 20Mbps, address: 10.0.0.2, address6: "fd00::2",
     prefixes: [10.1.0.0/16, 10.1.2.128/25, "fd01::/32"]}
  guest: {switch: east, capacity: 20Mbps, address: 10.0.0.3, prefixes: [10.1.2.0/24]}
  uplink: {switch: north, capacity: 20Mbps, address: 10.0.0.4, prefixes: [0.0.0.0/0]}
links:
  - {between: [west, east], capacity: 20Mbps}
  - {between: [west, north], capacity: 20Mbps}
  - {between: [north, east], capacity: 20Mbps}
paths: {k: 2, pairs: [[me, bank], [me, uplink]], traffic: [{udp: 5060}]}
"""
WIRING = """
ip link add eth0 type veth peer name wire
ip link add lan address 02:00:00:00:00:09 type veth peer name inside
sysctl -qw net.ipv4.ip_forward=1 net.ipv4.conf.all.rp_filter=0 net.ipv4.conf.lan.rp_filter=0
for device in eth0 wire lan inside; do ip link set $device arp off addrgenmode none up; done
ip address add 10.0.0.1/32 dev eth0
ip address add 10.9.0.1/16 dev lan
ip address add fd00::1/128 dev eth0 nodad
ip route add default dev eth0
ip -6 route add default dev eth0
"""
ALL_PROTOCOLS, UDP_SEGMENT, SO_RCVBUFFORCE, SO_TIMESTAMPNS = 3, 103, 33, 35
SOL_PACKET, PACKET_VNET_HDR = 263, 15
BANK, BANK_SECOND, UPLINK = "102:", "103:", "106:"


def arrivals_are_stamped():
    """Linux starts stamping frames a little after it is asked to. Until then it gives the time of reading."""
    with socket.socket(type=socket.SOCK_DGRAM) as own:
        own.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        own.bind(("127.0.0.1", 0))
        own.sendto(b"", own.getsockname())
        before_reading_ns = time.time_ns()
        seconds, nanoseconds = struct.unpack("qq", own.recvmsg(1, 64)[1][0][2])
    return seconds * 10**9 + nanoseconds < before_reading_ns


class Machine:
    def __init__(self, pid, file):
        self.pid, self.file = pid, file

    def run(self, *argv, **options):
        command = ["nsenter", "--net", "--target", *map(str, (self.pid, *argv))]
        return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)

    def shell(self, script):
        done = self.run("sh", "-e", input=script)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout

    def host(self, *args):
        done = self.run(*GMANET, "host", self.file, "me", *args)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout

    def state(self):
        return self.shell(
            "nft list ruleset; tc qdisc show dev eth0 | cut -d' ' -f1-5; tc class show dev eth0"
        )

    def socket(self, *args):
        with network_namespace_of(self.pid):
            return socket.socket(*args)

    def tap(self, device="wire"):
        tap = self.socket(socket.AF_PACKET, socket.SOCK_RAW)
        tap.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 2**24)
        tap.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        tap.bind((device, ALL_PROTOCOLS))
        tap.settimeout(0.3)
        assert wait_until(arrivals_are_stamped, 10, every_s=0.001)
        return tap

    def sent(self):
        qdiscs = json.loads(self.shell("tc -s -json qdisc show dev eth0"))
        return {qdisc["handle"]: qdisc["packets"] for qdisc in qdiscs if qdisc["kind"] == "tbf"}

    def fate(self, address, dscp=0, port=9, source_port=0, forwarded=False):
        """The DSCP with which one datagram leaves, and the queue that paced it, if any."""
        before = self.sent()
        with self.tap() as tap:
            if forwarded:
                packet = IP(src="10.9.0.7", dst=address, tos=dscp << 2) / UDP(sport=9, dport=port)
                with self.tap("inside") as inside:
                    inside.send(bytes(Ether(src="02:00:00:00:00:07", dst="02:00:00:00:00:09") / packet))
            else:
                with self.udp(address, dscp) as sender:
                    sender.bind(("", source_port))
                    sender.sendto(b"hello", (address, port))
            while UDP not in (frame := Ether(tap.recv(2000))):
                pass
        if IP in frame:
            assert not sum(struct.unpack("!10H", bytes(frame[IP])[:20])) % 0xFFFF, "the checksum is wrong"
        paced = [handle for handle, packets in self.sent().items() if packets != before[handle]]
        return (frame[IP].tos if IP in frame else frame[IPv6].tc) >> 2, *paced

    def udp(self, address, dscp=0):
        if ":" in address:
            sender = self.socket(socket.AF_INET6, socket.SOCK_DGRAM)
            sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, dscp << 2)
        else:
            sender = self.socket(socket.AF_INET, socket.SOCK_DGRAM)
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, dscp << 2)
        return sender

    def path_to_bank(self):
        return make_plan(load_network(self.file)).paths[0]


@pytest.fixture
def machine(tmp_path):
    (tmp_path / "network.yaml").write_text(NETWORK)
    holder = ["unshare", "--net", "sh", "-c", "echo; exec cat"]
    with subprocess.Popen(holder, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline()
        machine = Machine(process.pid, tmp_path / "network.yaml")
        machine.shell(WIRING)
        with closing(process.stdin):
            yield machine


def marked_frames(tap):
    """The time and length of each frame with DSCP 46 until the wire is silent, and how many had none."""
    marked, others = [], 0
    with suppress(TimeoutError):
        while True:
            frame, ((_, _, stamp),), _, _ = tap.recvmsg(2**17, 64)
            seconds, nanoseconds = struct.unpack("qq", stamp)
            first_bytes = int.from_bytes(frame[14:16])
            if (first_bytes >> 2 if frame[14] >> 4 == 4 else first_bytes >> 6) & 63 == 46:
                marked.append((seconds + nanoseconds / 1e9, len(frame)))
            else:
                others += 1
    return marked, others


def assert_meter_passes(path, frames):
    tokens, last = 125 * path.burst_kbit, frames[0][0]
    for at, size in frames:
        tokens, last = min(125 * path.burst_kbit, tokens + (at - last) * 125 * path.meter_kbps) - size, at
        assert tokens >= 0


@pytest.mark.untimed
def test_all_traffic_takes_the_class_of_its_longest_prefix(machine):
    machine.host("--apply")
    for address in ("10.0.0.2", "10.1.0.9", "10.1.2.200", "fd00::2", "fd01::5"):
        assert machine.fate(address) == (46, BANK), address
    assert machine.fate("10.1.7.7", forwarded=True) == (46, BANK)
    assert machine.fate("198.51.100.1", dscp=8) == (46, UPLINK)
    assert machine.fate("10.0.0.2", dscp=47) == machine.fate("fd00::2", dscp=47) == (47, BANK_SECOND)
    for address in ("10.0.0.3", "10.1.2.5", "fd02::1", "224.1.2.3"):
        assert machine.fate(address) == (0,), address
    assert machine.fate("10.1.2.5", dscp=46) == (46,)


@pytest.mark.untimed
def test_chosen_ports_alone_are_marked(machine):
    machine.shell(machine.host("--port", "udp:7000-7009", "--port", "tcp:9"))
    assert machine.fate("10.0.0.2", port=7003) == machine.fate("fd00::2", source_port=7009) == (46, BANK)
    assert machine.fate("10.0.0.2", port=5060) == (46, BANK), "the switch meters a named port anyway"
    assert machine.fate("10.0.0.2", dscp=46) == machine.fate("fd00::2", dscp=46) == (0,)
    assert machine.fate("10.0.0.2", dscp=8) == (8,)
    assert (
        machine.host("--port", "tcp:9", "--port", "udp:7000-7009", "--apply") == "eth0: nothing to change\n"
    )
    assert machine.host("--no-marking", "--apply") == "eth0: rules written\n"
    assert machine.fate("10.0.0.2") == (0,)
    assert machine.fate("10.0.0.2", dscp=46) == (46, BANK)


@pytest.mark.untimed
def test_lanes_are_marked_by_their_ports_and_paced_in_their_own_classes(machine):
    calls = lane("me", "bank", 1, dscp=34, traffic=[Service("udp", 7000)], delay_s=Fraction(1))
    network = requiring(load_network(machine.file), calls, lane("me", "uplink", 1, delay_s=Fraction(1)))
    Path(machine.file).write_text(dump_network(network))
    machine.host("--apply")
    (_, usual), (dscp, own) = machine.fate("10.0.0.2"), machine.fate("10.0.0.2", port=7000)
    assert (dscp, own != usual) == (44, True)
    assert machine.fate("fd00::2", source_port=7000) == (44, own)
    assert machine.fate("10.0.0.2", dscp=34) == (34, own)
    assert machine.fate("198.51.100.1", port=7000)[1] == machine.fate("198.51.100.1", dscp=44)[1] != own
    assert f"htb 1:{own[:-1]} parent 1:fffe leaf {own} prio 0 rate 20Mbit" in machine.state()
    assert machine.host("--apply", "--excess", "best-effort").count("paced") == len(machine.sent())
    assert machine.host("--apply").count("paced") == len(machine.sent())
    assert machine.host("--apply") == "eth0: nothing to change\n"


def test_large_segments_in_both_families_keep_within_one_meter(machine):
    machine.host("--apply")
    path = machine.path_to_bank()
    assert 125 * path.burst_kbit < 56_000
    with machine.tap() as tap:
        for address in ("10.0.0.2", "fd00::2") * 3:
            with machine.udp(address) as sender:
                sender.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, 1400)
                sender.sendto(bytes(56_000), (address, 9))
            time.sleep(50_000 / (125 * path.meter_kbps))
        frames, _ = marked_frames(tap)
    assert len(frames) == 240
    assert_meter_passes(path, frames)


@pytest.mark.parametrize(("address", "payload_bytes"), [("10.0.0.2", 1400), ("fd00::2", 160)])
def test_the_excess_leaves_unmarked_and_the_rest_within_the_meter(machine, address, payload_bytes):
    machine.host("--apply", "--excess", "best-effort")
    machine.shell("nft list ruleset | nft --check -f -")
    path, frame_bytes = machine.path_to_bank(), payload_bytes + (62 if ":" in address else 42)
    interval_s = frame_bytes / (3 * 125 * path.meter_kbps)
    count = int(1.5 / interval_s)
    with machine.tap() as tap, machine.udp(address) as sender:
        start = time.monotonic()
        for number in range(count):
            time.sleep(max(0, start + number * interval_s - time.monotonic()))
            sender.sendto(bytes(payload_bytes), (address, 9))
        frames, unmarked = marked_frames(tap)
    assert len(frames) + unmarked == count
    assert len(frames) >= count / 3
    assert_meter_passes(path, frames)


@pytest.mark.untimed
def test_only_what_differs_changes_and_all_can_be_undone(machine):
    machine.shell("nft 'add table inet theirs; add chain inet theirs mine'; tc qdisc add dev eth0 clsact")
    before = machine.state()
    assert len(machine.host("--apply").splitlines()) == 6
    applied = machine.state()
    assert machine.host("--apply") == "eth0: nothing to change\n"
    machine.shell(
        f"nft flush chain netdev gmanet_eth0 outgoing; tc qdisc del dev eth0 parent 1:{UPLINK[:-1]}"
    )
    queue, rules = machine.host("--apply").splitlines()
    assert (queue.partition(" paced")[0], rules) == ("eth0: the path to uplink", "eth0: rules written")
    assert sorted(machine.state().splitlines()) == sorted(applied.splitlines())
    machine.shell("nft add table netdev gmanet_eth0 '{ flags dormant; }'")
    assert machine.host("--apply") == "eth0: rules written\n"
    assert "dormant" not in machine.state()
    changes = machine.host("--apply", "--paths", 1, "--scale", 0.5)
    assert "eth0: shaped to 10 Mbps\n" in changes and "unused classes removed: 3" in changes
    assert machine.sent().keys() == {"101:", "103:"}
    assert machine.host("--undo", "--apply") == "eth0: rules removed\neth0: queues removed\n"
    assert machine.state() == before
    machine.shell(machine.host() + machine.host("--undo"))
    assert machine.state() == before


@pytest.mark.untimed
@pytest.mark.parametrize("named", [(), ("--device", "eth0")])
def test_undo_works_once_the_device_is_gone(machine, named):
    machine.host("--apply")
    machine.shell("ip link delete eth0")
    assert machine.host("--undo", "--apply", *named) == "eth0: rules removed\n"
    assert machine.shell("nft list ruleset") == ""
    assert machine.run(*GMANET, "host", machine.file, "me", "--undo", "--apply", *named).returncode == 2


@pytest.mark.untimed
def test_the_undo_script_works_once_the_device_is_gone(machine):
    machine.host("--apply")
    machine.shell("ip link delete eth0\n" + machine.host("--undo"))
    assert machine.shell("nft list ruleset") == ""


@pytest.mark.untimed
def test_undo_works_once_the_device_is_renamed(machine):
    machine.host("--apply")
    machine.shell("ip link set eth0 down; ip link set eth0 name eth1")
    assert machine.host("--undo", "--apply") == "eth0: rules removed\neth1: queues removed\n"
    assert machine.shell("nft list ruleset") == ""


@pytest.mark.parametrize(
    ("theirs", "complaint"),
    [
        ("tc qdisc add dev eth0 root handle 1: htb", "eth0 has a queue that gmanet did not make (htb 1:)"),
        ("nft add table netdev gmanet_eth0", "has a table netdev gmanet_eth0 that gmanet did not make"),
        ("ip address flush dev eth0", "no device of this machine has me's address 10.0.0.1"),
    ],
)
@pytest.mark.untimed
def test_a_refusal_changes_nothing(machine, theirs, complaint):
    machine.shell(theirs)
    before = machine.state()
    done = machine.run(*GMANET, "host", machine.file, "me", "--apply")
    assert done.returncode == 2 and complaint in done.stderr
    machine.run(*GMANET, "host", machine.file, "me", "--apply", "--undo")
    assert machine.state() == before


@pytest.mark.untimed
def test_a_tcp_packet_that_its_queue_cannot_hold_is_cut_up(machine):
    # BBR takes the pacer's credit for the path's speed, and then sends such packets again and again.
    machine.host("--apply", "--scale", "4")
    options = {each["handle"]: each["options"] for each in json.loads(machine.shell("tc -json qdisc"))}
    queue_bytes, credit_bytes = options[f"4{BANK}"]["limit"], options[BANK]["burst"]
    segments = queue_bytes // 1514 + 2
    assert segments * 1514 < credit_bytes
    packet = IP(src="10.0.0.1", dst="10.0.0.2", tos=46 << 2) / TCP(flags="A") / bytes(1460 * segments)
    frame = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02") / packet
    as_one_offloaded_packet = struct.pack("BBHHHH", 1, 1, 54, 1460, 34, 16)
    with machine.tap() as tap, machine.socket(socket.AF_PACKET, socket.SOCK_RAW) as sender:
        sender.setsockopt(SOL_PACKET, PACKET_VNET_HDR, 1)
        sender.sendto(as_one_offloaded_packet + bytes(frame), ("eth0", 0x0800))
        tap.settimeout(30)
        arrived = (each for each in iter(lambda: tap.recv(2**16), b"") if TCP in Ether(each))
        assert list(map(len, islice(arrived, segments - 2))) == [1514] * (segments - 2)
