"""The harness's own longest match, and the addresses that it tries."""

from dataclasses import replace

import pytest
from fresh_checkout import ROOT

from gmanet import load_network
from gmanet.harness.addresses import AddressBook, unnamed_port

NETWORK = load_network(ROOT / "examples/offices.yaml")
BOOK, HOSTS = AddressBook(NETWORK), NETWORK.host_by_name


@pytest.mark.parametrize(
    ("address", "owner"),
    [
        ("10.1.4.255", "head_office"),
        ("10.1.5.0", "database"),
        ("10.2.0.0", "uplink"),
        ("2001:db8:1::9", "head_office"),
        ("2001:db8:2::", "uplink"),
        ("127.0.0.1", None),
        ("fe80::1", None),
    ],
)
def test_the_longest_prefix_owns_an_address(address, owner):
    assert BOOK.owner(address) == owner


@pytest.mark.parametrize("name", HOSTS)
def test_a_host_sends_from_each_of_its_prefixes_and_forges_only_others(name):
    host = HOSTS[name]
    found = (4, 6) if host.address6 else (4,)
    assert sum(len(BOOK.samples(host, version)) for version in found) == len(found) + len(host.prefixes)
    assert {BOOK.owner(address) for version in found for address in BOOK.edges(host, version)} == {name}
    assert {BOOK.owner(address) for address in BOOK.false_sources(host, 4)} == {None, *HOSTS} - {name}


def test_a_prefix_is_sampled_where_others_leave_room_and_not_at_all_if_they_leave_none():
    def samples(*taken):
        outer = replace(HOSTS["branch"], prefixes=("10.3.0.0/16",))
        network = replace(NETWORK, hosts=(outer, replace(HOSTS["database"], prefixes=taken)))
        return AddressBook(network).samples(outer, 4)[1:]

    assert samples("10.3.0.0/17", "10.3.192.0/18") == ["10.3.128.0"]
    assert samples("10.3.0.0/17", "10.3.128.0/17") == []


def test_plain_traffic_avoids_named_ports():
    assert (unnamed_port(NETWORK), unnamed_port(NETWORK, 5432)) == (9, 5433)
