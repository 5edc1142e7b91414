"""A domain's rules, on simulated switches."""

import random
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from ipaddress import ip_network

import pytest
from domain_claims import lie
from simulator import between, mac
from simulator.packets import pack
from wired_domain import WiredDomain

from gmanet import Host, Link, PathOptions, Service, Switch, build_network, load_network, make_plan
from gmanet.devices.address import Address
from gmanet.domains import Announcement, Domain, Neighbour, Offer, Quote, Simulation, encode, split
from gmanet.enforcement import Compiler, Layout
from gmanet.enforcement.borders import BorderCompiler
from gmanet.enforcement.pipeline import ARP, Cause, header
from gmanet.enforcement.pipeline.admission import refusal_of
from gmanet.enforcement.pipeline.tables import OUTSIDE_MAC

MBPS, ASNS = 10**6, {"west": 1, "east": 2}


def transit(length=2, prefixes=("10.1.0.0/16",), **east):
    """West and the bank on the first switch of a line, and east on the last."""
    names = [f"s{n}" for n in range(length)]
    hosts = [
        Host("bank", "s0", 12 * MBPS, 12 * MBPS, address="10.1.0.1", prefixes=prefixes),
        Host("west", "s0", 12 * MBPS, 12 * MBPS),
        Host("east", names[-1], 12 * MBPS, 12 * MBPS),
    ]
    links = [Link(names[n], names[n + 1], 12 * MBPS, 12 * MBPS) for n in range(length - 1)]
    network = build_network(
        list(map(Switch, names)), links, hosts, PathOptions(traffic=(Service("udp", 53),))
    )
    own, *peers = (Address(f"127.0.0.{n}", 1179) for n in (1, 2, 3))
    neighbours = [Neighbour("west", 1, peer=peers[0]), Neighbour("east", 2, peer=peers[1], **east)]
    return Domain(100, network, neighbours, "192.0.2.1", own)


def offered(name, prefix, route_id=None, mbps=3, share=0.25):
    quote = Quote(Offer(Fraction(mbps * MBPS), Fraction(share)), route_id or 0, 100)
    return Announcement(ip_network(prefix), (ASNS[name],), encode(ASNS[name], quote) if route_id else ())


class ModelDomain(WiredDomain):
    def hear(self, neighbour, *updates):
        self.say(neighbour, *updates)
        return self.run(3)

    def sent(self, entry, source, target, dscp=46, **fields):
        return self.trace(self.network.host_by_name[entry], between(source, target, dscp, **fields))


def learned(*updates, domain=None):
    model = ModelDomain(domain or transit())
    model.up("west")
    model.up("east")
    assert model.hear("east", *updates).in_sync
    return model


def rates(journey):
    return [meter.rate_kbps for _, meter in journey.meters]


@pytest.mark.parametrize("length", [1, 2, 20])
def test_all_senders_and_prefixes_of_a_route_share_one_meter_and_leave_as_plain_ip(length):
    prefixes = "10.2.0.0/16", "2001:db8::/32"
    model = learned(
        *(offered("east", p, 1) for p in prefixes), offered("east", "10.3.0.0/16", 2), domain=transit(length)
    )
    ends = (
        ("10.7.0.1", "10.2.0.1"),
        ("172.16.0.9", "10.2.9.9"),
        ("fd00::1", "2001:db8::1"),
        ("10.7.0.1", "10.3.0.1"),
    )
    journeys = [model.sent("west", *pair) for pair in ends]
    for journey in journeys:
        assert (journey.host, rates(journey), journey.queues) == ("east", [1500], [1] * length)
        assert journey.fields["eth_dst"] == mac(model.network.host_by_name["east"])
        assert journey.fields["eth_src"] & header.ANY_CURSOR[1] != header.ANY_CURSOR[0]
        assert (journey.fields["ip_dscp"], "dec_ttl" in journey.fields) == (46, True)
    assert journeys[0].meters == journeys[1].meters == journeys[2].meters != journeys[3].meters


def test_the_longest_match_decides_even_where_it_has_no_offer():
    model = learned(offered("east", "0.0.0.0/0", 1), offered("east", "10.2.0.0/16"))
    model.hear("west", offered("west", "10.3.0.0/16", 1))
    found = {
        to: model.sent("bank", "10.1.0.1", to)
        for to in ("8.8.8.8", "10.2.0.1", "10.3.0.1", "10.1.2.3", "224.0.0.1")
    }
    assert {to: (each.host, bool(each.meters)) for to, each in found.items()} == {
        "8.8.8.8": ("east", True),
        "10.2.0.1": ("east", False),
        "10.3.0.1": ("west", True),
        "10.1.2.3": (None, False),
        "224.0.0.1": (None, False),
    }
    assert (found["10.2.0.1"].fields["ip_dscp"], found["10.2.0.1"].queues) == (0, [0, 0])


def test_nothing_that_arrives_is_trusted():
    model = learned(offered("east", "10.2.0.0/16", 1))
    routed = {"eth_src": header.cursor_address(0), "eth_dst": header.route_address([1], guaranteed=True)}
    forged = model.sent("west", "10.7.0.1", "10.2.0.1", **routed)
    assert (forged.host, rates(forged)) == ("east", [1500])
    named = model.sent("west", "10.7.0.1", "10.2.0.1", 0, ip_proto=17, udp_src=9, udp_dst=53)
    assert (named.host, named.queues, named.fields["ip_dscp"]) == ("east", [0, 0], 0)
    for source, target, fields, cause in (
        ("10.1.5.5", "10.2.0.1", {}, Cause.SOURCE),
        ("127.0.0.1", "10.2.0.1", {}, Cause.SOURCE),
        ("10.7.0.1", "10.9.0.1", routed, Cause.DESTINATION),
        ("10.7.0.1", "10.2.0.1", {"vlan_vid": 0x1001}, Cause.VLAN),
        ("10.7.0.1", "10.2.0.1", {"eth_type": ARP, "arp_op": 1}, Cause.SOURCE),
    ):
        refused = model.sent("west", source, target, **fields)
        assert (refused.host, refused.seen_by_controller, refusal_of(refused.cookie)) == (
            None,
            False,
            (2, cause),
        )


def test_an_own_default_route_takes_what_is_not_learned_and_a_part_can_be_given_away():
    domain = transit(prefixes=("0.0.0.0/0", "10.1.0.0/16"), accept=("0.0.0.0/0", "10.1.9.0/24"))
    model = learned(offered("east", "10.2.0.0/16", 1), offered("east", "10.1.9.0/24", 1), domain=domain)
    reached = [
        model.sent("west", "10.7.0.1", to).host for to in ("8.8.8.8", "10.2.0.1", "10.1.9.1", "10.1.8.1")
    ]
    assert reached == ["bank", "east", "east", "bank"]
    assert [model.sent("east", source, "10.1.0.1").host for source in ("10.1.9.1", "10.1.8.1")] == [
        "bank",
        None,
    ]
    assert model.sent("bank", "10.1.9.1", "10.2.0.1").host is None


@pytest.mark.parametrize(
    ("asked", "is_answered"), [("192.0.2.1", True), ("10.2.0.7", True), ("10.3.0.1", False)]
)
def test_hosts_are_answered_for_the_router_id_and_for_learned_addresses(asked, is_answered):
    model = learned(offered("east", "10.2.0.7/32"), offered("east", "10.3.0.0/16"))
    bank, number = model.network.host_by_name["bank"], int(ip_network(asked).network_address)
    question = {
        "eth_type": ARP,
        "vlan_vid": 0,
        "eth_src": mac(bank),
        "arp_op": 1,
        "arp_spa": 0x0A010001,
        "arp_tpa": number,
    }
    answer = model.trace(bank, question)
    assert (answer.host == "bank" and answer.fields["arp_sha"] == OUTSIDE_MAC) == is_answered


def test_rules_do_not_grow_with_the_senders_behind_the_borders():
    def rules_in_the_middle(senders):
        """The middle domain accepts only the sink's prefix, so that the routes stay the same."""
        hosts = [Host(f"h{n}", "a", MBPS, MBPS) for n in range(senders)] + [
            Host("sink", "c", MBPS, MBPS, address="10.9.0.1")
        ]
        links = [Link("a", "b", MBPS, MBPS), Link("b", "c", MBPS, MBPS)]
        parts = split(build_network(list(map(Switch, "abc")), links, hosts))
        only_the_sink = [replace(each, accept=("10.9.0.1/32",)) for each in parts.domains["b"].neighbours]
        middle = replace(parts.domains["b"], neighbours=only_the_sink)
        simulation = Simulation(parts._replace(domains={**parts.domains, "b": middle}))
        assert simulation.settle()
        assert sum(meter.exit == "as65002" for meter in simulation.routers["a"].meters()) == senders
        routes = {entry: simulation.routers["b"].routes(entry) for entry in middle.neighbour_by_name}
        target = BorderCompiler(Layout()).target(
            Compiler(make_plan(middle.network), Layout()).target(), middle, routes
        )
        [switch] = target.switches.values()
        return (
            len(switch.foundation),
            len(switch.ingress),
            sum(bool(each.meter_kbps) for each in switch.ingress.values()),
        )

    assert rules_in_the_middle(1) == rules_in_the_middle(30)
    assert rules_in_the_middle(1)[2] == 1


def test_every_route_follows_the_way_that_its_offer_was_made_for_through_failures():
    simulation = Simulation(parts := split(load_network("ba:16,2"), 2))
    domain, router, checked = parts.domains["d1"], simulation.routers["d1"], 0
    assert simulation.settle()
    compiler = Compiler(make_plan(domain.network), Layout())
    for down in ((), (0,), (1, 2), (0, 3, 5)):
        router.follow(domain, down)
        routes = {entry: router.routes(entry) for entry in domain.network.host_by_name}
        target = BorderCompiler(Layout()).target(compiler.target(down), domain, routes)
        flows = (
            each for switch in target.switches.values() for each in switch.ingress.values() if each.meter_kbps
        )
        wanted = Counter((meter.hops, meter.meter_kbps, meter.burst_kbit) for meter in router.meters())
        assert Counter((each.hops, each.meter_kbps, each.burst_kbit) for each in flows) == wanted
        checked += len(wanted)
    assert checked > 100


@pytest.mark.parametrize("seed", range(4))
def test_no_change_of_offers_over_allocates_a_way_even_halfway_through_a_batch(seed):
    rng, model = random.Random(seed), learned()
    prefixes, most = [ip_network(f"198.51.{n}.0/24") for n in range(6)], 0

    def note_what_west_may_send():
        nonlocal most
        switch, west = model.switches["s0"], model.network.host_by_name["west"].port
        packets = (
            between("10.7.0.1", prefix[1], 46, in_port=west)
            for prefix in (*prefixes, ip_network("10.1.0.0/16"))
        )
        used = {
            meter
            for each in packets
            for outcome in switch.tables.outcomes(pack(each))
            for meter in outcome.meters
        }
        most = max(most, sum(switch.meters[each].rate_kbps for each in used))

    model.after_change = note_what_west_may_send
    for _ in range(25):
        model.say("east", *(lie(2, prefixes, rng) for _ in range(3)))
        model.run(0.25 * rng.randrange(1, 9))
    # 6 Mbps lead to east, and as much to the bank.
    assert 11_000 < most <= 12_000
