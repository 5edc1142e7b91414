"""The Mininet topology, as far as it needs no root."""

import pytest
from small_networks import wired

from gmanet.allocation import InputError, Link, Switch, build_network
from gmanet.topologies.mininet import NetworkTopo, node_names


def test_plain_names_are_kept_and_others_get_a_free_one():
    network = wired("a;b-s1 s1-exit exit-averyverylongname", "bank@s1 $x@s1")
    assert node_names(network) == {
        "a;b": "s2",
        "s1": "s1",
        "exit": "s3",
        "averyverylongname": "s4",
        "bank": "bank",
        "$x": "h2",
    }


def test_each_direction_has_its_own_capacity_and_port():
    network = build_network([Switch("a", dpid=0xAB), Switch("b")], [Link("a", "b", 10**6, 2 * 10**6, 7, 9)])
    topo = NetworkTopo(network)
    link = topo.linkInfo("a", "b")
    assert (link["port1"], link["port2"]) == (7, 9)
    assert [link[end]["load"].capacity_bps for end in ("params1", "params2")] == [10**6, 2 * 10**6]
    assert topo.nodeInfo("a")["dpid"] == "00000000000000ab"


def test_a_port_beyond_open_vswitch_is_refused():
    network = build_network([Switch("a"), Switch("b")], [Link("a", "b", 10**6, 10**6, 70_000)])
    with pytest.raises(InputError, match="switch 'a' has port 70000"):
        NetworkTopo(network)
