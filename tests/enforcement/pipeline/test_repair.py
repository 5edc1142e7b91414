"""Packets traced round dead links, with no change from a controller."""

import networkx as nx
import pytest
from filled_switches import ring
from simulator import Simulator, between, packet
from small_networks import offices, wired

from gmanet.allocation import make_plan
from gmanet.enforcement import Compiler, Group, Layout
from gmanet.enforcement.pipeline import DETOUR_COOKIE, Repairs, repair
from gmanet.topologies import load_network

LAYOUT = Layout(first_table=3, local_repair=True)
NETWORKS = {
    "a mesh": lambda: load_network("ba:8,2").with_paths(2),
    "a square, where detours turn back": lambda: wired("a-b b-c c-d d-a"),
    "parallel links and a bridge": lambda: wired("a-b a-b b-c c-a c-d", k=2),
    "relays": lambda: ring(36, [0, 17]),
}


def installed(network, unable="", cabled=None):
    model = Simulator(cabled or network, LAYOUT)
    for name in unable:
        model.switches[name].can_repair = False
    model.restart(network).settle()
    assert model.in_sync
    return model


def cut(model, *links):
    model.kill()
    model.set_down(map(model.cabled.links.index, links))


def check_every_cut(model):
    network = model.network
    graph = nx.MultiGraph([(link.a, link.b, n) for n, link in enumerate(network.links)])
    for index, link in enumerate(network.links):
        cut(model, link)
        rest = nx.restricted_view(graph, [], [(link.a, link.b, index)])
        longer = nx.has_path(rest, link.a, link.b) and nx.shortest_path_length(rest, link.a, link.b) - 1
        for path in model.config.compiler.plan.paths:
            src, dst = network.host_by_name[path.src], network.host_by_name[path.dst]
            journey = model.trace(src, packet(src, dst, path.dscp))
            used = [network.interface(hop.switch, hop.out_port).link for hop in path.hops]
            if index not in used:
                assert (journey.hops, set(journey.queues)) == (path.hops, {1})
            elif longer is False:
                assert journey.host is None
            else:
                assert (journey.host, journey.fields) == (dst.name, packet(src, dst, 0))
                before = used.index(index)
                assert journey.queues == [1] * before + [0] * (len(used) + longer - before)
                assert model.trace(src, packet(src, dst, 10)).host == dst.name


@pytest.mark.parametrize("name", NETWORKS)
def test_a_path_goes_the_shortest_way_round_a_dead_link_and_is_best_effort_from_there(name):
    check_every_cut(installed(NETWORKS[name]()))


def test_tags_that_collide_are_kept_apart(monkeypatch):
    monkeypatch.setattr(repair, "crc32", lambda _: 0)
    check_every_cut(installed(load_network("ba:8,2")))


def test_ipv6_and_prefixes_are_repaired_too():
    model = installed(offices())
    cut(model, model.network.links[2])
    journey = model.trace(model.network.hosts[0], between("2001:db8:1::9", "2001:db8:9::9", 46))
    assert (journey.host, journey.queues, journey.fields["ip_dscp"]) == ("uplink", [0, 0, 0], 0)


def test_a_detour_has_no_detour_so_nothing_circles():
    model = installed(wired("a-b b-c c-a"))
    cut(model, *model.network.links[:2])
    a, b, _ = model.network.hosts
    journey = model.trace(a, packet(a, b, 46))
    assert (journey.host, len(journey.hops)) == (None, 1)


def test_the_state_is_per_link_and_a_tree_has_none():
    network = load_network("ba:12,2")
    one, three = (Compiler(make_plan(network.with_paths(k)), LAYOUT).target().switches for k in (1, 3))
    assert [(s.groups, s.foundation) for s in one.values()] == [
        (s.groups, s.foundation) for s in three.values()
    ]
    assert sum(len(switch.groups) for switch in one.values()) == 2 * len(network.links)
    tree = Repairs(load_network("ba:12,1"), LAYOUT)
    assert (tree.groups, tree.flows) == ({}, {})


def test_a_switch_without_groups_forwards_as_ever_and_drops_the_detours_of_others():
    model = installed(wired("a-b b-c c-a"), unable="c")
    assert not model.switches["c"].groups
    assert DETOUR_COOKIE not in {flow.cookie for flow in model.switches["c"].flows.values()}
    hosts = model.network.host_by_name
    for down in ((), (1,), ()):
        model.set_down(down)
        model.settle()
        assert model.in_sync
        for path in model.plan.paths:
            assert (
                model.trace(hosts[path.src], packet(hosts[path.src], hosts[path.dst], 46)).hops == path.hops
            )
    cut(model, model.network.links[0])
    journey = model.trace(hosts["ha"], packet(hosts["ha"], hosts["hb"], 46))
    assert (journey.host, journey.queues) == (None, [0])


def test_groups_follow_the_file_and_are_repaired():
    model = installed(wired("a-b b-c"), cabled=wired("a-b b-c c-a a-b"))
    for edges, groups in (("a-b b-c c-a", 6), ("a-b b-c c-a a-b", 8), ("a-b b-c", 0), ("a-b b-c c-a", 6)):
        model.reload(wired(edges))
        model.settle()
        assert (model.in_sync, sum(len(switch.groups) for switch in model.switches.values())) == (
            True,
            groups,
        )
    group = next(iter(model.switches["a"].groups.values()))
    model.switches["a"].tamper(("replace", Group(group.id, group.buckets[:1])))
    model.reconnect("a")
    assert model.settle() == [("a", ("replace", group))]
    model.restart()
    assert model.settle() == []
