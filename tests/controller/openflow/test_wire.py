"""The encoder against os-ken's."""

from struct import pack

import pytest
from os_ken.ofproto.ofproto_protocol import ProtocolDesc
from osken_messages import add_message, spelled_out
from small_networks import offices

from gmanet.allocation import Service, make_plan
from gmanet.controller.openflow import wire
from gmanet.enforcement import Change, Compiler, Flow, Group, Layout, Meter, Rollout, SwitchState


def messages(data):
    while data:
        _, kind, length, xid = wire.HEADER.unpack_from(data)
        yield kind, xid, data[:length]
        data = data[length:]


def as_reply(flow_mod, age=0):
    """The entry that a switch would report for a flow that it was sent."""
    cookie, table, priority, tail = flow_mod[8:16], flow_mod[24], flow_mod[30:32], flow_mod[48:]
    return pack("!HBxQ", 48 + len(tail), table, age) + priority + bytes(10) + cookie + age.to_bytes(16) + tail


@pytest.fixture(scope="module")
def batches():
    line = " ".join(f"s{n}-s{n + 1}" for n in range(1, 20)) + " s1-s2 s1-s3"
    network = offices(
        line, "bank@s1 desk@s1 lab@s19 uplink@s20", traffic=(Service("tcp", 1), Service("udp", 2))
    )
    layout = Layout(local_repair=True)
    rollout = Rollout(Compiler(make_plan(network), layout).target(), layout)
    for switch in network.switches:
        rollout.observed(switch.dpid, SwitchState())
    first = list(rollout.step(0))
    for dpid, _ in first:
        rollout.confirmed(dpid, 0)
    return [changes for _, changes in (*first, *rollout.step(0))]


def test_every_kind_of_rule_has_the_bytes_that_os_ken_gives_it(batches):
    assert {type(rule) for changes in batches for _, rule in changes} == {Flow, Group, Meter}
    for changes in batches:
        sent = [m for m in messages(wire.encode_changes(changes)) if m[0] != wire.BARRIER_REQUEST]
        for (_, rule), (_, xid, data) in zip(changes, sent, strict=True):
            twin = add_message(ProtocolDesc(wire.VERSION), spelled_out(rule))
            twin.set_xid(xid)
            twin.serialize()
            assert data == twin.buf


def test_flows_are_read_back_as_they_were_sent_whatever_their_counters(batches):
    for changes in batches:
        sent = [data for kind, _, data in messages(wire.encode_changes(changes)) if kind == wire.FLOW_MOD]
        young, old = (b"".join(as_reply(data, age) for data in sent) for age in (1, 2**60))
        assert list(wire.decode_flows(old)) == [rule for _, rule in changes if isinstance(rule, Flow)]
        assert wire.split_counters(young)[0] == wire.split_counters(old)[0] != b""


def test_a_barrier_stands_between_a_meter_and_its_flow():
    changes = [Change("add", Meter(1, 2, 3)), Change("add", Flow(0, 0, (), 0, meter=1))]
    kinds = [kind for kind, _, _ in messages(wire.encode_changes(changes))]
    assert kinds == [wire.METER_MOD, wire.BARRIER_REQUEST, wire.FLOW_MOD, wire.BARRIER_REQUEST]


@pytest.mark.parametrize(
    ("other", "read_as"),
    [
        (pack("!HHIHHII4x", 24, 13, 9, 1, 16, 5, 6), Meter(9, 5, 6)),
        (pack("!HHIHHII4x", 24, 1, 9, 1, 16, 5, 6), Meter(9, 5, 0)),
        (pack("!HHIHHII4x", 24, 13, 9, 2, 16, 5, 6), Meter(9, 0, 0)),
        (pack("!HHIHHII52x", 72, 13, 9, 1, 16, 5, 6), Meter(9, 0, 0)),
        (pack("!HHI", 8, 13, 9), Meter(9, 0, 0)),
    ],
    ids=["ours", "no burst", "remarking", "four bands", "no band"],
)
def test_a_meter_of_another_kind_is_told_from_ours(other, read_as):
    ours = pack("!HHIHHII4x", 24, 13, 2**31, 1, 16, 2**32 - 1, 7)
    found = list(wire.decode_meters(ours + other))
    assert found == [Meter(2**31, 2**32 - 1, 7), read_as]
    assert {type(meter) for meter in found} == {Meter}


@pytest.mark.parametrize("decode", [wire.decode_flows, wire.decode_meters, wire.decode_meter_counters])
@pytest.mark.parametrize("body", [bytes(64), b"\xff" * 64])
def test_an_impossible_length_is_an_error_and_no_endless_loop(decode, body):
    with pytest.raises(ValueError, match="impossible length"):
        list(decode(body))
