"""Learning a host's MAC address, without switches."""

from dataclasses import replace

import pytest
from scapy.all import ARP, Ether, ICMPv6ND_NA, ICMPv6ND_NS, ICMPv6NDOptSrcLLAddr, IPv6
from simulator import between, installed
from small_networks import offices, wired, with_addresses

from gmanet.controller.hosts import MacWatch
from gmanet.controller.hosts.asking import claim_in, questions
from gmanet.controller.hosts.macs import ASKING_INTERVAL_S
from gmanet.enforcement import Layout, SwitchState

OWN = "02:12:34:56:78:9a"
NETWORK = offices()
BANK, DESK, LAB, _ = NETWORK.hosts


def reply(mac=OWN, address=BANK.address):
    return bytes(Ether(src=mac, dst=DESK.mac) / ARP(op=2, hwsrc=mac, psrc=address, pdst=DESK.address))


def watching(state=None):
    watch = MacWatch(NETWORK, Layout())
    assert not watch.observed(1, state or SwitchState()).flows
    return watch


def learned(watch, state=None, now=0):
    changes = watch.changes(1, now)
    watch.answered(1, now, failed=False)
    return (state or SwitchState()).after(changes)


def test_the_questions_are_those_that_scapy_builds_in_the_name_of_the_nearest_address():
    arp = Ether(src=DESK.mac, dst="ff:ff:ff:ff:ff:ff") / ARP(
        hwsrc=DESK.mac, psrc=DESK.address, pdst=LAB.address
    )
    solicitation = (
        Ether(src="02:67:6d:61:01:00", dst="33:33:ff:00:00:03")
        / IPv6(src=BANK.address6, dst="ff02::1:ff00:3")
        / ICMPv6ND_NS(tgt=LAB.address6)
        / ICMPv6NDOptSrcLLAddr(lladdr=BANK.mac)
    )
    assert questions(NETWORK.hosts)["lab"][:2] == [bytes(arp), bytes(solicitation)]


def test_an_only_host_is_asked_in_the_name_of_a_link_local_address():
    [question] = map(Ether, questions([BANK])["bank"])
    assert (question[ARP].op, question.psrc, question.pdst) == (1, "169.254.0.1", BANK.address)


def test_hosts_are_asked_once_an_interval():
    watch = watching()
    asked = [[port for port, _ in watch.questions(1, now)] for now in (0, 1, ASKING_INTERVAL_S)]
    assert asked == [[1, 1, 2, 2], [], [1, 1, 2, 2]]


@pytest.mark.parametrize(
    "frame",
    [reply(address=DESK.address), reply("03:00:00:00:00:01"), reply("00:00:00:00:00:00"), reply()[:20], b""],
)
def test_only_a_usable_address_that_a_host_gives_for_itself_counts(frame):
    advertisement = Ether(src=OWN, dst=LAB.mac) / IPv6(src=BANK.address6, dst=LAB.address6) / ICMPv6ND_NA()
    assert claim_in(reply(), BANK) == claim_in(bytes(advertisement), BANK) == (None, 0x0212_3456_789A)
    assert claim_in(frame, BANK) is claim_in(bytes(advertisement), DESK) is None


def test_learned_flows_change_the_frames_for_that_port_alone():
    model, watch = installed(NETWORK), watching()
    watch.received(1, BANK.port, reply(DESK.mac))
    model.switches["a"].tamper(*(("add", flow) for flow in learned(watch).flows.values()))
    for src, dst in ((LAB, BANK), (DESK, BANK), (LAB, DESK), (BANK, DESK)):
        journey = model.trace(src, between(src.address, dst.address, 46))
        assert (journey.host, journey.fields["eth_dst"].to_bytes(6).hex(":")) == (dst.name, DESK.mac)


def test_a_new_controller_believes_the_switch_and_repairs_what_is_missing():
    watch = watching()
    watch.received(1, BANK.port, reply())
    assert (watch.learned()[1].in_sync, watch.learned()[1].mac(BANK)) == (False, BANK.mac)
    state = learned(watch)
    again = watching(state)
    assert (again.changes(1, 0), again.learned()[1].mac(BANK), again.learned()[1].in_sync) == ([], OWN, True)
    again.observed(1, SwitchState())
    assert learned(again) == state


def test_a_flapping_host_costs_two_batches_a_second():
    watch, batches = watching(), 0
    for n in range(1000):
        watch.received(1, BANK.port, reply(f"02:00:00:00:{n >> 8:02x}:{n & 255:02x}"))
        if watch.changes(1, n / 500):
            watch.answered(1, n / 500, failed=False)
            batches += 1
    assert batches == 4


@pytest.mark.parametrize(
    "network",
    [
        wired("a-b", "x@b"),
        wired("c-d", ""),
        replace(NETWORK, hosts=(replace(BANK, mac=OWN), *NETWORK.hosts[1:])),
    ],
    ids=["the host has left", "other hosts", "the file has the address"],
)
def test_learned_flows_follow_the_file(network):
    watch = watching()
    watch.received(1, BANK.port, reply())
    state = learned(watch)
    watch.follow(network)
    kept = learned(watch, state, now=1)
    assert bool(kept.flows) == any(host.name == "hc" for host in network.hosts)
    assert watch.learned()[1].in_sync


VM, SECOND = "02:00:00:00:00:77", "10.0.0.50"


def delivered_to(state, address):
    model = installed(NETWORK)
    model.switches["a"].tamper(*(("add", flow) for flow in state.flows.values()))
    journey = model.trace(LAB, between(LAB.address, address, 46))
    assert journey.host == "desk" and len(journey.meters) == 1
    return journey.fields["eth_dst"].to_bytes(6).hex(":")


@pytest.mark.parametrize(
    ("desk", "second"), [(DESK.mac, VM), (OWN, VM), (OWN, DESK.mac), (OWN, OWN), (DESK.mac, DESK.mac)]
)
def test_each_machine_behind_a_port_gets_its_own_frames_also_after_a_restart(desk, second):
    watch = watching()
    watch.received(1, DESK.port, reply(second, SECOND))
    watch.received(1, DESK.port, reply(desk, DESK.address))
    state = learned(watch)
    assert (delivered_to(state, DESK.address), delivered_to(state, SECOND)) == (desk, second)
    assert bool(state.flows) == ({desk, second} != {DESK.mac})
    again = watching(state)
    assert (again.changes(1, 0), again.learned()[1].mac(DESK)) == ([], desk)


def test_a_machine_is_forgotten_with_its_address_and_no_other_port_can_claim_it():
    watch = watching()
    watch.received(1, BANK.port, reply(VM, SECOND))
    assert watch.learned()[1].in_sync
    watch.received(1, DESK.port, reply(VM, SECOND))
    state = learned(watch)
    watch.follow(replace(NETWORK, hosts=(BANK, replace(DESK, prefixes=()), *NETWORK.hosts[2:])))
    assert state.flows and not learned(watch, state, now=1).flows


def test_many_addresses_are_asked_for_in_turns_and_the_hosts_own_each_time():
    many = [f"10.1.0.{n}" for n in range(1, 151)]
    watch = watching()
    watch.follow(with_addresses(wired("a-b"), ha=" ".join(["10.0.0.1", *(f"{each}/32" for each in many)])))
    rounds = [[Ether(frame).pdst for _, frame in watch.questions(1, n * ASKING_INTERVAL_S)] for n in range(3)]
    assert all(asked[0] == "10.0.0.1" and len(asked) <= 65 for asked in rounds)
    assert sorted(address for asked in rounds for address in asked[1:]) == sorted(many)
