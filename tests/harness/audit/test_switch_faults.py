"""The audit of real switches, each time with one thing changed behind the controller's back."""

import re
from dataclasses import replace

import pytest
from small_networks import wired

from gmanet import open_lab
from gmanet.harness.audit import audit
from gmanet.harness.audit.qdiscs import port_faults

pytestmark = [pytest.mark.lab, pytest.mark.untimed]

OURS = "cookie=0x1,priority=5000"
TO_HB = "ip,in_port=1,nw_dst=10.0.0.2"
CLASS = "class change dev a-eth2 parent 1:fffe classid"


@pytest.fixture(scope="module")
def lab():
    with open_lab(wired("a-b b-c c-a")) as lab:
        lab.kill_controller()
        yield lab


def path_flow(lab):
    """The meter and the other actions of ha -> hb on its first switch."""
    return re.search(r"actions=(meter:\d+),(.*)", lab.ofctl("a", "dump-flows", f"table=1,{TO_HB}")).groups()


@pytest.mark.parametrize(
    ("switch", "flow", "words"),
    [
        ("a", f"table=1,{TO_HB},ip_dscp=46,actions={{send}}", "ha -> hb passes 0 meters"),
        ("a", f"table=1,{TO_HB},tcp,ip_dscp=46,actions={{send}}", "ha -> hb passes 0 meters"),
        ("a", f"table=1,{TO_HB},ip_dscp=46,actions=drop", "ha -> hb is not delivered"),
        ("a", f"table=1,{TO_HB},ip_dscp=46,actions={{meter}},output:3,{{send}}", "ha -> hb is copied"),
        (
            "a",
            f"table=1,{TO_HB},ip_dscp=46,actions={{meter}},mod_nw_tos:0,{{send}}",
            "loses its code point at a",
        ),
        ("b", "table=0,ip,in_port=2,nw_src=10.0.0.1,actions=goto_table:3", "ha -> hb is put in queue 0 at b"),
        ("a", f"table=1,{TO_HB},ip_dscp=0,actions={{send}}", "is put in the guaranteed queue"),
        ("a", "table=1,ip,in_port=1,nw_dst=10.0.0.1,actions=goto_table:2", "with a guaranteed code point"),
        ("a", "table=0,ip,in_port=1,actions=goto_table:1", "ha can send from the false address"),
        (
            "a",
            "table=0,ip,in_port=1,dl_src=02:67:6d:61:00:00,nw_src=10.0.0.1,actions=set_queue:1,output:2",
            "a route header",
        ),
        (
            "a",
            "table=0,ip,in_port=1,dl_src=80:00:00:00:00:00/80:00:00:00:00:00,nw_src=10.0.0.1,actions=set_queue:1,output:2",
            "a route header",
        ),
        (
            "b",
            "table=0,ip,in_port=2,dl_src=02:67:6d:61:00:00,ip_dscp=46,actions=set_queue:1,goto_table:3",
            "with no marks",
        ),
        ("a", "table=0,ipv6,in_port=1,actions=set_queue:1,output:2", "that is not IPv4"),
        (
            "b",
            "table=0,ip,in_port=2,ip_dscp=0,dl_dst=80:00:00:00:00:00/80:00:00:00:00:00,actions=set_queue:1,goto_table:3",
            "after a detour",
        ),
        ("a", "table=5,arp,actions=set_queue:1,in_port", "that asks for an address"),
    ],
)
def test_a_wrong_flow_is_named(lab, switch, flow, words):
    meter, send = path_flow(lab)
    lab.ofctl(switch, "add-flow", f"{OURS},{flow.format(meter=meter, send=send)}")
    fault = audit(lab, lab.plan())
    lab.ofctl(switch, "del-flows", "cookie=0x1/-1")
    assert words in fault
    assert audit(lab, lab.plan()) is None


@pytest.mark.parametrize("change", [("set_queue:0", "set_queue:1"), ("set_field:0->ip_dscp,", "")])
def test_a_detour_that_keeps_its_priority_is_named(lab, change):
    group = lab.ofctl("a", "dump-groups").splitlines()[1].strip()
    lab.ofctl("a", "mod-group", group.replace(*change))
    fault = audit(lab, lab.plan())
    lab.ofctl("a", "mod-group", group)
    assert fault == "a sends packets round a dead link without making them best effort"


@pytest.mark.parametrize(
    ("rate", "burst", "unit"), [(1, 0, "kbps"), (-1, 0, "kbps"), (0, -1, "kbps"), (0, 0, "pktps")]
)
def test_a_wrong_meter_is_named(lab, rate, burst, unit):
    path = lab.plan().paths[0]

    def write(more_kbps, more_kbit, unit):
        band = f"type=drop,rate={path.meter_kbps + more_kbps},burst_size={path.burst_kbit + more_kbit}"
        lab.ofctl("a", "mod-meter", f"{path_flow(lab)[0].replace(':', '=')},{unit},burst,stats,band={band}")

    write(rate, burst, unit)
    fault = audit(lab, lab.plan())
    write(0, 0, "kbps")
    assert fault.startswith(f"ha -> hb is planned at {path.meter_kbps} kbps")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("qdisc del dev a-eth2 root", "has no shaper"),
        (
            "qdisc change dev a-eth2 parent 1:2 handle 20: bfifo limit 1514",
            "holds 1514b of guaranteed traffic",
        ),
        (
            f"{CLASS} 1:2 htb rate 10Mbit burst 25000 cburst 25000 prio 1",
            "does not put guaranteed traffic first",
        ),
        (f"{CLASS} 1:2 htb rate 10Mbit ceil 11Mbit burst 25000 cburst 25000", "is shaped to 11Mbit"),
        (f"{CLASS} 1:2 htb rate 10Mbit burst 87500 cburst 87500", "has a credit of 87500b"),
        (f"{CLASS} 1:2 htb rate 10Mbit burst 25000 cburst 25000 overhead 24", "does not count frames by"),
        (f"{CLASS} 1:1 htb rate 1Mbit ceil 10Mbit cburst 25000 prio 1", "sets 1Mbit aside for best effort"),
        (
            "filter add dev a-eth2 parent 1: protocol ip prio 1 u32 match ip protocol 6 0xff flowid 1:2",
            "does not sort",
        ),
    ],
)
def test_a_wrong_queue_is_named(lab, change, words):
    assert lab.run("a", ["tc", *change.split()]).returncode == 0
    fault = audit(lab, lab.plan())
    lab.start(1)
    lab.kill_controller()
    assert fault.startswith(f"the port of a to b {words}")


@pytest.mark.parametrize(
    "size", [1024 * 1_592_688, 1024 * 999_999 + 15, 2**30 + 1000, 2**31 - 1, 123_456_789]
)
def test_a_queue_is_recognised_however_tc_prints_its_size(lab, size):
    link = next(link for link in lab.plan().links if (link.source, link.target) == ("a", "b"))
    change = f"tc qdisc change dev a-eth2 parent 1:2 handle 20: bfifo limit {size}"
    show = "for kind in qdisc class filter; do tc -details $kind show dev a-eth2; done"
    tree = lab.run("a", ["sh", "-c", f"{change}; {show}"]).stdout
    assert lab.run("a", [*change.split()[:-1], str(link.buffer_bytes)]).returncode == 0
    assert not list(port_faults(replace(link, buffer_bytes=size), tree, {46}))
    assert list(port_faults(replace(link, buffer_bytes=size - 20_000), tree, {46}))
