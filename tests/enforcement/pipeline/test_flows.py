"""Packets traced through the flows of a whole network."""

from collections import Counter
from itertools import permutations

import pytest
from simulator import address, installed, mac, packet
from small_networks import MBPS, chain, wired

from gmanet.allocation import Host, InputError, Link, Proportional, Switch, build_network, make_plan
from gmanet.enforcement import Compiler, Layout, Table
from gmanet.enforcement.pipeline import ARP, LLDP, RELAY_COOKIE, header
from gmanet.enforcement.pipeline.marks import first_source_address
from gmanet.enforcement.pipeline.tables import ADMIT_COOKIE
from gmanet.topologies import load_network


def odd_ports():
    numbers = [6, 7, 62, 63, 510, 511, 65279, 262654, 262655, 2**31]
    links = [Link(f"s{n}", f"s{n + 1}", MBPS, MBPS, port, 3) for n, port in enumerate(numbers)]
    hosts = [
        Host("x", "s0", MBPS, MBPS, 48),
        Host("y", "s10", MBPS, MBPS, 2**30),
        Host("z", "s4", MBPS, MBPS),
    ]
    return build_network([Switch(f"s{n}") for n in range(11)], links, hosts)


NETWORKS = {
    "loops": lambda: load_network("ba:7,2").with_paths(3),
    "parallel links and shared switches": lambda: wired("a-b a-b b-c c-a", "x@a y@a z@b v@c w@c", k=3),
    "long": lambda: chain(43, "x@s1 u@s16 v@s17 w@s27 y@s43"),
    "every length of port code": odd_ports,
}


@pytest.mark.parametrize("layout", [Layout(), Layout(first_table=20, meter_ids=range(1, 60))])
@pytest.mark.parametrize("name", NETWORKS)
def test_each_path_takes_its_route_through_its_one_meter_and_arrives_unchanged(name, layout):
    model = installed(NETWORKS[name](), layout)
    hosts, seen = model.network.host_by_name, set()
    for path in model.config.compiler.plan.paths:
        sent = packet(hosts[path.src], hosts[path.dst], path.dscp)
        journey = model.trace(hosts[path.src], sent)
        [(switch, meter)] = journey.meters
        assert (journey.hops, journey.host, journey.fields) == (path.hops, path.dst, sent)
        assert (switch, *meter[1:]) == (path.switches[0], path.meter_kbps, path.burst_kbit)
        assert meter.id in layout.meter_ids
        assert set(journey.queues) == {1}
        seen.add((switch, meter.id))
    assert (
        len(seen)
        == len(model.config.compiler.plan.paths)
        == sum(len(s.meters) for s in model.switches.values())
    )


@pytest.mark.parametrize("name", NETWORKS)
def test_best_effort_follows_the_first_path_and_loses_a_guaranteed_mark(name):
    model = installed(NETWORKS[name]())
    hosts = model.network.host_by_name
    for path in (path for path in model.config.compiler.plan.paths if path.rank == 0):
        for dscp, arrives_as in ((0, 0), (10, 10), (model.network.paths.dscp[-1], 0)):
            journey = model.trace(hosts[path.src], packet(hosts[path.src], hosts[path.dst], dscp))
            assert (journey.hops, journey.meters, set(journey.queues)) == (path.hops, [], {0})
            assert journey.fields == packet(hosts[path.src], hosts[path.dst], arrives_as)


@pytest.mark.parametrize(
    "network",
    [
        wired("a-b b-c", policies={"b": Proportional(no_transit=(("a", "c"),))}),
        wired("a-b b-c", pairs=(("ha", "hb"),)),
        wired("a-b b-c", capacity=900),
    ],
    ids=["forbidden by policy", "not a guaranteed pair", "too small for a meter"],
)
def test_hosts_without_a_guarantee_still_reach_each_other_as_best_effort(network):
    a, _, c = network.hosts
    journey = installed(network).trace(a, packet(a, c, 46))
    assert (journey.host, journey.meters, set(journey.queues), journey.fields["ip_dscp"]) == (
        "hc",
        [],
        {0},
        0,
    )


def test_separate_components_have_no_route():
    network = wired("a-b c-d")
    assert installed(network).trace(network.hosts[0], packet(*network.hosts[::2])).hops == ()


def test_without_meters_the_flows_are_the_same_but_for_the_meter_and_the_mark():
    def unmarked(switch):
        return {flow for flow in switch.flows.values() if flow.cookie < ADMIT_COOKIE}

    metered, bare = installed(wired("a-b b-c c-a")), installed(wired("a-b b-c c-a"), Layout(meters=False))
    for name, switch in bare.switches.items():
        assert not switch.meters
        assert unmarked(switch) == {flow._replace(meter=0) for flow in unmarked(metered.switches[name])}


def test_forged_fields_gain_nothing():
    model = installed(wired("a-b b-c", "x@a y@a z@c"))
    x, y, z = model.network.hosts
    honest = model.trace(x, packet(x, z, 46))
    route = header.route_address([hop.out_port for hop in honest.hops], guaranteed=True)
    forged = {"eth_dst": route, "eth_src": first_source_address(model.supervisor.rollout.target.stamp)}
    assert model.trace(x, packet(x, z, 46, **forged)) == honest
    assert model.trace(x, packet(x, z, 0, **forged)) == model.trace(x, packet(x, z, 0))
    for fields in ({"ipv4_src": address(y)}, {"vlan_vid": 0x1005}, {"eth_type": LLDP}, {"eth_type": 0x86DD}):
        assert model.trace(x, packet(x, z, 46, **forged, **fields)).hops == ()


def test_the_switch_answers_arp_for_known_hosts_only():
    model = installed(wired("a-b b-c c-a"))
    ask = {"eth_type": ARP, "vlan_vid": 0, "eth_dst": 2**48 - 1, "arp_op": 1}
    for me, other in permutations(model.network.hosts, 2):
        journey = model.trace(me, ask | {"arp_spa": address(me), "arp_tpa": address(other)})
        assert (journey.host, len(journey.hops)) == (me.name, 1)
        assert journey.fields == ask | {
            **{"eth_src": mac(other), "arp_sha": mac(other), "arp_spa": address(other), "arp_op": 2},
            **{"eth_dst": mac(me), "arp_tha": mac(me), "arp_tpa": address(me)},
        }
        assert model.trace(me, ask | {"arp_spa": address(me), "arp_tpa": 1}).hops == ()
        assert model.trace(me, ask | {"arp_spa": address(me), "arp_tpa": address(me)}).hops == ()
        assert model.trace(me, ask | {"arp_spa": address(other), "arp_tpa": address(me)}).hops == ()


def foundations(network):
    return [switch.foundation for switch in Compiler(make_plan(network), Layout()).target().switches.values()]


def test_only_ingress_flows_depend_on_the_paths():
    network = load_network("ba:12,2")
    assert foundations(network) == foundations(network.with_paths(3))


@pytest.mark.parametrize(("length", "relays"), [(16, 0), (17, 1), (26, 1), (27, 2), (43, 3)])
def test_only_a_route_that_is_too_long_for_one_header_has_relay_flows(length, relays):
    cookies = Counter(flow.cookie for flows in foundations(chain(length)) for flow in flows.values())
    assert cookies[RELAY_COOKIE] == relays * 4  # Two directions, two classes.


def test_routes_whose_labels_collide_are_kept_apart(monkeypatch):
    monkeypatch.setattr(header, "LABELS", 4)
    line = " ".join(f"s{n}-s{n + 1}" for n in range(1, 18))
    model = installed(wired(f"{line} s17-s18 s17-s18 s17-s18", "x@s1 y@s18", k=4))
    x, y = model.network.hosts
    for path in model.config.compiler.plan.paths[:4]:
        assert model.trace(x, packet(x, y, path.dscp)).hops == path.hops


def test_more_ports_leave_the_transit_flows_of_the_old_ones_alone():
    def transit(leaves):
        flows = foundations(wired(" ".join(f"hub-s{n}" for n in range(leaves))))[0].values()
        return {flow for flow in flows if flow.table == Table.TRANSIT}

    assert transit(2) < transit(3) < transit(9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"first_table": 249}, "first table must be 0 to 248"),
        ({"meter_ids": range(10)}, "rising range within 1-"),
        ({"meter_ids": range(9, 3)}, "rising range within 1-"),
    ],
)
def test_an_impossible_layout_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        Layout(**options)
