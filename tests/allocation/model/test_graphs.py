import networkx
import pytest

from gmanet.allocation import NetworkError, Proportional, Switch, from_networkx
from gmanet.allocation.model.graphs import degree_gravity


def test_node_and_edge_attributes():
    graph = networkx.MultiGraph()
    graph.add_node(1, dpid=9, pos=(8, 47), policy=Proportional(ceiling=0.5))
    graph.add_edges_from([(1, "b", {"bw": 1e9}), (1, "b", {"bw": 5})])
    network = from_networkx(graph, capacity="bw")
    assert network.switches == (Switch("1", 9, Proportional(ceiling=0.5), (8.0, 47.0)), Switch("b", 2))
    assert [link.ba_bps for link in network.links] == [10**9, 5]


def test_opposite_edges_are_one_asymmetric_link():
    graph = networkx.DiGraph([("a", "b", {"capacity": 1}), ("b", "a", {"capacity": 2})])
    (link,) = from_networkx(graph).links
    assert (link.a, link.ab_bps, link.ba_bps) == ("a", 1, 2)


def test_filled_capacities_are_told():
    with pytest.warns(UserWarning, match="2 of 2 links have no speed: filled with 7 bps"):
        assert from_networkx(networkx.path_graph(3), default_capacity=7).links[1].ab_bps == 7


def test_bad_capacities_are_refused():
    with pytest.raises(NetworkError, match="link 'a' - 'b': the capacity must be above 0"):
        from_networkx(networkx.Graph([("a", "b", {"capacity": -1})]))


def test_equal_products_get_the_lowest_capacity():
    assert degree_gravity([(0, 1), (1, 2), (2, 0)]) == [40 * 10**9] * 3
