"""Longest match as ranges, and a follower with a made-up controller."""

import json
from dataclasses import replace
from ipaddress import ip_address, ip_network

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gmanet.allocation import Host, MachineError
from gmanet.allocation.model.addresses import holes, prefixes_of
from gmanet.devices.host.following import Follower
from gmanet.devices.host.pacer import PacedClass, address_ranges
from gmanet.devices.host.rules import Ports
from gmanet.devices.host.sender import Sender

prefixes = st.builds(
    lambda last, bits: ip_network((f"10.1.0.{last}", bits), False), st.integers(0, 63), st.integers(26, 32)
)


@given(st.dictionaries(prefixes, st.integers(0, 2)))
def test_ranges_are_the_longest_match(owners):
    hosts = [
        Host(str(n), "s", 1, 1, prefixes=[str(prefix) for prefix, owner in owners.items() if owner == n])
        for n in range(3)
    ]
    ranges = [
        address_ranges([PacedClass(0, "", prefixes_of(host), 46, 1, 1, holes(hosts).get(host.name, ()))], 4)
        for host in hosts
    ]
    for address in ip_network("10.1.0.0/26"):
        longest = sorted((prefix for prefix in owners if address in prefix), key=lambda each: each.prefixlen)
        found = [
            n for n in range(3) for ends in ranges[n] if ip_address(ends[0]) <= address <= ip_address(ends[1])
        ]
        assert found == [owners[prefix] for prefix in longest[-1:]]


def sender_at(rate_bps):
    paced = PacedClass(
        1, "the path", (ip_network("10.1.0.0/16"),), 46, rate_bps, 4000, (ip_network("10.1.1.1"),)
    )
    return Sender(1e6, 1514, (46,), (paced,), (Ports("udp", 5060, 5060),))


def page(rate_bps, settled=True, **changed):
    head = {"version": f"{rate_bps}-{settled}", "settled": settled}
    return json.loads(json.dumps(sender_at(rate_bps).to_json() | head | changed))


def follow(answers, installed=None):
    applied, said, waiting = [], [], list(answers)

    def ask(known):
        if (answer := waiting.pop(0)) is None:
            raise MachineError("nobody there")
        return answer

    follower = Follower(ask, lambda sender: applied.append(sender) or [], said.append, installed)
    while waiting:
        follower.step()
    return applied, said


def test_a_rate_falls_at_once_and_rises_when_the_switch_has_it():
    applied, said = follow([page(2000, False), page(8000, False), page(8000), page(8000)], sender_at(4000))
    assert (applied, said) == ([sender_at(2000), sender_at(2000), sender_at(8000)], [])


def test_an_absence_is_told_once_and_the_host_is_still_looked_after():
    applied, said = follow([page(2000), *[None] * 25, page(2000)])
    assert applied == [sender_at(2000)] * 3
    assert said == ["warning: the rates stay as they are: nobody there", "the controller answers again"]


@pytest.mark.parametrize(
    "answer",
    [
        {},
        {"error": "unknown host"},
        page(2000, dscps=[]),
        page(2000, dscps=["46 drop"]),
        page(2000, named=[["tcp", "1 drop", 2]]),
        page(2000, capacity_bps="nan"),
        page(2000, classes=[page(1)["classes"][0] | {"prefixes": ["10.0.0.0/8 }"]}]),
        page(2000, classes=[replace(sender_at(1), classes=()).to_json()]),
    ],
)
def test_an_answer_that_makes_no_sense_changes_nothing(answer):
    applied, (said,) = follow([answer])
    assert applied == [] and said.startswith("warning: the rates stay as they are")
