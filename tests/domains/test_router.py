"""One domain among neighbours that the test plays."""

from dataclasses import replace
from ipaddress import ip_network

import pytest
from one_domain import ASNS, FAR, OTHER, OWN, domain, offered, router

from gmanet import InputError, Proportional, Switch, build_network
from gmanet.domains import (
    Announcement,
    Domain,
    Neighbour,
    Router,
    Withdrawal,
    decode,
    route_ids,
)


def test_an_offer_is_extended_and_no_other_offer_is_passed_on():
    own = router()
    given = offered("west", FAR)
    own.receive("west", [given._replace(communities=(*given.communities, (1, 666, 1), (9, 7101, 5)))])
    updates = own.updates()
    assert updates.keys() == {"east", "north"}
    [(prefix, as_path, communities)] = updates["east"]
    assert (prefix, as_path, [each[0] for each in communities]) == (FAR, (100, 1), [*[100] * 4, 1])
    quote = decode(100, communities)
    assert quote.offer == (10**6, pytest.approx(1 / 12, rel=2**-23))
    [meter] = [each for each in own.meters() if (each.entry, each.exit) == ("east", "west")]
    assert (meter.meter_kbps, meter.burst_kbit, quote.burst_kbit) == (1000, 113, 113)
    assert own.updates() == {}


def test_the_order_of_preference():
    own = router()
    steps = [
        ("west", Announcement(FAR, (1,))),
        ("east", offered("east", FAR, beyond=(8, 9))),
        ("north", offered("north", FAR, mbps=1, beyond=(8,))),
        ("east", offered("east", FAR, mbps=2, beyond=(9,))),
        ("west", offered("west", FAR, mbps=2, beyond=(9,))),
    ]
    for name, update in steps:
        own.receive(name, [update])
        assert own.routes("bank")[FAR].exit == name
    assert own.routes("west")[FAR].exit == "east"
    own.disconnected("west")
    assert own.routes("bank")[FAR].exit == "east" and not own.routes("west")


def test_a_neighbour_gets_the_best_route_that_does_not_lead_through_it():
    own = router()
    own.receive("west", [offered("west", FAR, beyond=(2,))])
    own.receive("north", [offered("north", FAR, beyond=(7, 8, 9))])
    assert [own.routes(entry)[FAR].exit for entry in ("bank", "east")] == ["west", "north"]


def test_nothing_is_announced_across_no_transit():
    own = router(domain(Proportional(no_transit=[["west", "east"]])))
    own.receive("west", [offered("west", FAR), Announcement(OTHER, (1,))])
    assert own.updates().keys() == {"north"}
    assert FAR not in own.routes("east") and OWN in own.routes("east")


def test_a_small_offer_is_pruned_and_its_route_stays():
    for least_bps, told in ((1000, 0), (0, 4)):
        own = router(least_bps=least_bps)
        own.receive("west", [offered("west", FAR, mbps="0.002")])
        [announcement] = own.updates()["east"]
        assert len(announcement.communities) == told
        assert not [meter for meter in own.meters() if FAR in meter.prefixes]


def test_prefixes_with_one_id_share_one_meter_at_the_least_of_their_offers():
    own = router()
    own.receive("west", [offered("west", FAR), offered("west", OTHER, mbps=1.5)])
    assert len({update.communities for update in own.updates()["east"]}) == 1

    def meters():
        return [(m.prefixes, m.meter_kbps) for m in own.meters() if (m.entry, m.exit) == ("east", "west")]

    assert meters() == [((FAR, OTHER), 500)]
    own.receive("west", [Withdrawal(OTHER)])
    assert meters() == [((FAR,), 1000)]


def test_shares_above_one_are_scaled_down_for_as_long_as_they_are():
    own = router()
    own.receive("west", [offered("west", FAR, 1000, 1), offered("west", OTHER, 1000, 1, route_id=2)])
    assert own.problems() == ["west: its routes' shares add up to 2, and are scaled down to 1"]
    assert own.routes("bank")[FAR].offer.allocation_bps == 2 * 10**6
    own.receive("west", [Withdrawal(OTHER)])
    assert (own.problems(), own.routes("bank")[FAR].offer.allocation_bps) == ([], 4 * 10**6)


def test_a_malformed_or_relayed_offer_is_best_effort():
    own = router()
    whole = offered("west", FAR)
    relayed = offered("north", OTHER)._replace(as_path=(1, 3))
    own.receive("west", [whole._replace(communities=whole.communities[1:]), relayed])
    assert own.problems() == ["west: 198.51.100.0/24 is best effort: the offer has no allocation"]
    assert own.updates()["east"] == [Announcement(FAR, (100, 1)), Announcement(OTHER, (100, 1, 3))]


@pytest.mark.parametrize(
    ("prefix", "as_path", "cause"),
    [
        ("10.1.0.0/16", (1,), "it is this domain's own"),
        ("10.1.7.0/24", (1,), "it is this domain's own"),
        ("127.0.0.0/24", (1,), "no router forwards to such addresses"),
        ("192.0.2.0/24", (1,), "it is not among the prefixes to accept"),
        ("10.0.0.0/7", (1,), "it is not among the prefixes to accept"),
        ("10.2.0.0/16", (5, 1), "its AS path does not start with 1"),
        ("10.2.0.0/16", (), "its AS path does not start with 1"),
        ("10.2.0.0/16", (1, 0), "its AS path is not up to 254 AS numbers"),
        ("10.2.0.0/16", (1,) * 255, "its AS path is not up to 254 AS numbers"),
        ("10.2.0.0/16", (1, 100), None),
    ],
)
def test_what_is_refused(prefix, as_path, cause):
    own = router(domain(accept=["10.0.0.0/8", "127.0.0.0/8"]))
    own.receive("west", [Announcement(ip_network(prefix), as_path)])
    assert own.problems() == [f"west: {prefix} is refused: {cause}"] * bool(cause)
    assert own.updates() == {} and not own.routes("bank")


def test_an_own_default_route_or_a_named_part_leaves_room_for_neighbours():
    part = ip_network("10.1.7.0/24")
    own = router(domain(prefixes=["0.0.0.0/0", "10.1.0.0/16"], accept=["0.0.0.0/0", part]))
    own.receive("west", [Announcement(prefix, (1,)) for prefix in (FAR, part, ip_network("0.0.0.0/0"))])
    assert own.routes("bank").keys() == {FAR, part}
    assert own.problems() == ["west: 0.0.0.0/0 is refused: it is this domain's own"]


def test_the_prefix_limit_keeps_what_came_first():
    own = router(domain(max_prefixes=1))
    own.receive("west", [offered("west", FAR), offered("west", OTHER), offered("west", FAR, mbps=1.5)])
    assert {p: route.offer.allocation_bps for p, route in own.routes("bank").items()} == {FAR: 500_000}
    assert own.problems() == ["west: prefixes that wait beyond its limit of 1: 1"]
    own.receive("west", [offered("west", ip_network("192.0.2.0/24")), Withdrawal(FAR)])
    own.follow(own.domain)
    assert own.routes("bank").keys() == {OTHER}
    assert own.problems() == [
        "west: announcements far beyond its limit, which only a new session brings back: 1"
    ]


@pytest.mark.parametrize("later", [["21.0.0.0/8", "22.0.0.0/8"], ["19.0.0.0/8", "20.0.0.0/8"]])
def test_our_shares_add_up_after_each_update_when_a_neighbour_changes_its_route_id(later):
    own, shares = Router(domain()), {}
    for name in ASNS:
        own.connected(name)
    first = ["21.0.0.0/8", "22.0.0.0/8"]
    own.receive("north", [offered("north", FAR, share=1)])
    for route_id, texts in enumerate((first, later)):
        news = [offered("west", ip_network(text), share=1, route_id=route_id) for text in texts]
        own.receive("west", [*(Withdrawal(ip_network(text)) for text in first), *news])
        for update in own.updates()["east"]:
            shares[update.prefix] = decode(100, getattr(update, "communities", ()))
            assert sum({q.route_id: q.offer.share for q in shares.values() if q}.values()) <= 1
    assert all(shares[ip_network(text)] for text in later)


@pytest.mark.parametrize("rest", [((1,), ((1, 100),)), ((1,), None), (None,), ((1, "x"),)])
def test_a_batch_with_a_callers_mistake_changes_nothing(rest):
    own = router()
    own.receive("west", [offered("west", FAR)])
    own.updates()
    with pytest.raises(InputError, match="must be"):
        own.receive("west", [Withdrawal(FAR), Announcement(OTHER, *rest)])
    own.follow(own.domain)
    assert own.updates() == {} and FAR in own.routes("bank")


def test_a_reload_filters_again_and_says_only_what_changed():
    own = router()
    own.receive("west", [offered("west", FAR), offered("west", OTHER, route_id=2)])
    own.updates()
    own.follow(domain())
    assert own.updates() == {}
    own.follow(domain(accept=[FAR]))
    assert own.updates() == {"east": [Withdrawal(OTHER)], "north": [Withdrawal(OTHER)]}
    own.follow(domain(burst_s=1))
    assert [decode(100, update.communities).burst_kbit for update in own.updates()["west"]] == [4013] * 2
    own.follow(replace(own.domain, neighbours=[Neighbour("west", 77), *own.domain.neighbours[1:]]))
    assert own.updates()["east"] == [Withdrawal(FAR), Withdrawal(OTHER)]


def test_a_restarted_router_announces_the_same_whatever_the_order():
    given = [("west", offered("west", FAR)), ("north", offered("north", OTHER))]
    told = []
    for order in (given, given[::-1]):
        own, heard = router(), set()
        for name, update in order:
            own.receive(name, [update])
            heard.update(own.updates()["east"])
        told.append(heard)
    assert told[0] == told[1] and len(told[0]) == 2


def test_routes_whose_names_hash_alike_get_different_ids(monkeypatch):
    real = route_ids.blake2s
    monkeypatch.setattr(route_ids, "blake2s", lambda _, **options: real(b"", **options))
    ids = route_ids.RouteIds()
    first, second = ids.take("a"), ids.take("b")
    assert first != second and ids.take("a") == first
    ids.release("a")
    assert ids.take("c") not in (first, second)
    ids.release("a")
    assert ids.take("d") == first


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: router().receive("wesst", []), "unknown neighbour 'wesst': did you mean 'west'"),
        (lambda: Router(domain()).receive("west", []), "neighbour 'west' is not connected"),
        (lambda: router().receive("west", [Withdrawal("10.0.0.0/8")]), "of an ip_network"),
        (lambda: router().routes("nobody"), "unknown host or neighbour 'nobody'"),
        (lambda: router().follow(domain(), [0]), "there is no link 0"),
        (lambda: Router(domain().network), "the domain must be a Domain"),
        (lambda: Router(domain(), -1), "the least offer must be a rate"),
        (lambda: Domain(1, build_network([Switch("s", buffer_bytes=10**6)], [], [])), "the `buffer` of 's'"),
        (lambda: Neighbour("x", 0), "the AS number of neighbour 'x' must be"),
        (lambda: Neighbour("x", 1, ["10.0.0.1/8"]), "from neighbour 'x': 10.0.0.1/8 has host bits set"),
        (lambda: Neighbour("x", 1, burst_s=0), "the burst of neighbour 'x' must be"),
        (lambda: replace(domain(), asn=1), "neighbour 'west' has the domain's own AS number"),
        (lambda: replace(domain(), neighbours=[Neighbour("south", 5)]), "unknown host 'south'"),
        (lambda: replace(domain(), neighbours=[Neighbour("west", 5)] * 2), "'west' is listed twice"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()
