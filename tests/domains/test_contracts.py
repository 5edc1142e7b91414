"""Contracts that name a prefix in another domain."""

from dataclasses import replace
from ipaddress import ip_network

import pytest
from one_domain import FAR, domain, offered, router

from gmanet import Contract
from gmanet.domains import Announcement
from gmanet.domains.advice import domain_advice
from gmanet.domains.contracts import states_of_contracts

LOW, HIGH = FAR.subnets()


def gets_kbps(announcements, *prefixes):
    """Each contract asks for 300 kbps. An offer with the default share gives the bank 1,000."""
    made = router(replace(domain(), require=[Contract("bank", str(each), 300_000) for each in prefixes]))
    made.receive("west", announcements)
    states = states_of_contracts(made.domain, {"bank": made.routes("bank")})
    return [state.metered_bps // 1000 for state in states]


def test_a_contract_gets_what_its_worst_address_gets():
    whole, smaller = offered("west", FAR), offered("west", LOW, share=0.125, route_id=2)
    assert gets_kbps([whole], LOW) == gets_kbps([whole], FAR) == gets_kbps([whole, smaller], HIGH) == [1000]
    assert gets_kbps([whole, smaller], FAR) == [500]
    assert gets_kbps([whole, Announcement(LOW, (1,))], FAR) == gets_kbps([smaller], FAR) == [0]
    assert gets_kbps([Announcement(FAR, (1,)), smaller, offered("west", HIGH)], FAR) == [500]
    assert gets_kbps([whole], ip_network("::/0")) == [0]


def test_contracts_on_one_route_share_its_meter():
    assert gets_kbps([offered("west", FAR)], LOW, HIGH) == [700, 700]


def test_a_contract_that_no_offer_could_keep_is_warned_of():
    own = replace(domain(), require=[Contract("bank", str(FAR), 5 * 10**6)])
    assert "requires 5 Mbps, but the policies give it at most 4 Mbps" in list(domain_advice(own))[-1]


def remarks(prefix, *accept):
    own = domain()
    neighbours = [replace(each, accept=accept or each.accept) for each in own.neighbours]
    own = replace(own, neighbours=neighbours, require=[Contract("bank", prefix, 1000)])
    return [each for each in domain_advice(own) if prefix in each]


@pytest.mark.parametrize(
    ("prefix", "accept", "words"),
    [
        ("10.1.5.0/24", (), "it is this domain's own"),
        ("224.0.0.0/8", (), "no router forwards"),
        ("2001:db8::/32", ("0.0.0.0/0",), "not among the prefixes to accept"),
    ],
)
def test_a_contract_for_a_prefix_that_no_neighbour_may_announce_is_warned_of(prefix, accept, words):
    (remark,) = remarks(prefix, *accept)
    assert words in remark


def test_a_contract_that_some_accepted_routes_could_keep_is_not():
    assert not remarks(str(FAR), LOW, HIGH) + remarks("10.1.5.0/24", "10.1.5.0/24") + remarks("0.0.0.0/0")


def test_a_contract_looks_only_at_the_routes_inside_it():
    around = [Announcement(ip_network(each), (1,)) for each in ("198.51.99.255", "198.51.101.0", "::/0")]
    whole = offered("west", FAR)
    assert gets_kbps([whole, *around], FAR) == [1000]
    for end in (FAR.network_address, FAR.broadcast_address):
        assert gets_kbps([whole, *around, Announcement(ip_network(end), (1,))], FAR) == [0]
