"""How far a route goes: customers, peers and providers, and the marks that a route carries."""

import pickle
from dataclasses import replace
from itertools import combinations
from random import Random

import pytest
from one_domain import FAR, domain, offered, router

from gmanet import InputError, load_network
from gmanet.domains import Announcement, Simulation, Withdrawal, decode, split
from gmanet.domains.advice import domain_advice
from gmanet.domains.attributes import COMMUNITIES, PLAIN, Attribute, Attributes
from gmanet.domains.updates import attributes_of, carrying

NO_EXPORT = Attributes(transitive=(Attribute(COMMUNITIES, 0xC0, b"\0\1\0\2\xff\xff\xff\1"),))


def related(own=None, **relations):
    own = own or domain()
    return replace(own, neighbours=[replace(each, relation=relations[each.name]) for each in own.neighbours])


def told(made):
    return {name: each for name, news in made.updates().items() for each in news if each.prefix == FAR}


@pytest.mark.parametrize(
    ("west", "hear"), [("customer", {"east", "north"}), ("peer", {"north"}), ("provider", {"north"})]
)
@pytest.mark.parametrize("east", ["peer", "provider"])
def test_only_a_customers_route_goes_to_all(west, east, hear):
    made = router(related(west=west, east=east, north="customer"))
    made.receive("west", [offered("west", FAR)])
    marks = {name: attributes_of(each).only_to_customer for name, each in told(made).items()}
    expected = {"north": 100 if west == "customer" else 1, "east": 100 if east == "peer" else None}
    assert marks == {name: expected[name] for name in hear}


def test_the_relation_counts_before_the_offer_and_the_path():
    made = router(related(west="provider", east="peer", north="customer"))
    made.receive("west", [offered("west", FAR)])
    made.receive("north", [Announcement(FAR, (3, 7, 8))])
    made.receive("east", [offered("east", FAR, beyond=(7,))])
    for name in ("north", "east", "west"):
        assert made.routes("bank")[FAR].exit == name
        made.receive(name, [Withdrawal(FAR)])


@pytest.mark.parametrize(
    ("relation", "marked_by", "taken"),
    [("customer", 1, False), ("peer", 1, True), ("peer", 7, False), ("provider", 7, True)],
)
def test_a_leaked_route_is_refused(relation, marked_by, taken):
    made = router(related(west=relation, east="customer", north="customer"))
    made.receive("west", [carrying(offered("west", FAR), PLAIN.marked_by(marked_by))])
    assert (FAR in made.routes("bank"), "it has leaked" not in "".join(made.problems())) == (taken, taken)


def test_what_peers_and_providers_cannot_use_is_shared_out():
    plain, own = router(), related(west="provider", east="peer", north="customer")
    assert own.network.switches[0].policy.no_transit == (("west", "east"),) and replace(own) == own
    rates = [each.ways["north"]["west"].passage.offer.allocation_bps for each in (plain, router(own))]
    assert rates[0] < rates[1]


def test_a_route_that_must_stay_is_replaced_by_the_next_best_for_neighbours_alone():
    made = router()
    made.receive("west", [offered("west", FAR)])
    made.receive("east", [Announcement(FAR, (2, 7))])
    assert told(made)["north"].as_path == (100, 1)
    made.receive("west", [carrying(offered("west", FAR), NO_EXPORT)])
    news = told(made)
    assert (news["north"], news["east"]) == (Announcement(FAR, (100, 2, 7)), Withdrawal(FAR))
    assert (made.routes("bank")[FAR].exit, made.routes("north")[FAR].exit) == ("west", "east")


def test_a_change_of_attributes_alone_is_passed_on_and_no_offer_in_anothers_name_is():
    made, plain = router(), offered("west", FAR)
    made.receive("west", [plain._replace(communities=(*plain.communities, (100, 7101, 1), (5, 6, 7)))])
    _, _, communities = told(made)["east"]
    assert communities[4:] == ((5, 6, 7),) and decode(100, communities)
    made.receive("west", [plain])
    made.updates()
    made.receive("west", [carrying(plain, Attributes("egp"))])
    assert attributes_of(pickle.loads(pickle.dumps(told(made)["east"]))).origin == "egp"


def test_relations_are_for_all_neighbours_or_none_and_transit_without_them_is_warned_of():
    with pytest.raises(InputError, match="'north' has no relation, which others have"):
        related(west="peer", east="peer", north=None)
    with pytest.raises(InputError, match="unknown relation 'friend'"):
        related(west="friend", east="peer", north="peer")
    assert "'west to east'" in next(domain_advice(domain()))
    assert not list(domain_advice(related(west="customer", east="peer", north="peer")))


def test_a_new_customer_that_a_written_no_transit_still_shuts_out_is_warned_of():
    """`export` writes the group that two providers have become, and it outlasts an edit of the relation."""
    before = related(west="provider", east="provider", north="customer")
    (remark,) = domain_advice(related(before, west="provider", east="customer", north="customer"))
    assert "'west to east', 'east to west'" in remark and "no_transit" in remark


def test_a_hierarchy_of_domains_settles_and_no_route_has_a_valley():
    assert max(map(longest_route_without_valleys, range(8))) > 3


def longest_route_without_valleys(seed):
    random, parts = Random(seed), split(load_network(f"ba:12,2,{seed}"), 6)
    asns = [each.asn for each in parts.domains.values()]
    relation = {}
    for upper, lower in combinations(random.sample(asns, len(asns)), 2):
        pair = random.choice([("customer", "provider"), ("customer", "provider"), ("peer", "peer")])
        relation[upper, lower], relation[lower, upper] = pair
    domains = {
        name: related(own, **{each.name: relation[own.asn, each.asn] for each in own.neighbours})
        for name, own in parts.domains.items()
    }
    simulation = Simulation(parts._replace(domains=domains), seed)
    assert simulation.settle()
    longest = 0
    for made in simulation.routers.values():
        assert not made.problems()
        for route in (route for entry in made.ways for route in made.routes(entry).values()):
            path = made.domain.asn, *route.as_path
            longest = max(longest, len(path))
            for before, here, after in zip(path, path[1:], path[2:], strict=False):
                assert "customer" in (relation[here, before], relation[here, after])
    return longest
