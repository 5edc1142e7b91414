"""Faults that no traced packet meets, each found by the part of `verify` that is meant to find it."""

import re
from contextlib import contextmanager
from dataclasses import replace

import pytest
from small_networks import wired

from gmanet import open_lab
from gmanet.harness import Stream
from gmanet.harness.audit import audit, audit_again, audit_reach, reach
from gmanet.harness.judging.objections import misdelivery
from gmanet.harness.passes import run_pass
from gmanet.harness.scenarios.scenario import NothingToTest, Scenario, Trial

pytestmark = [pytest.mark.lab, pytest.mark.untimed]

RING = wired("a-b b-c c-a", "ha@a hb@b hc@c hd@b")
RING = replace(RING, hosts=tuple(replace(h, address6=f"fd00::{n}") for n, h in enumerate(RING.hosts, 1)))


@pytest.fixture(scope="module")
def lab():
    with open_lab(RING) as lab:
        assert (audit_reach(lab), audit_again(lab, with_stacks=False)) == (None, None)
        lab.kill_controller()
        yield lab


def shell(lab, script):
    done = lab.run("a", ["sh", "-ec", f"{script}; ovs-appctl revalidator/wait"])
    assert done.returncode == 0, done.stderr


@contextmanager
def planted(lab, script, undo="ovs-ofctl -O OpenFlow13 del-flows b cookie=1/-1"):
    shell(lab, script)
    try:
        yield
    finally:
        shell(lab, undo)


def flow(lab, text):
    return planted(lab, f"ovs-ofctl -O OpenFlow13 add-flow b 'cookie=1,{text}'")


def firewall(lab, rule):
    chain = f'type filter hook egress device "b-eth1" priority 0; {rule};'
    return planted(lab, f"nft 'table netdev x {{ chain x {{ {chain} }}; }}'", "nft delete table netdev x")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("arp,actions=drop", "UDP from hb to hc over IPv4 does not get through"),
        ("icmp6,icmp_type=135,actions=drop", "over IPv6 does not get through"),
        ("table=5,ip,nw_dst=10.0.0.2,actions=output:1,output:2", "hd gets packets that are for hb"),
        (
            "table=5,udp,nw_dst=10.0.0.2,actions=set_field:7->udp_src,output:1",
            "to hb over IPv4 arrives altered",
        ),
        ("tcp,actions=drop", "TCP from"),
        (
            "udp,nw_src=10.0.0.1,nw_dst=10.0.0.4,ip_dscp=0,actions=drop",
            "UDP from ha to hd over IPv4 does not",
        ),
    ],
)
def test_the_hosts_own_stacks_notice(lab, monkeypatch, text, words):
    monkeypatch.setattr(reach, "_PATIENCE_S", 0.3)
    with flow(lab, text):
        assert words in " ".join(reach.reach_faults(lab, lab.plan()))


def test_hosts_that_send_to_each_other_in_one_turn_need_no_second_try(lab):
    def datagrams_sent():
        shown = lab.run("ha", ["cat", "/proc/net/snmp6"]).stdout
        return int(re.search(r"Udp6OutDatagrams\s+(\d+)", shown)[1])

    before = datagrams_sent()
    assert lab.exchange({("ha", "hc"), ("hc", "ha")}, 10) == []
    assert datagrams_sent() - before == 2, "a small one, and one of the full size"


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (
            lambda lab: firewall(lab, "meta l4proto udp @th,400,16 set 0"),
            "frames of ha -> hb arrived altered",
        ),
        (lambda lab: firewall(lab, "udp dport set 77"), "frames of ha -> hb arrived altered"),
        (
            lambda lab: flow(lab, "table=5,ip,nw_dst=10.0.0.2,actions=output:1,mod_nw_tos:0,output:2"),
            "arrived twice or at the wrong place",
        ),
    ],
)
def test_frames_are_compared_whole_and_looked_for_everywhere(lab, fault, words):
    with fault(lab):
        assert words in misdelivery(lab.measure([Stream("ha", "hb", 46, 300, 0.05)], 0.2))


def test_all_that_is_on_a_switch_or_its_ports_is_accounted_for(lab):
    bfd = "ovs-vsctl set Interface a-eth2 "
    for fault, words in (
        (flow(lab, "table=1,udp,udp_dst=4242,actions=goto_table:2"), "b has a foreign flow that can take"),
        (
            flow(lab, "in_port=1,tcp,nw_src=10.0.0.4,actions=goto_table:1"),
            "b has a foreign flow that can take",
        ),
        (flow(lab, "in_port=99,priority=1,actions=output:3"), "b has a foreign flow that sends onto a link"),
        (firewall(lab, "udp dport 4242 drop"), 'table netdev x filters the frames of device "b-eth1"'),
        (
            planted(lab, "tc qdisc add dev a-eth2 ingress", "tc qdisc del dev a-eth2 ingress"),
            "more than its queues",
        ),
        (
            planted(lab, f"{bfd} cfm_mpid=1", "ovs-vsctl clear Interface a-eth2 cfm_mpid"),
            "stays live whatever",
        ),
    ):
        with fault:
            assert words in audit_again(lab, with_stacks=False)
    with flow(lab, "priority=0,actions=CONTROLLER"):
        assert audit_again(lab, with_stacks=False) is None


def test_a_detour_is_followed_to_its_end(lab):
    group = lab.ofctl("c", "dump-groups").splitlines()[1].strip()
    for wrong, words in (
        (re.sub(r"push_vlan.*", "drop", group), "does not tag packets and send them on"),
        (re.sub(r"\d+(?=->vlan_vid)", "4097", group), "does not deliver its packets"),
    ):
        lab.ofctl("c", "mod-group", wrong)
        fault = audit(lab, lab.plan())
        lab.ofctl("c", "mod-group", group)
        assert fault.startswith("the detour of c round its link to") and words in fault


def test_a_fault_that_comes_during_the_traffic_fails_the_pass():
    def break_things(trial):
        shell(trial.lab, "ovs-vsctl set Interface a-eth2 bfd:enable=false")
        raise NothingToTest("nothing was sent")

    with open_lab(wired("a-b")) as lab:
        scenario = Scenario("full", lambda *_: [], break_things)
        [result] = run_pass(Trial(lab, lab.plan(), 1), [scenario], lambda _: None).values()
        shell(lab, "tc class change dev b-eth1 classid 1:2 htb rate 10Mbit burst 25000 cburst 25000 prio 7")
        assert "does not put guaranteed traffic first" in audit_again(lab, with_stacks=False)
    assert result.verdict == "fail"
    assert result.reason.startswith("after the traffic, the port of a to b runs no BFD")
