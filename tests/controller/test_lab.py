"""Real hosts and real packets, through the rules that the controller installs."""

import re
import sys
from itertools import permutations

import pytest
from real_hosts import check_local_repair
from small_networks import chain, offices, wired

from gmanet.allocation import Proportional, make_plan
from gmanet.enforcement import Table
from gmanet.enforcement.digests import policy_stamp
from gmanet.enforcement.pipeline import RELAY_COOKIE, header
from gmanet.enforcement.pipeline.marks import first_source_address
from gmanet.harness import Stream, open_lab
from gmanet.harness.traffic.streams import Disguise
from gmanet.topologies import load_network

pytestmark = pytest.mark.lab

SERVER = """
import socket
connection, _ = socket.create_server(("", 5001)).accept()
print(len(connection.makefile("rb").read()))
"""
CLIENT = """
import socket, sys, time
for _ in range(200):
    with socket.socket() as connection:
        connection.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, int(sys.argv[2]) << 2)
        if connection.connect_ex((sys.argv[1], 5001)) == 0:
            sys.exit(connection.sendall(bytes(200_000)))
    time.sleep(0.05)
"""
STORM = """
import socket, sys, time
raw = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
raw.bind((sys.argv[1], 0))
for _ in range(200):
    for _ in range(40):
        raw.send(bytes.fromhex("0180c200000e 020000000001 88cc") + bytes(50))
    time.sleep(0.01)
"""


def pings(lab, src, dst, dscp=0):
    return lab.run(src.name, ["ping", "-c1", "-W5", "-Q", str(dscp << 2), dst.address]).returncode == 0


def transfers(lab, src, dst, dscp):
    server = lab.spawn(dst.name, [sys.executable, "-c", SERVER])
    lab.run(src.name, [sys.executable, "-c", CLIENT, dst.address, str(dscp)])
    return lab.wait(server).stdout.strip() == "200000"


def packets(lab, switch, flows):
    return [int(n) for n in re.findall(r"n_packets=(\d+)", lab.ofctl(switch, "dump-flows", flows))]


def mac_text(address):
    return address.to_bytes(6).hex(":")


class TestALoopWithParallelLinksAndSharedSwitches:
    """Switch d forbids transit, so z has no guaranteed path."""

    network = wired(
        "a-b a-b b-c c-a c-d d-e",
        "v@a w@a x@b y@c z@e",
        k=2,
        policies={"d": Proportional(no_transit=(("c", "e"),))},
    )

    @pytest.fixture(scope="class")
    @classmethod
    def lab(cls):
        with open_lab(cls.network) as lab:
            yield lab

    def test_all_hosts_resolve_and_ping_each_other_with_no_controller_running(self, lab):
        lab.kill_controller()
        for src, dst in permutations(self.network.hosts, 2):
            assert pings(lab, src, dst)
            assert pings(lab, src, dst, 46)
            assert dst.mac in lab.run(src.name, ["ip", "neighbour", "show", dst.address]).stdout

    @pytest.mark.parametrize(("dst", "dscp"), [("w", 0), ("y", 0), ("z", 0), ("x", 46)])
    def test_tcp(self, lab, dst, dscp):
        assert transfers(lab, self.network.hosts[0], self.network.host_by_name[dst], dscp)

    def test_each_parallel_link_carries_its_own_path(self, lab):
        paths = [path for path in lab.plan().paths if (path.src, path.dst) == ("v", "x")]
        assert [path.switches for path in paths] == [("a", "b")] * 2
        streams = [Stream("v", "x", path.dscp, 200 * (path.rank + 1), 0.05) for path in paths]
        measured = lab.measure(streams, 0.5)
        for path, outcome in zip(paths, measured.outcomes, strict=True):
            assert (outcome.sent, outcome.lost) == (10, 0)
            carried = measured.links["a", path.hops[0].out_port].guaranteed.sent_bytes
            assert carried == 10 * outcome.stream.frame_bytes

    def test_forged_addresses_and_route_headers_gain_nothing(self, lab):
        w = self.network.host_by_name["w"]
        path = next(path for path in lab.plan().paths if (path.src, path.dst) == ("v", "y"))
        ports, cursor = (
            [hop.out_port for hop in path.hops],
            mac_text(first_source_address(policy_stamp(lab.plan()))),
        )
        routed = tuple(
            Disguise(cursor, mac_text(header.route_address(route, guaranteed=True)))
            for route in (ports, ports[1:])
        )
        measured = lab.measure(
            [
                Stream("v", "y", 46, 1000, 8 / (3 * path.meter_kbps), disguises=routed),
                Stream("v", "x", 46, 200, 0.02, disguises=(Disguise(w.mac, None, w.address),)),
                Stream("v", "z", 46, 200, 0.02, disguises=routed),
            ],
            1,
        )
        with_header, as_neighbour, unguaranteed = measured.outcomes
        allowed_bits = 1000 * (path.meter_kbps * (measured.sending_s + measured.stall_s) + path.burst_kbit)
        assert 0 < with_header.received * 8000 <= allowed_bits < with_header.sent * 8000
        assert (as_neighbour.received, unguaranteed.received) == (0, 0)
        assert not any(outcome.strays for outcome in measured.outcomes)
        towards_z = next(i.port for i in self.network.interfaces["c"] if i.peer == "d")
        link = measured.links["c", towards_z]
        assert link.guaranteed.sent_bytes == 0
        assert link.best_effort.sent_bytes >= 200 * unguaranteed.sent


@pytest.mark.untimed
def test_one_meter_per_metered_path_and_no_transit_rules_for_more_paths():
    network = load_network("ba:12,2").scaled(2e-5)
    transit = []
    with open_lab(network) as lab:
        for k in (1, 3):
            lab.reload(network.with_paths(k))
            metered = [path for path in make_plan(network.with_paths(k)).paths if path.meter_kbps]
            for name in network.switch_by_name:
                bands = re.findall(r"rate=(\d+) burst_size=(\d+)", lab.ofctl(name, "dump-meters"))
                own = [(str(p.meter_kbps), str(p.burst_kbit)) for p in metered if p.switches[0] == name]
                assert sorted(bands) == sorted(own)
                used = re.findall(r"meter:(\d+)", lab.ofctl(name, "dump-flows"))
                assert len(used) == len(set(used)) == len(own)
            transit.append(
                [len(packets(lab, name, f"table={Table.TRANSIT}")) for name in network.switch_by_name]
            )
    assert len(metered) > 2 * 12 * 11
    assert transit[0] == transit[1]
    assert min(transit[0]) > 0


def test_a_path_of_42_hops_delivers_through_a_relay_flow():
    network = chain(43)
    x, y = network.hosts
    relays = f"cookie={RELAY_COOKIE:#x}/-1"
    with open_lab(network) as lab:
        assert len(lab.plan().paths[0].hops) - 1 == 42
        assert pings(lab, x, y)
        streams = [Stream("x", "y", 46, 1514, 0.05), Stream("y", "x", 46, 1514, 0.05)]
        assert [(o.received, o.lost) for o in lab.measure(streams, 0.5).outcomes] == [(10, 0)] * 2
        lab.kill_controller()
        lab.ofctl("s21", "del-flows", relays)
        lab.run("s1", ["ovs-appctl", "revalidator/wait"])
        assert [outcome.received for outcome in lab.measure(streams, 0.5).outcomes] == [0, 10]


def test_a_storm_of_packet_ins_from_one_host_harms_no_other():
    network = wired("a-b b-c c-a")
    with open_lab(network) as lab:
        # Our own flows send nothing from a host to the controller. Another application's might.
        lab.ofctl("a", "add-flow", "priority=9000,in_port=1,dl_type=0x88cc,actions=controller")
        before = lab.status()
        storm = lab.spawn("ha", [sys.executable, "-c", STORM, lab.device("ha", 0)])
        lab.start_traffic([Stream("hb", "hc", 46, 500, 0.01)], 1.5)
        lab.set_link(0, up=False)
        assert lab.finish_traffic().outcomes[0].lost == 0
        assert lab.wait(storm).returncode == 0
        assert pings(lab, *network.hosts[:2], 46)
        assert packets(lab, "a", "in_port=1,dl_type=0x88cc")[0] > 4000
        status = lab.status()
    assert [s["address"] for s in status["switches"]] == [s["address"] for s in before["switches"]]
    assert (status["links_down"], status["handler_errors"]) == (["a:2-b:2"], 0)


def test_full_frames_go_round_any_cut_with_no_controller_and_as_best_effort():
    with open_lab(offices("a-b b-c c-d d-a")) as lab:
        check_local_repair(lab)
