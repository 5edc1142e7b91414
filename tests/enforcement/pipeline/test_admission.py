"""Prefixes, IPv6 and named ports, traced through the switches and held against a plain longest match."""

import random
from dataclasses import replace
from ipaddress import ip_address, ip_network
from itertools import product

import pytest
from simulator import between, installed
from small_networks import offices, wired, with_addresses

from gmanet.allocation import Service
from gmanet.enforcement import Meter
from gmanet.enforcement.pipeline import ARP, KIND_MASK, LLDP, REFUSAL_COOKIE, Cause
from gmanet.enforcement.pipeline.admission import refusal_of

ADDRESSES = [
    "10.0.0.1",
    "10.0.0.2",
    "10.0.0.3",
    "10.0.0.50",
    "10.0.0.254",
    "10.1.1.1",
    "10.1.2.1",
    "10.1.2.200",
    "10.1.3.1",
    "198.51.100.7",
    "0.0.0.0",
    "127.0.0.1",
    "224.0.0.5",
    "255.255.255.255",
    "2001:db8::1",
    "2001:db8::3",
    "2001:db8::50",
    "2001:db8:1::9",
    "2001:db8:1:2::9",
    "2001:db8:9::9",
    "::",
    "fe80::1",
    "ff02::1",
]
TCP, UDP = {"ip_proto": 6}, {"ip_proto": 17}


def owner(network, text):
    address = ip_address(text)
    special = address.is_multicast or address.is_loopback or address.is_unspecified or address.is_link_local
    holding = [
        (ip_network(prefix).prefixlen, host.name)
        for host in network.hosts
        for prefix in (host.address, host.address6, *host.prefixes)
        if prefix and address in ip_network(prefix)
    ]
    return max(holding)[1] if holding and not special and text != "255.255.255.255" else None


def refused(journey):
    assert journey.hops == ()
    assert journey.cookie & KIND_MASK == REFUSAL_COOKIE
    return refusal_of(journey.cookie)


def check_every_pair_of_addresses(model):
    network, meters = model.network, {}
    paths = {(p.src, p.dst, p.dscp): p for p in model.plan.paths if p.meter_kbps}
    owners = {text: owner(network, text) for text in ADDRESSES}
    for src, source, destination, dscp in product(network.hosts, ADDRESSES, ADDRESSES, (0, 46, 47)):
        if (":" in source) != (":" in destination) or (owners[source] != src.name and dscp):
            continue
        journey, dst = model.trace(src, between(source, destination, dscp)), owners[destination]
        if ":" in source and not src.address6:
            assert refused(journey) == (src.port, Cause.PROTOCOL)
        elif ip_address(destination).is_multicast or destination == "255.255.255.255":
            assert refused(journey) in ((src.port, Cause.MULTICAST), (src.port, Cause.SOURCE))
        elif owners[source] != src.name:
            assert refused(journey) == (src.port, Cause.SOURCE)
        elif dst in (None, src.name):
            assert refused(journey) == (src.port, Cause.DESTINATION)
        elif path := paths.get((src.name, dst, dscp)):
            assert (journey.hops, set(journey.queues), journey.fields["ip_dscp"]) == (path.hops, {1}, dscp)
            [meter] = journey.meters
            assert meters.setdefault(path, meter) == meter, "one path has two meters"
            assert meter[1][1:] == (path.meter_kbps, path.burst_kbit)
        else:
            assert (journey.host, journey.meters, set(journey.queues)) == (dst, [], {0})
            assert journey.fields["ip_dscp"] == 0
    assert len(set(meters.values())) == len(paths) == sum(len(s.meters) for s in model.switches.values())


LINE = " ".join(f"s{n}-s{n + 1}" for n in range(1, 18))
NETWORKS = {
    "two paths a pair": lambda: offices(k=2),
    "a guarantee to the default route alone": lambda: offices(pairs=(("bank", "uplink"), ("lab", "bank"))),
    "relays": lambda: offices(LINE, "bank@s1 desk@s1 lab@s18 uplink@s18"),
}


@pytest.mark.parametrize("name", NETWORKS)
def test_packets_go_by_longest_match_through_one_meter_a_path_or_are_counted(name):
    check_every_pair_of_addresses(installed(NETWORKS[name]()))


def test_prefixes_that_come_go_and_move_change_no_meter():
    rng, base = random.Random(1), wired("a-b b-c", "x@a y@a z@c")
    spare = [
        "0.0.0.0/0",
        "10.1.0.0/16",
        "10.1.2.0/24",
        "10.1.2.128/25",
        "10.0.0.50/32",
        "::/0",
        "2001:db8:1::/48",
    ]
    model = installed(base)
    for _ in range(6):
        given = {"x": ["10.0.0.1 2001:db8::1"], "y": ["10.0.0.2"], "z": ["10.0.0.3 2001:db8::3"]}
        for prefix in rng.sample(spare, 5):
            given[rng.choice("xz" if ":" in prefix else "xyz")].append(prefix)
        model.reload(with_addresses(base, **{k: " ".join(v) for k, v in given.items()}))
        assert not [rule for _, (_, rule) in model.settle() if isinstance(rule, Meter)]
        assert model.in_sync
        check_every_pair_of_addresses(model)
        model.restart()
        assert model.settle() == []


def test_a_failover_moves_all_prefixes_of_a_path_and_a_lost_flow_is_put_back():
    model = installed(offices())
    model.set_down({2})
    model.settle()
    check_every_pair_of_addresses(model)
    switch = model.switches["a"]
    lost = next(flow for flow in reversed(switch.flows.values()) if flow.meter)
    switch.tamper(("remove", lost))
    model.reconnect("a")
    assert model.settle() == [("a", ("add", lost))]
    assert model.in_sync


@pytest.mark.parametrize(
    ("source", "destination"), [("10.1.1.1", "10.1.2.1"), ("2001:db8::1", "2001:db8::3")]
)
def test_named_ports_take_the_first_path_in_both_directions_unless_marked_for_another(source, destination):
    model = installed(offices(k=2, traffic=(Service("tcp", 5432), Service("udp", 5060))))
    bank = model.network.host_by_name["bank"]

    def sent(dscp=0, source=source, **fields):
        journey = model.trace(bank, between(source, destination, dscp, **fields))
        return journey.host, journey.meters, journey.fields["ip_dscp"]

    first, second, plain = sent(46), sent(47), sent()
    assert first[1] != second[1] != plain[1] == []
    for named in (
        TCP | {"tcp_src": 40_000, "tcp_dst": 5432},
        TCP | {"tcp_src": 5432, "tcp_dst": 40_000},
        UDP | {"udp_src": 5060, "udp_dst": 5060},
    ):
        assert [sent(dscp, **named) for dscp in (0, 10, 46, 47)] == [first, first, first, second]
        assert sent(source=destination, **named)[0] is None
    assert sent(**UDP, udp_src=5432, udp_dst=5432) == sent(**TCP, tcp_src=0, tcp_dst=0) == plain


def test_other_frames_are_counted_by_their_cause():
    model = installed(offices())
    bank = model.network.host_by_name["bank"]
    honest = between("10.0.0.1", "10.0.0.3")
    asks = {"eth_type": ARP, "vlan_vid": 0, "arp_op": 1, "arp_spa": honest["ipv4_src"], "arp_tpa": 7}
    for fields, cause in (
        (honest | {"vlan_vid": 0x1005}, Cause.VLAN),
        ({"eth_type": LLDP, "vlan_vid": 0}, Cause.PROTOCOL),
        (between("0.0.0.0", "255.255.255.255"), Cause.MULTICAST),
        (between("10.0.0.1", "224.0.0.5"), Cause.MULTICAST),
        (between("fe80::1", "ff02::2"), Cause.MULTICAST),
        (asks, Cause.NEIGHBOUR),
        (asks | {"arp_spa": honest["ipv4_dst"]}, Cause.SOURCE),
    ):
        assert refused(model.trace(bank, fields)) == (bank.port, cause)


def test_a_network_that_names_no_traffic_has_no_flow_on_ports():
    named = offices(traffic=(Service("udp", 9),))
    for network, expected in ((named, True), (replace(named, paths=replace(named.paths, traffic=())), False)):
        fields = {
            name for s in installed(network).switches.values() for key in s.flows for name, _, _ in key[2]
        }
        assert ("udp_dst" in fields) == expected
