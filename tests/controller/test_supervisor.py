"""Switches that Open vSwitch cannot play: without meters, short of tables, mute or confused."""

import json
import socket
import threading
from struct import pack

import pytest
from os_ken.ofproto import ofproto_v1_3
from prometheus_client.parser import text_string_to_metric_families
from simulator import installed, status_of
from small_networks import funnel, wired

from gmanet.allocation import Host, Link, Switch, build_network, make_plan
from gmanet.allocation.table import text
from gmanet.controller.app import EventCall, Gmanet
from gmanet.controller.cables.cabling import Cabling
from gmanet.controller.network_source import Config
from gmanet.controller.openflow import wire
from gmanet.controller.openflow.counters import Inbox
from gmanet.controller.settings import Timing
from gmanet.controller.standby.election import Term, Verdict
from gmanet.controller.states import Phase
from gmanet.controller.supervisor import Supervisor
from gmanet.controller.sync import throttle
from gmanet.controller.web.server import WebServer
from gmanet.enforcement import Compiler, Layout, Meter
from gmanet.enforcement.pipeline import KIND_MASK, PATH_COOKIE
from gmanet.enforcement.rollout import Contact


class Scripted:
    ofproto, peer, heard_at, counters = ofproto_v1_3, "test:1", 0, Inbox()

    def __init__(self, dpid, tables=254):
        self.id, self.tables, self.sent, self.aborted = dpid, tables, [], False

    def port_faults(self):
        return dict.fromkeys((1, 2, 3))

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


def join(supervisor, switch, meter_features=None, meters=b"", more_features=()):
    supervisor.connected(switch, 0)
    answer(supervisor, switch, meter_features or features(), *more_features)
    answer(supervisor, switch, reply(wire.FLOWS), reply(wire.METERS, meters))
    supervisor.advance(0)
    return switch


def answer(supervisor, switch, *replies):
    supervisor.advance(0)
    supervisor.answered(switch, list(replies), 0)


def confirm(supervisor, *switches):
    """These switches carry out every batch, until they get no more."""
    while busy := [switch for switch in switches if supervisor.sessions[switch.id].is_changing]:
        for switch in busy:
            supervisor.answered(switch, [], 0)
        supervisor.advance(0)


REFUSED = pack("!BBHIHH", 4, wire.ERROR, 12, wire.OWN_XID + wire.METER_FEATURES, 1, 2)


@pytest.mark.parametrize("features_reply", [features(most=0), features(capabilities=0b1011), REFUSED])
def test_a_switch_without_proper_meters_gives_no_priority_and_is_reported(features_reply):
    supervisor = supervise()
    confirm(supervisor, join(supervisor, Scripted(1), features_reply), join(supervisor, Scripted(2)))
    [problem] = status_of(supervisor)["problems"]
    assert problem.startswith("a: it has no meters")
    assert problem.endswith("1 of its paths have no guarantee")
    flows = supervisor.rollout.switches[1].state.flows.values()
    assert not [flow for flow in flows if flow.cookie & KIND_MASK == PATH_COOKIE]


def test_a_switch_that_lacks_or_refuses_groups_works_without_them_and_is_named():
    layout = Layout(local_repair=True)
    supervisor = Supervisor(
        Config(Compiler(make_plan(wired("a-b b-c c-a")), layout), "0"), layout, Timing(cache_wait_s=0)
    )
    with_groups = reply(wire.GROUP_FEATURES, pack("!I16xI16x", 0b1111, 100))
    switches = [Scripted(dpid) for dpid in (1, 2, 3)]
    for switch in switches:
        join(supervisor, switch, more_features=[with_groups] * (switch.id > 1))
    first_change_refused = pack("!BBHIHH", 4, wire.ERROR, 12, wire.OWN_XID, 2, 15)
    supervisor.answered(switches[1], [first_change_refused], 0)
    answer(supervisor, switches[1], reply(wire.FLOWS), reply(wire.METERS))
    supervisor.advance(0)
    confirm(supervisor, *switches)
    supervisor.advance(0.5)  # Routes kept off the switch for a moment, and their meters can now go.
    confirm(supervisor, *switches)
    seen = status_of(supervisor)
    assert seen["problems"] == []
    assert [(s["local_repair"], s["groups"], s["meters"]) for s in seen["switches"]] == [
        (False, 0, 2),
        (False, 0, 2),
        (True, 2, 2),
    ]
    assert "caused by: add group" in seen["recent_errors"][0]["message"]


def test_a_new_leader_does_not_believe_what_it_once_read_of_a_switch_that_it_has_lost():
    supervisor = Supervisor(
        Config(Compiler(make_plan(wired("a-b")), Layout()), "0"), Layout(), Timing(), "me", "ours"
    )
    supervisor.disconnected(join(supervisor, Scripted(1)))
    assert supervisor.rollout.switches[1].contact is Contact.LOST
    supervisor.decided(Verdict(0, Term("me", "0", 5, 5, ours=True)), 0)
    assert supervisor.leadership.leads
    assert supervisor.rollout.switches[1].contact is Contact.UNREAD


def test_other_applications_meters_count_against_the_limit():
    supervisor = supervise(wired("a-b b-c"))
    foreign = pack("!HHIHHII4x", 24, 1, 7, 1, 16, 100, 0)
    switches = [
        join(supervisor, Scripted(dpid), features(most=2), foreign * (dpid == 1)) for dpid in (1, 2, 3)
    ]
    confirm(supervisor, *switches)
    assert status_of(supervisor)["problems"] == [
        "a: it has room for 1 meters, so 1 of its paths have no guarantee"
    ]


def test_a_switch_with_too_few_tables_is_sent_nothing():
    supervisor = supervise()
    supervisor.connected(switch := Scripted(1, tables=2), 0)
    supervisor.advance(100)
    assert (switch.sent, status_of(supervisor)["problems"][0]) == ([], "a: it has 2 flow tables, and needs 6")


def test_a_switch_that_stops_answering_is_dropped_so_that_it_can_connect_again():
    supervisor = supervise()
    mute, other = join(supervisor, Scripted(1)), join(supervisor, Scripted(2))
    confirm(supervisor, other)
    supervisor.advance(31)
    assert (mute.aborted, other.aborted, status_of(supervisor)["problems"]) == (
        True,
        False,
        ["a: not connected"],
    )


@pytest.mark.parametrize("replies", [[], [reply(wire.FLOWS, bytes(64))], [REFUSED[:9]]])
def test_a_malformed_reply_ends_only_that_connection(replies):
    supervisor = supervise()
    supervisor.connected(switch := Scripted(1), 0)
    answer(supervisor, switch, features())
    answer(supervisor, switch, *replies)
    assert (switch.aborted, status_of(supervisor)["refused_connections"]["protocol"]) == (True, 1)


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
    seen = status_of(app.supervisor)
    assert (len(handled), seen["handler_errors"]) == (1, 1)
    assert "ZeroDivisionError" in seen["recent_errors"][0]["message"]
    assert "Traceback" in caplog.text


def test_after_an_exception_the_controller_reads_again_and_then_changes_nothing():
    model = installed(wired("a-b b-c"))
    model.supervisor.rollout.switches[1].loose = None
    model.supervisor.failed(ValueError("half done"), model.now)
    model.supervisor.advance(model.now)
    assert model.supervisor.phase is Phase.FAILED
    model.run(1)
    assert (model.settle(), model.in_sync, model.status["changes_sent"]["flow"]) == (
        [],
        True,
        len(model.log) - 6,
    )


def test_a_standby_sends_nothing_and_follows_a_change_of_policy():
    model = installed(funnel(8, 2))
    model.kill()
    leader, standby = model.add_member(), model.add_member()
    model.elect(leader)
    model.run(2)
    assert status_of(standby)["problems"] == []
    model.reload(funnel(2, 8)).run(1)
    assert (standby.phase, status_of(standby)["in_sync"]) == (Phase.STANDING_BY, False)
    model.run(8)
    assert (status_of(standby)["problems"], standby.journal.changes.total()) == ([], 0)


def test_a_probe_is_valid_lldp_and_cannot_be_altered():
    from scapy.contrib.lldp import LLDPDUPortID
    from scapy.layers.l2 import Ether

    cabling = Cabling()
    probe = cabling.probe((2**64 - 1, 10))
    assert Ether(probe)[LLDPDUPortID].id == b"0000000a"
    for fake in (probe.replace(b"0000000a", b"0000000b"), Cabling().probe((1, 1)), probe[:50], b""):
        assert not cabling.received((1, 1), fake)
    assert cabling.received((1, 1), probe + bytes(10))


def under_way(supervisor):
    return [dpid for dpid, session in supervisor.sessions.items() if session.asked_at is not None]


def test_requests_are_paced_and_a_mute_switch_holds_up_the_others_only_briefly(monkeypatch):
    monkeypatch.setattr(throttle, "MOST_RULES", 1)
    supervisor = supervise(wired("a-b b-c"))
    switches = {dpid: Scripted(dpid) for dpid in (1, 2, 3)}
    for switch in switches.values():
        supervisor.connected(switch, 0)
    supervisor.advance(0)
    for _ in switches:
        [dpid] = under_way(supervisor)
        answer(supervisor, switches[dpid], features())
        answer(supervisor, switches[dpid], reply(wire.FLOWS), reply(wire.METERS))
        supervisor.advance(0)
    assert under_way(supervisor) == [1]
    confirm(supervisor, switches[1])
    assert under_way(supervisor) == [2]
    supervisor.advance(6)
    assert supervisor.journal.changes["c", "meter"] == 2


def test_a_long_job_goes_on_in_further_turns_without_another_event(monkeypatch):
    monkeypatch.setattr(throttle, "TURN_RULES", 1)
    app = Gmanet(supervisor=supervise(wired("a-b b-c"), answer_timeout_s=1e12, sync_interval_s=1e12))
    for dpid in (1, 2, 3):
        join(app.supervisor, Scripted(dpid))
    assert len(+app.supervisor.journal.changes) == 2
    app._called(EventCall(lambda now: None))
    assert (len(+app.supervisor.journal.changes), app.supervisor.has_work) == (6, False)


def test_paths_and_metrics_are_streamed_with_the_lock_free_between_pieces(monkeypatch):
    monkeypatch.setattr(text, "TEXT_ROWS", 1)
    name = 'x"\\y'
    hosts = [Host(name, "a", 10**6, 10**6), Host("z", "b", 10**6, 10**6)]
    supervisor = supervise(build_network([Switch("a"), Switch("b")], [Link("a", "b", 10**6, 10**6)], hosts))
    first, _ = (join(supervisor, Scripted(dpid)) for dpid in (1, 2))
    confirm(supervisor, first)
    [meter] = supervisor.rollout.switches[1].state.meters.values()
    supervisor.sessions[1].counters = pack("!IH18xQ16xQ", meter.id, 56, 2**60 + 8, 7)
    lock, pages = threading.Lock(), {}
    with WebServer(socket.socket(), supervisor, lock) as server:
        for page in ("/paths", "/metrics"):
            pieces = [(piece, lock.locked()) for piece in server.page(page)[2]]
            assert [locked for _, locked in pieces] == [False] * max(4, len(pieces))
            pages[page] = "".join(piece for piece, _ in pieces)
    plan = supervisor.config.compiler.plan
    counted = {"meter_id": meter.id, "installed_kbps": 1000, "passed_bytes": 2**60 + 1, "dropped_bytes": 7}
    counted |= {"passed_bps": None, "dropped_bps": None}
    there, back = map(plan.path_json, plan.paths)
    assert json.loads(pages["/paths"]) == {"paths": [there | counted, back | dict.fromkeys(counted)]}
    families = {family.name: family.samples for family in text_string_to_metric_families(pages["/metrics"])}
    [sample] = families["gmanet_path_dropped_bytes"]
    assert (sample.labels, sample.value) == ({"src": name, "dst": "z", "rank": "0"}, 7)
    assert [sample.value for sample in families["gmanet_path_allocation_bytes_per_second"]] == [125_000] * 2


def test_a_meter_that_the_switch_rounds_up_is_lowered_at_once_and_reported():
    supervisor = supervise(wired("a-b"), cache_wait_s=0)
    rounding, exact = join(supervisor, Scripted(1)), join(supervisor, Scripted(2))
    confirm(supervisor, exact)
    progress, stored = supervisor.rollout.switches[1], []
    while written := [rule for _, rule in progress.sent if isinstance(rule, Meter)]:
        [meter] = written
        stored.append(-(-meter.rate_kbps // 64) * 64)
        body = pack("!HHIHHII4x", 24, 0b1101, meter.id, 1, 16, stored[-1], meter.burst_kbit)
        *_, request = (sent[-32:-8] for sent in rounding.sent if sent[-24:-22] == pack("!H", wire.METERS))
        head = pack("!BBH4sH6x", 4, wire.MULTIPART_REPLY, 16 + len(body), request[4:8], wire.METERS)
        supervisor.answered(rounding, [head + body], 0)
        supervisor.advance(0)
    confirm(supervisor, rounding, exact)
    supervisor.advance(0.5)
    assert stored == [10_048, 9984]
    assert status_of(supervisor)["problems"] == [
        "a: it rounds the rates or bursts of meters, so 1 of its paths get less than planned, "
        "and 0 have no guarantee"
    ]


def test_a_status_between_a_failure_and_the_next_turn_is_pending_and_no_error():
    simulator = installed(wired("a-b b-c c-a"))
    simulator.set_down({0})
    assert [each["kind"] for each in simulator.status["problem_details"]] == ["changing"]
    simulator.settle()
    assert [each["kind"] for each in simulator.status["problem_details"]] == ["link_down"]
