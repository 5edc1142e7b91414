"""Foreign flows, large probes, misplaced hosts, and what keeps a host from its guarantee."""

from dataclasses import replace
from ipaddress import IPv4Address

import pytest
from small_networks import wired

from gmanet.allocation import make_plan
from gmanet.controller.health.causes import PathState, causes
from gmanet.controller.health.foreign import described, foreign_problems
from gmanet.controller.health.host_ports import HostPorts
from gmanet.controller.health.large_probes import LargeProbes
from gmanet.controller.health.links import Links
from gmanet.controller.health.monitor import Monitor
from gmanet.controller.health.problems import Kind, Place, Problem
from gmanet.controller.openflow.counters import Count, MeterCounts, PortCounts, Reading
from gmanet.enforcement import Flow, Layout
from gmanet.enforcement.pipeline import CONTROLLER, GROUP_IDS, LLDP, PATH_COOKIE, Cause
from gmanet.enforcement.pipeline.counting import sent_cookie
from gmanet.enforcement.rules import match

LINE = wired("a-b b-c")
A, B = (1, 2), (2, 2)


@pytest.mark.parametrize(
    ("table", "priority", "fields", "actions", "goto", "words"),
    [
        (1, 32768, {"in_port": 1}, (), 0, "can take packets from port 1"),
        (4, 1000, {}, (), 0, "can take packets from the ports"),
        (1, 999, {}, (("output", CONTROLLER),), 0, None),
        (1, 65535, {"eth_type": LLDP}, (("output", CONTROLLER),), 0, None),
        (1, 32768, {"in_port": 9}, (("output", 8),), 0, None),
        (0, 32768, {}, (("output", 1),), 1, None),
        (0, 0, {}, (("output", 2),), 1, "onto a link"),
        (1, 0, {"in_port": 9}, (("output", 0xFFFF_FFFA),), 0, "onto a link"),
        (9, 0, {}, (("write_group", GROUP_IDS[2]),), 0, "onto a link"),
        (0, 0, {}, (), 4, "into the middle"),
    ],
)
def test_a_foreign_flow_is_a_fault_only_where_it_is_in_the_way(table, priority, fields, actions, goto, words):
    flow = Flow(table, priority, match(**fields), 7, actions, goto)
    texts = [problem.text for problem in foreign_problems(LINE, Layout(first_table=1), "a", [flow])]
    assert [words in text for text in texts] == ([True] if words else [])


def test_a_foreign_flow_is_described_as_its_author_would_write_it():
    fields = match(in_port=12, eth_type=0x800, ipv4_dst=(0x0A00_0400, 0xFFFF_FF00), udp_dst=5060)
    head, fields = described(Flow(0, 9, fields, 7)).split(" priority=9 ")
    assert (head, set(fields.split())) == (
        "cookie=0x7 table=0",
        {"in_port=12", "eth_type=0x800", "ipv4_dst=10.0.4.0/255.255.255.0", "udp_dst=5060"},
    )


def probe(probes, rounds, arrives):
    for _ in range(rounds):
        probes.arrived([each for each in list(probes.probes([(A, B)])) if arrives(*each)])


def test_a_small_mtu_is_told_from_a_dead_link_and_ends_with_the_first_large_probe():
    probes = LargeProbes()
    probe(probes, 30, lambda *_: False)
    assert (probes.too_small(), probes.blocked()) == ([], [])
    probe(probes, 4, lambda end, is_large: end == B or not is_large)
    assert probes.too_small() == [A]
    probe(probes, 1, lambda *_: True)
    assert probes.too_small() == []


def test_the_blocked_port_is_the_one_that_only_receives():
    probes, none = LargeProbes(), PortCounts(0, 0, 0, 0)
    probes.counted(A, none, PortCounts(22, 20, 2900, 1320))
    probes.counted(B, none, PortCounts(20, 22, 1320, 2900))
    probe(probes, 12, lambda *_: True)
    assert probes.blocked() == []
    probe(probes, 12, lambda *_: False)
    assert probes.blocked() == [A]


def test_a_host_is_misplaced_only_if_it_is_missing_from_its_own_port():
    ports, first, second = HostPorts(), (1, 1), (2, 1)
    ports.follow(LINE)
    for frames in (0, 5):
        ports.refused(first, Cause.SOURCE, frames, 0)
    ports.answered({first: int(IPv4Address(LINE.hosts[1].address))}, 0)

    def misplaced(down, now):
        return [each.place for each in ports.problems(down, now) if each.kind is Kind.HOST_MISPLACED]

    assert (ports.questions([], 1), misplaced([], 1)) == ([], [])
    assert ports.questions([second], 1) == [(first, LINE.hosts[1])]
    assert misplaced([second], 1) == [Place("a", 1, host="hb")]
    assert not misplaced([second], 10)


def test_the_causes_are_those_on_the_hosts_own_paths():
    path = next(path for path in make_plan(LINE).paths if (path.src, path.dst) == ("ha", "hb"))
    full_bps, shrunk = 1000 * path.meter_kbps, replace(path, meter_kbps=1)

    def found(state, *problems, unmarked_bps=0):
        return [each.cause for each in causes(LINE, "ha", [state], unmarked_bps, problems)]

    well = PathState(path, path, path.meter_kbps, full_bps, 0)
    assert found(well) == []
    assert found(well, unmarked_bps=5000) == ["not_marked"]
    assert found(well._replace(dropped_bps=800)) == ["over_rate"]
    assert found(PathState(path, shrunk, 1, 1000, full_bps - 1000)) == ["moved"]
    assert found(PathState(path, shrunk, 1, 1000, 2 * full_bps)) == ["moved", "over_rate"]
    assert found(PathState(path, None)) == ["moved"]
    there, back = (Problem(Kind.LINK_LOSS, "", Place(name, 2, "a:2-b:2")) for name in "ab")
    assert (found(well, there), found(well, back)) == (["lost_on_link"], [])
    near, far = (Problem(Kind.HOST_DOWN, "", Place(name, 1, host=f"h{name}")) for name in "bc")
    assert (found(well, near), found(well, far)) == (["port_down"], [])
    near, far = (Problem(Kind.PORT_MISSING, "", Place("b", port)) for port in (1, 3))
    assert (found(well, near), found(well, far)) == (["port_down"], [])
    near, far = (Problem(Kind.FOREIGN_FLOW, "", Place(name, 3)) for name in "bc")
    assert (found(well, near), found(well, far)) == (["switch"], [])
    own, other = (Problem(Kind.HOST_REFUSED, "", Place(name, 1, host=f"h{name}")) for name in "ab")
    assert (found(well, own), found(well, other)) == (["refused"], [])
    own, other = (Problem(Kind.CONTRACT_BROKEN, "", Place(src=src, dst="hb")) for src in ("ha", "hc"))
    assert (found(well, own), found(well, other)) == (["contract"], [])
    none = replace(path, meter_kbps=0)
    assert found(PathState(none, none)) == ["no_guarantee"]


@pytest.mark.parametrize(
    ("cause", "words"), [(Cause.SOURCE, "wrong source address"), (Cause.VLAN, "VLAN tag")]
)
def test_a_host_whose_frames_are_refused_is_named_while_that_lasts(cause, words):
    ports = HostPorts()
    ports.follow(LINE)
    ports.refused((1, 1), cause, 5, 0)
    assert not list(ports.problems([], 1)), "those may be from long ago"
    ports.refused((1, 1), cause, 6, 8)
    [problem] = ports.problems([], 9)
    assert problem.key == (Kind.HOST_REFUSED, Place("a", 1, host="ha")) and words in problem.text
    assert not list(ports.problems([], 30))


@pytest.mark.parametrize(("answering", "kinds"), [({1, 2, 3}, [Kind.LINK_BLOCKED]), ({2, 3}, [])])
def test_probes_that_a_switch_away_cannot_report_block_no_link(answering, kinds):
    monitor, none = Monitor(LINE, Layout(), 0), PortCounts(0, 0, 0, 0)
    monitor.large_probes.counted(A, none, PortCounts(100, 50, 150_000, 3300))  # A download, and its ACKs.
    for _ in range(20):
        sent = list(monitor.probes([], answering))
        monitor.large_probes.arrived([probe for probe in sent if probe[0] not in (A, B)])
    assert [problem.kind for problem in monitor.measured([], 0).problems] == kinds


def test_a_lane_that_another_controller_moves_is_given_to_its_new_link_at_once():
    links, ports = Links(), dict.fromkeys((2, 3), PortCounts(0, 0, 0, 0))
    links.follow(wired("a-b b-c c-a"))

    def given(port, frames):
        flows = {Flow(5, 1, (), sent_cookie(each)): Count(0, 0, 0) for each in ports}
        flows[Flow(1, 1, (), PATH_COOKIE, (("write_output", port),), meter=7)] = Count(0, 0, 0)
        meters = {7: MeterCounts(Count(frames, 0, 0), Count(0, 0, 0))}
        links.selections(1, "the rules as last read")
        found, _ = links.read({1: Reading(flows, ports, meters, [], {})}, [], 0)
        return {end[1]: amount.frames for end, amount in found.items()}

    given(2, 10)
    assert (given(2, 20), given(3, 30)) == ({2: 20, 3: 0}, {2: 0, 3: 30})
