from fractions import Fraction

import numpy
import pytest

from gmanet.allocation import (
    Explicit,
    Host,
    InputError,
    Link,
    NetworkError,
    PathOptions,
    Proportional,
    Switch,
    build_network,
)

A, B, C = Switch("a"), Switch("b"), Switch("c")
AB = Link("a", "b", 10, 20)


def host(name="h", **fields):
    return Host(name, "a", 10, 10, **fields)


def test_defaults_avoid_what_is_given():
    network = build_network(
        [A, Switch("b", 1), C],
        [AB, Link("a", "c", 5, 5, a_port=1)],
        [host("x"), host("y", port=3, address="10.0.0.1"), host("z", mac="00-00-00-00-00-02")],
    )
    assert [switch.dpid for switch in network.switches] == [4, 1, 3]
    assert [(i.port, i.name) for i in network.interfaces["a"]] == list(enumerate("cxyzb", 1))
    assert [h.address for h in network.hosts] == ["10.0.0.4", "10.0.0.1", "10.0.0.3"]
    assert [h.mac[-2:] for h in network.hosts] == ["01", "04", "02"]


def test_default_hosts():
    network = build_network([A, B, C, Switch("h1")], [AB, Link("b", "c", 30, 5)])
    assert [(h.name, h.up_bps) for h in network.hosts] == [("h1#2", 20), ("h2", 30), ("h3", 30), ("h4", 30)]
    assert build_network([A], []).hosts[0].down_bps == 10**9


def test_parallel_links_get_names_and_a_neighbour_stands_for_all_of_them():
    network = build_network([Switch("a", policy=Proportional({"b": 2})), B], [AB, Link("b", "a", 1, 1)])
    assert network.switches[0].policy.weights == {"a-b#1": 2, "b-a#2": 2}


def test_numbers_become_exact():
    policy = Explicit({("local", "b"): 0.1})
    network = build_network([Switch("a", policy=policy), B], [Link("a", "b", 0.1, numpy.int64(7))])
    assert network.switches[0].policy.entries_bps == {("h1", "b"): Fraction(1, 10)}
    assert (network.links[0].ab_bps, type(network.links[0].ba_bps)) == (Fraction(1, 10), int)


def test_building_again_changes_nothing():
    network = build_network([A, B], [AB, AB])
    assert build_network(network.switches, network.links, network.hosts, network.paths) == network


def policed(policy):
    return {"switches": [Switch("a", policy=policy), B]}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"switches": [], "links": []}, "the network has no switches"),
        ({"switches": [A, B, A]}, "the name 'a' is already used by switch 'a'"),
        ({"switches": [A, B, Switch("")]}, "the name is empty"),
        ({"switches": [A, B, Switch("x\ny")]}, "control character (U+000A)"),
        ({"switches": [A, B, Switch("x ")]}, "stray spaces"),
        ({"switches": [A, B, Switch("x" * 201)]}, "longer than the limit of 200"),
        ({"switches": [Switch("a", 5), Switch("b", 5)]}, "dpid 5 is already used by switch 'a'"),
        ({"switches": [Switch("a", 2**64), B]}, "the dpid must be a whole number from 1 to"),
        ({"switches": [Switch("a", position=(1.0, float("nan"))), B]}, "the position must be two numbers"),
        ({"hosts": [host("b")]}, "host 'b': the name 'b' is already used by switch 'b'"),
        ({"hosts": [host(address="224.0.0.1")]}, "multicast, loopback or reserved"),
        ({"hosts": [host(mac="01:00:00:00:00:01")]}, "it is a multicast address"),
        ({"hosts": [host(mac="02:00")]}, "is not a MAC address"),
        (
            {"hosts": [host(n, address="10.1.1.1") for n in "xy"]},
            "address '10.1.1.1' is already used by host 'x'",
        ),
        ({"links": [Link("a", "b", float("nan"), 1)]}, "the capacity must be a number from"),
        ({"links": [Link("a", "b", "10Mbps", 1)]}, "the capacity must be a number from"),
        ({"links": [Link("a", "b", 1, 1, -1)]}, "a port must be a whole number from 1 to"),
        ({"links": [Link("a", "b", 1, 1, name="h1")]}, "switch 'a' already has an interface called 'h1'"),
        (
            policed(Explicit({("h1", "b"): 11})),
            "column 'b' sums to 11 bps, which is 1 bps above the outgoing",
        ),
        (policed(Explicit({("h1", "b"): -1})), "must be 0 to"),
        (policed(Explicit({("h1", "b"): 1})) | {"links": [AB, AB]}, "'b' could be any of 'a-b#1', 'a-b#2'"),
        (
            policed(Explicit({("local", "b"): 1})) | {"hosts": []},
            "'local' means the switch's host, but it has none",
        ),
        (
            policed(Explicit({("local", "b"): 1})) | {"hosts": [host("x"), host("y")]},
            "could be any of 'x', 'y'",
        ),
        (policed(Proportional({"b": -1})), "a weight must be 0, or from"),
        (policed(Proportional(no_transit=(("b",),))), "needs two or more different neighbours"),
        (policed(Proportional(no_transit=(("h1", "local"),))), "names one interface twice"),
        (policed("proportional"), "must be an Explicit or a Proportional"),
        ({"paths": PathOptions(dscp=(46, 46))}, "DSCP 46 is listed twice"),
        ({"paths": PathOptions(burst_s=0)}, "the burst must be from 1ms to 60s"),
        ({"paths": PathOptions(pairs=(("h1", "h1"),))}, "two different hosts"),
        ({"paths": PathOptions(pairs=(("h1", "h2"),) * 2)}, "the pair from 'h1' to 'h2' is listed twice"),
    ],
)
def test_one_mistake_gives_one_problem(changes, cause):
    with pytest.raises(NetworkError) as caught:
        build_network(**{"switches": [A, B], "links": [AB]} | changes)
    (problem,) = caught.value.problems
    assert cause in problem.message


def test_all_problems_at_once_with_their_places():
    with pytest.raises(NetworkError, match="3 problems") as caught:
        build_network(
            [Switch("a", policy=Explicit({("h1", "b"): 11})), B],
            [AB, Link("a", "x", 1, 1)],
            paths=PathOptions(0),
        )
    places = [problem.place for problem in caught.value.problems]
    assert places == [("links", 1, "between"), ("switches", 0, "policy"), ("paths", "k")]


@pytest.mark.parametrize("scale", [0, -1, float("nan"), 1e300, 1e-300])
def test_scales_out_of_range(scale):
    with pytest.raises(InputError, match="scale"):
        build_network([A, B], [AB]).scaled(scale)
