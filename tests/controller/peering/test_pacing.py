"""What a border's pacer and a domain's buffers make of the offers."""

from dataclasses import replace
from ipaddress import ip_network

import pytest
from one_domain import ASNS, FAR, domain, offered
from wired_domain import triangle

from gmanet import make_plan
from gmanet.controller.peering.pacing import border_sender, host_sender
from gmanet.devices.host.pacer import address_ranges
from gmanet.devices.host.sender import Sender
from gmanet.domains import Announcement, Grace, decode, encode


def learned(*updates, **west):
    grace = Grace(domain(**west), 0)
    for name in ASNS:
        grace.router.connected(name)
    grace.router.receive("west", updates)
    grace.refresh(0, at_once=True)
    return grace, make_plan(grace.domain.network), grace.domain.network.host_by_name


def test_a_border_is_paced_to_the_offer_and_holds_the_bursts_that_feed_it():
    grace, plan, ports = learned(offered("west", FAR))
    sender = border_sender(grace, plan, ports["west"], metered=True)
    [paced] = sender.classes
    assert (paced.prefixes, paced.rate_bps, paced.burst_bytes) == ((FAR,), 3_000_000, 12_500)
    feeding = [meter for meter in grace.router.meters() if meter.exit == "west"]
    assert len(feeding) == 3 and paced.queue_bytes > sum(125 * meter.burst_kbit for meter in feeding)
    assert Sender.from_json(sender.to_json()) == sender
    assert not border_sender(grace, plan, ports["west"], metered=False).classes


@pytest.mark.parametrize(("burst_kbit", "burst_bytes"), [(0, 1514), (2**32 - 1, 15_003_125)])
def test_absurd_offers_give_a_class_that_linux_takes(burst_kbit, burst_bytes):
    quote = decode(1, offered("west", FAR, mbps=10**20).communities)._replace(burst_kbit=burst_kbit)
    grace, plan, ports = learned(Announcement(FAR, (1,), encode(1, quote)))
    [paced] = border_sender(grace, plan, ports["west"], metered=True).classes
    assert (paced.rate_bps, paced.burst_bytes) == (12_000_000, burst_bytes)


def test_no_two_classes_claim_one_address():
    inner, plain = FAR.subnets()
    grace, plan, ports = learned(
        offered("west", ip_network("0.0.0.0/0")),
        offered("west", inner, route_id=2),
        Announcement(plain, (1,)),
    )
    for sender in (
        border_sender(grace, plan, ports["west"], metered=True),
        host_sender(grace, plan, ports["bank"]),
    ):
        ranges = [each for paced in sender.classes for each in address_ranges([paced], 4)]
        claims = [sum(first <= int(each[1]) <= last for first, last in ranges) for each in (inner, plain)]
        assert (len(sender.classes), claims) == (2, [1, 0])


def test_a_ports_buffer_holds_the_bursts_of_as_many_routes_as_may_come():
    many = [offered("west", p, share=2**-8, route_id=n) for n, p in enumerate(FAR.subnets(8))]
    grace, plan, ports = learned(*many, max_prefixes=256)
    bursts = [125 * meter.burst_kbit for meter in grace.router.meters() if meter.exit == "west"]
    [link] = (link for link in plan.links if link.outlet == ("s", ports["west"].port))
    assert len(bursts) == 3 * 256 and link.border and link.proven
    assert sum(bursts) < link.buffer_bytes < 1.2 * sum(bursts)


def test_the_plan_alone_gives_a_host_no_class_towards_a_border():
    whole = triangle()
    plan = make_plan(replace(whole, neighbours=whole.neighbours[:1]).network)
    assert [paced.name for paced in Sender.of(plan, "bank").classes] == ["the path to east"]
    assert not Sender.of(plan, "west").classes
