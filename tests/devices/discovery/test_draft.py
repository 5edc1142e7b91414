"""From what ports have heard to a network, and to what differs from a file."""

import json
import shlex
import sys
from dataclasses import replace

import pytest
from click.testing import CliRunner
from scapy.contrib.lldp import LLDPDU, LLDPDUPortID, LLDPDUTimeToLive
from scapy.layers.inet import IP
from scapy.layers.inet6 import ICMPv6ND_NS, IPv6
from scapy.layers.l2 import ARP, Ether

from gmanet import __version__, load_network
from gmanet.cli.main import main
from gmanet.devices.discovery.differences import differences
from gmanet.devices.discovery.draft import draft_network
from gmanet.devices.discovery.listening import label_in, probe_frame, sender_of
from gmanet.devices.discovery.survey import Probe, Sighting, Survey, SurveyedBridge, SurveyedPort

MAC, OTHER = "02:00:00:00:00:0a", "02:00:00:00:00:0b"


def machine(name, dpid, heard="", sightings=(), **port):
    """The bridge br0, with eth1 to eth3. `heard` is such as "eth1<b/eth2"; ">" is a probe passed on."""
    ports = [SurveyedPort("br0", f"eth{n}", n, "", 1500, 10**9)._replace(**port) for n in (1, 2, 3)]
    probes = [Probe(each[:4], each[5:], each[4] == ">") for each in heard.split()]
    return Survey(name, name, (SurveyedBridge("br0", dpid),), tuple(ports), tuple(probes), tuple(sightings))


def links(*surveys):
    return [(k.a[0], k.a_port, k.b[0], k.b_port) for k in draft_network(surveys).network.links]


def remarks(draft):
    return " ".join(remark for each in draft.remarks.values() for remark in each)


PAIR = (
    machine("a", 1, "eth1<b/eth2", [Sighting("eth2", MAC, "10.1.0.1", True)]),
    machine("b", 2, "eth2<a/eth1"),
)


def test_a_probe_is_lldp_that_leaves_no_record_and_senders_are_read():
    frame = probe_frame("token/eth1", bytes(6))
    parsed = LLDPDU(frame[14:])
    assert (parsed[LLDPDUPortID].id, parsed[LLDPDUTimeToLive].ttl) == (b"token/eth1", 0)
    assert (label_in(frame), label_in(frame.replace(b"gmanet", b"others"))) == ("token/eth1", None)
    ethernet = Ether(src=MAC, dst=OTHER)
    for packet, address, claimed in (
        (ARP(psrc="10.0.0.7", hwsrc=MAC), "10.0.0.7", True),
        (IP(src="10.0.0.7", dst="10.0.0.8"), "10.0.0.7", False),
        (IPv6(src="fd00::7", dst="fd00::8") / ICMPv6ND_NS(), "fd00::7", True),
    ):
        assert sender_of(bytes(ethernet / packet)) == (MAC, address, claimed)
        assert sender_of(bytes(ethernet / packet)[:29]) is None


def test_a_probe_that_a_bridge_passes_on_makes_no_cable():
    a, c = machine("a", 1, "eth1<b/eth1 eth1<c/eth1"), machine("c", 3, "eth1<b/eth2 eth1<a/eth1")
    b = machine("b", 2, "eth1<a/eth1 eth2>a/eth1 eth2<c/eth1 eth1>c/eth1")
    assert links(a, b, c) == [("a", 1, "b", 1), ("b", 2, "c", 1)]


@pytest.mark.parametrize(
    ("a", "b", "remark"),
    [
        ("eth1<b/eth1 eth1<b/eth2", "", "shares a segment with eth1 of b-br0, eth2 of b-br0"),
        ("eth1<a/eth2", "", "eth1 is left out: it loops back to eth2"),
        ("eth1<elsewhere/eth1", "", "a switch that was not asked"),
    ],
)
def test_what_is_no_link_gets_a_remark(a, b, remark):
    draft = draft_network([machine("a", 1, a), machine("b", 2, b)])
    assert not draft.network.links and remark in remarks(draft)


def test_bridges_of_one_name_or_dpid_are_told_apart():
    draft = draft_network([machine("a", 7), machine("b", 7)])
    assert [(s.name, s.device, s.dpid) for s in draft.network.switches] == [
        ("a-br0", "br0", 7),
        ("b-br0", "br0", 2),
    ]
    assert "its dpid is 0x7, which is 0 or taken" in remarks(draft)


@pytest.mark.parametrize(
    ("port", "capacities", "guessed"),
    [
        ({"line_bps": 10**8}, (95 * 10**6, 95 * 10**6), False),
        ({"shaped_bps": 10**6}, (10**6, 950 * 10**6), False),
        ({"line_bps": 10**10, "virtual": True}, (950 * 10**6, 950 * 10**6), True),
    ],
)
def test_capacities_stay_below_both_lines_and_the_shaper(port, capacities, guessed):
    draft = draft_network([machine("a", 1, "eth1<b/eth2", **port), PAIR[1]])
    assert (draft.network.links[0].ab_bps, draft.network.links[0].ba_bps) == capacities
    assert ("is made up: the cable is virtual" in remarks(draft)) == guessed


@pytest.mark.parametrize(
    ("seen", "expected", "remark"),
    [
        (
            [
                (OTHER, "10.1.0.1", True),
                (MAC, "10.1.0.2", True),
                (MAC, "fd00::2", True),
                (OTHER, "fe80::1", True),
            ],
            ("10.1.0.2", MAC, "fd00::2", ("10.1.0.1/32",)),
            "",
        ),
        (
            [(MAC, "8.8.8.8", False, 900), (MAC, "10.1.0.254", True)],
            ("10.1.0.254", MAC, "", ()),
            "8.8.8.8 also sent here. If this is a router",
        ),
        ([(MAC, "0.0.0.0", True), (MAC, "10.1.0.9", False)], ("10.1.0.9", MAC, "", ()), "but not in ARP"),
    ],
    ids=["machines", "router", "no claim"],
)
def test_a_hosts_addresses(seen, expected, remark):
    draft = draft_network([machine("a", 1, sightings=[Sighting("eth1", *each) for each in seen])])
    host = draft.network.hosts[0]
    assert (host.address, host.mac, host.address6, host.prefixes) == expected
    assert remark in "".join(draft.remarks["hosts", 0]) and bool(remark) == bool(draft.remarks["hosts", 0])


def test_an_address_goes_to_the_first_port_that_claims_it():
    seen = [Sighting(f"eth{n}", MAC, "10.1.0.1", claimed=n > 1) for n in (1, 2, 3)]
    draft = draft_network([machine("a", 1, sightings=seen)])
    assert [host.address == "10.1.0.1" for host in draft.network.hosts] == [False, True, False]
    assert "10.1.0.1 also sent here, but is an earlier host's" in remarks(draft)


@pytest.mark.parametrize(
    ("now", "difference"),
    [
        ((PAIR[0], machine("b", 9, "eth2<a/eth1")), "b-br0: the dpid is 0x9, and the file says 0x2"),
        ((machine("a", 1), machine("b", 2)), "a-br0 port 1: no probe crossed it"),
        (
            (machine("a", 1, "eth1<b/eth3"), machine("b", 2)),
            "leads to b-br0 port 3, and the file says b-br0 port 2",
        ),
        ((PAIR[0],), "b-br0: no bridge was found"),
        ((*PAIR, machine("c", 3)), "the bridge c-br0, with dpid 0x3, is not in the file"),
        ((PAIR[0], machine("b", 2, obstacle="down")), "b-br0 port 2: it is missing or down"),
        ((PAIR[0], machine("b", 2, line_bps=10**8)), "the line runs at 100 Mbps, and the file says 950 Mbps"),
        (
            (replace(PAIR[0], sightings=(Sighting("eth2", MAC, "10.2.0.1", True),)), PAIR[1]),
            "10.2.0.1 sends there",
        ),
    ],
)
def test_differences(now, difference):
    network = draft_network(PAIR).network
    assert not list(differences(network, draft_network(PAIR)))
    assert difference in "\n".join(differences(network, draft_network(now)))


def answering(survey, version=__version__):
    """A command that plays a machine."""
    lines = f"Welcome\ngmanet {version} is listening for probes"
    code = f"print({lines!r}, flush=True); input(); print({json.dumps(survey and survey.to_json())!r})"
    return f"--on={shlex.join([sys.executable, '-c', code])}"


def test_the_file_of_two_machines_opens_and_names_the_devices_for_bridge(tmp_path):
    file = str(tmp_path / "network.yaml")
    odd = replace(PAIR[1], ports=(*PAIR[1].ports, SurveyedPort("br0", "x\nlinks: 1", 9, "it is odd")))
    assert (
        CliRunner().invoke(main, ["discover", answering(PAIR[0]), answering(odd), "-o", file]).exit_code == 0
    )
    assert load_network(file) == draft_network(PAIR).network
    script = CliRunner().invoke(main, ["bridge", file, "b-br0", "--port=3=eth7"]).stdout
    assert all(f"add-port br0 {device} " in script for device in ("eth1", "eth2", "eth7"))


@pytest.mark.parametrize(
    ("option", "code", "complaint"),
    [
        ("--on=false", 3, "did not get as far as listening"),
        (answering(PAIR[0], "9.9"), 3, f"It must start gmanet {__version__}"),
        (answering(None), 3, "ended without its findings"),
        ("--on=/nowhere/gmanet", 2, "cannot be run: No such file"),
        ("--on=ssh 'alpha", 2, "cannot be run: No closing quotation"),
        ("--bridge=br1", 2, "there is no bridge 'br1'"),
        ("--bridge=br0; ls", 2, "is no name for a device"),
    ],
    ids=range(7),
)
def test_a_machine_that_fails_is_named_and_nothing_is_written(tmp_path, option, code, complaint):
    result = CliRunner().invoke(
        main, ["discover", answering(PAIR[1]), option, "-o", str(tmp_path / "n.yaml")]
    )
    assert (result.exit_code, list(tmp_path.iterdir())) == (code, [])
    assert complaint in result.stderr
