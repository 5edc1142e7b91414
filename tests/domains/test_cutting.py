"""Cutting a network into domains."""

import re

import pytest
from small_networks import wired

from gmanet import InputError, dump_network, load_network
from gmanet.allocation import Hop
from gmanet.allocation.model.network import connected_parts
from gmanet.domains import split


@pytest.mark.parametrize("count", [1, 2, 5, 16])
def test_parts_are_connected_and_name_nothing_of_the_others(count):
    network = load_network("ba:16,2")
    domains = split(network, count).domains.values()
    assert len({domain.asn for domain in domains}) == count
    assert sum(len(domain.network.switches) for domain in domains) == 16
    for domain in domains:
        assert len(connected_parts(domain.network)) == 1
        own = {*domain.network.switch_by_name, *domain.owners.values()}
        assert set(re.findall(r"\b[sh]\d+\b", dump_network(domain))) == own


def test_every_matrix_keeps_its_values():
    network = load_network("ba:8,2")
    for domain in split(network, 3).domains.values():
        for switch, ports in domain.network.interfaces.items():
            hops = [Hop(switch, a.port, b.port) for a in ports for b in ports]
            assert list(map(domain.network.exact_terms, hops)) == list(map(network.exact_terms, hops))


def test_neighbours_get_names_that_are_free():
    parts = split(wired("a-b a-b", "as65002@a y@b"))
    assert [border[1::2] for border in parts.borders] == [
        ("as65002-2", "as65001"),
        ("as65002-3", "as65001-2"),
    ]


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (1, "the number of domains must be a whole number from 2 to 4, not 1"),
        (5, "from 2 to 4, not 5"),
        ("all", "'each' or a number, not 'all'"),
        ({"a": "x", "b": "x"}, "there is none for 'c', 'd'"),
        ({"aa": "x"}, "unknown switch 'aa': did you mean 'a'"),
    ],
)
def test_a_cut_that_cannot_be_made(parts, message):
    with pytest.raises(InputError, match=message):
        split(wired("a-b c-d"), parts)
