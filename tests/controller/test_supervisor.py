"""Switches that Open vSwitch cannot play: without meters, short of tables, mute or confused."""

from struct import pack

import pytest
from os_ken.ofproto import ofproto_v1_3
from small_networks import wired

from gmanet.allocation import make_plan
from gmanet.controller.app import EventCall, Gmanet
from gmanet.controller.links.cabling import Cabling
from gmanet.controller.network_source import Config
from gmanet.controller.openflow import wire
from gmanet.controller.settings import Timing
from gmanet.controller.supervisor import Supervisor
from gmanet.controller.web.status import status
from gmanet.enforcement import Compiler, Layout


class Scripted:
    ofproto, peer = ofproto_v1_3, "test:1"

    def __init__(self, dpid, tables=254):
        self.id, self.tables, self.sent, self.aborted = dpid, tables, [], False

    def ports_up(self):
        return {1: True, 2: True, 3: True}

    def send(self, data):
        self.sent.append(data)

    def abort(self):
        self.aborted = True


def reply(kind, body=b""):
    return pack("!BBHIH6x", 4, wire.MULTIPART_REPLY, 16 + len(body), wire.OWN_XID + kind, kind) + body


def features(most=1000, capabilities=0b1111):
    return reply(wire.METER_FEATURES, pack("!IIIBB2x", most, 2, capabilities, 1, 0))


def supervise(network=None, **timing):
    plan = make_plan(network or wired("a-b"))
    return Supervisor(Config(Compiler(plan, Layout()), "0"), Layout(), Timing(**timing))


def join(supervisor, switch, meter_features=None, meters=b""):
    supervisor.connected(switch, 0)
    supervisor.answered(switch, [meter_features or features()], 0)
    supervisor.answered(switch, [reply(wire.FLOWS), reply(wire.METERS, meters)], 0)
    supervisor.advance(0)
    return switch


def confirm(supervisor, *switches):
    for switch in switches:
        supervisor.answered(switch, [], 0)
    supervisor.advance(0)


REFUSED = pack("!BBHIHH", 4, wire.ERROR, 12, wire.OWN_XID + wire.METER_FEATURES, 1, 2)


@pytest.mark.parametrize("answer", [features(most=0), features(capabilities=0b1011), REFUSED])
def test_a_switch_without_proper_meters_gives_no_priority_and_is_reported(answer):
    supervisor = supervise()
    confirm(supervisor, join(supervisor, Scripted(1), answer), join(supervisor, Scripted(2)))
    [problem] = status(supervisor)["problems"]
    assert problem.startswith("a: it has no meters")
    assert problem.endswith("1 of its paths have no guarantee")
    flows = supervisor.rollout.switches[1].state.flows.values()
    assert [flow.table for flow in flows if ("queue", 1) in flow.actions] == [0]  # From its link only.


def test_other_applications_meters_count_against_the_limit():
    supervisor = supervise(wired("a-b b-c"))
    foreign = pack("!HHIHHII4x", 24, 1, 7, 1, 16, 100, 0)
    switches = [
        join(supervisor, Scripted(dpid), features(most=2), foreign * (dpid == 1)) for dpid in (1, 2, 3)
    ]
    confirm(supervisor, *switches)
    assert status(supervisor)["problems"] == [
        "a: it has room for 1 meters, so 1 of its paths have no guarantee"
    ]


def test_a_switch_with_too_few_tables_is_sent_nothing():
    supervisor = supervise()
    supervisor.connected(switch := Scripted(1, tables=2), 0)
    supervisor.advance(100)
    assert (switch.sent, status(supervisor)["problems"][0]) == ([], "a: it has 2 flow tables, and needs 6")


def test_a_switch_that_stops_answering_is_dropped_so_that_it_can_connect_again():
    supervisor = supervise()
    mute, other = join(supervisor, Scripted(1)), join(supervisor, Scripted(2))
    confirm(supervisor, other)
    supervisor.advance(31)
    assert (mute.aborted, other.aborted, status(supervisor)["problems"]) == (
        True,
        False,
        ["a: not connected"],
    )


@pytest.mark.parametrize("replies", [[], [reply(wire.FLOWS, bytes(64))], [REFUSED[:9]]])
def test_a_malformed_reply_ends_only_that_connection(replies):
    supervisor = supervise()
    supervisor.connected(switch := Scripted(1), 0)
    supervisor.answered(switch, [features()], 0)
    supervisor.answered(switch, replies, 0)
    assert (switch.aborted, status(supervisor)["refused_connections"]["protocol"]) == (True, 1)


def test_the_switches_are_read_in_turn():
    supervisor = supervise(wired("a-b b-c c-d"))
    switches = [join(supervisor, Scripted(dpid)) for dpid in (1, 2, 3, 4)]
    confirm(supervisor, *switches)
    reading = []
    for now in (1, 3, 5, 7, 9):
        supervisor.advance(now)
        reading.append(sum(session.asked_at is not None for session in supervisor.sessions.values()))
    assert reading == [0, 1, 2, 3, 4]


def test_an_exception_in_a_handler_is_shown_and_the_next_event_is_handled(caplog):
    app, handled = Gmanet(supervisor=supervise()), []
    app._called(EventCall(lambda now: now / 0))
    app._called(EventCall(handled.append))
    seen = status(app.supervisor)
    assert (len(handled), seen["handler_errors"]) == (1, 1)
    assert "ZeroDivisionError" in seen["recent_errors"][0]["message"]
    assert "Traceback" in caplog.text


def test_a_probe_is_valid_lldp_and_cannot_be_altered():
    from scapy.contrib.lldp import LLDPDUPortID
    from scapy.layers.l2 import Ether

    cabling = Cabling()
    probe = cabling.probe((2**64 - 1, 10))
    assert Ether(probe)[LLDPDUPortID].id == b"0000000a"
    for fake in (probe.replace(b"0000000a", b"0000000b"), Cabling().probe((1, 1)), probe[:50], b""):
        assert not cabling.received((1, 1), fake)
    assert cabling.received((1, 1), probe + bytes(10))
