"""Delays, ports, hosts and addresses in graphs and tables, and what is said of all other fields."""

import json
from fractions import Fraction

import networkx
import pytest
from network_samples import MBPS, cables, read_text, refusal

from gmanet.allocation import from_networkx
from gmanet.topologies import ImportOptions, ReadError
from gmanet.topologies.formats.demands import read_demands
from gmanet.topologies.parsing.source import Reading

MS = Fraction(1, 1000)


def told(loaded):
    return [warning.split(": ", 1)[1] for warning in loaded.warnings]


def hosts(network):
    return [(host.name, host.switch, host.address) for host in network.hosts]


def as_json(nodes, links, **more):
    return json.dumps({"nodes": nodes, "links": links, **more})


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("n.csv", "source,target,bandwidth (Mbps),delay (ms)\nlima,quito,100,2.5"),
        ("n.csv", "source;target;bw;latencyUs\nlima;quito;100M;2500"),
        ("n.csv", "source;target;bw;Delay in seconds\nlima;quito;100M;0,0025"),
        ("n.csv", "source,target,bw,delay\n,,Mbps,ms\nlima,quito,100,2.5"),
        ("n.csv", "source,target,bw (Mbps),delay (ms)\n,,Mbps,ms\nlima,quito,100,2.5"),
        ("n.txt", "lima quito 100 Mbps 2.5 ms\n"),
        ("n.txt", "lima quito {'capacity': '100M', 'delay_ms': 2.5}"),
        (
            "n.gml",
            'graph [ delay_unit "ms" node [ id 1 ] node [ id 2 ] '
            'edge [ source 1 target 2 bw "100M" delay 2.5 ] ]',
        ),
        (
            "n.json",
            as_json(
                [0, 1],
                [{"src": 0, "dst": 1, "capacity": 100, "delay": 2.5}],
                capacity_unit="Mbps",
                delay_unit="ms",
            ),
        ),
        (
            "n.graphml",
            '<graphml><key id="bw"/><key id="delay"/><graph><node id="x"/><node id="y"/><edge source="x" '
            'target="y"><data key="bw">100M</data><data key="delay">2.5 msec</data></edge></graph></graphml>',
        ),
    ],
)
def test_a_delay_is_read_wherever_its_unit_is(tmp_path, name, text):
    loaded = read_text(tmp_path, name, text)
    assert [(link.ab_bps, link.delay_s) for link in loaded.network.links] == [(100 * MBPS, MS * 5 / 2)]
    assert told(loaded) == []


def test_what_is_not_read_is_named(tmp_path):
    loaded = read_text(tmp_path, "n.csv", "source,target,bw,delay,owner,empty,,loss\nx,y,1M,30,me,,z,1")
    assert loaded.network.links[0].delay_s == 0
    assert told(loaded)[0].startswith("left out 'delay' on 1 of 1 links: '30' is not a time")
    assert told(loaded)[1:] == ["left out what is not read: 'owner', 'column 7', 'loss'"]
    text = as_json([{"id": "x", "rack": 4}, "y"], [{"from": "x", "to": "y", "bw": "1M"}], flows=[1])
    assert told(read_text(tmp_path, "n.json", text)) == ["left out what is not read: 'rack', 'flows'"]


@pytest.mark.parametrize(
    ("rows", "ports"),
    [
        ("x,7,y,9", [(7, 9)]),
        ("x,7,y,9\nx,8,y,3\ny,3,x,8\ny,9,x,7", [(7, 9), (8, 3)]),
        ("x,7,y,\ny,9,x,", [(7, 9)]),
        ("x,0,y,9", "'0' is not a port number"),
        ("x,Gi0/1,y,9", "'Gi0/1' is not a port number"),
        ("x,80,y,9\nx,80,z,9", "port 80 of one switch is on several links"),
    ],
)
def test_ports_are_read_if_they_can_be_a_switchs(tmp_path, rows, ports):
    text = "src,src_port,dst,dst_port,bw\n" + "".join(f"{row},1M\n" for row in rows.split("\n"))
    loaded = read_text(tmp_path, "n.csv", text, opposite_rows="directions")
    found = [(link.a_port, link.b_port) for link in loaded.network.links]
    if isinstance(ports, str):
        assert (found[0], ports in told(loaded)[0]) == ((2, 2), True)
    else:
        assert found == ports


def test_hosts_by_their_addresses(tmp_path):
    text = "node1,node2,port1,port2,ip address,bw\npc,x,eth0,4,192.0.2.11/24,10M\n"
    text += "y,db,5,0,192.0.2.12,20M\nx,y,,,N/A,5M"
    loaded = read_text(tmp_path, "n.csv", text)
    assert hosts(loaded.network) == [("pc", "x", "192.0.2.11"), ("db", "y", "192.0.2.12")]
    assert [(host.port, host.up_bps) for host in loaded.network.hosts] == [(4, 10 * MBPS), (5, 20 * MBPS)]
    assert cables(loaded.network) == [("x", "y", 5 * MBPS, 5 * MBPS)]
    assert told(loaded) == ["took these for hosts, by their addresses: 'pc', 'db'"]
    assert told(read_text(tmp_path, "n.csv", text.replace("pc", "h1").replace("db", "h2"))) == []


@pytest.mark.parametrize(
    "leaf",
    [
        {"id": "x", "address": "1 Main St"},
        {"id": "x", "type": "router", "ip": "192.0.2.1"},
        {"id": "h1", "type": "switch"},
    ],
)
def test_a_leaf_that_is_no_host_stays_a_switch(tmp_path, leaf):
    text = as_json([leaf, "s1"], [{"source": leaf["id"], "target": "s1", "bw": "1M"}])
    assert [switch.name for switch in read_text(tmp_path, "n.json", text).network.switches] == [
        leaf["id"],
        "s1",
    ]


def test_hosts_by_their_names(tmp_path):
    loaded = read_text(tmp_path, "n.csv", "h1,s1,1M\ns1,h2,1M\ns1,s2,1M")
    assert hosts(loaded.network) == [("h1", "s1", "10.0.0.1"), ("h2", "s1", "10.0.0.2")]
    assert told(loaded) == ["took these for hosts, by their names: 'h1', 'h2'"]
    assert len(read_text(tmp_path, "n.csv", "h1,s1,1M\nh1,s2,1M").network.switches) == 3


def test_hosts_by_their_type(tmp_path):
    nodes = [
        {"id": "x", "type": "switch", "dpid": "00000000000000a1", "ip": "192.0.2.1"},
        {"id": "db", "type": "Server", "ip": "192.0.2.2", "ipv6": "2001:db8::2", "mac": "02-00-00-00-00-0A"},
    ]
    links = [{"source": "x", "target": "db", "bw": "1M"}, {"source": "db", "target": "x", "bw": "2M"}]
    loaded = read_text(tmp_path, "n.json", as_json(nodes, links, directed=True))
    (switch,), (host,) = loaded.network.switches, loaded.network.hosts
    assert (switch.dpid, host.up_bps, host.down_bps) == (0xA1, 2 * MBPS, MBPS)
    assert (host.address, host.address6, host.mac) == ("192.0.2.2", "2001:db8::2", "02:00:00:00:00:0a")
    assert told(loaded) == [
        "left out values of 'ip': '192.0.2.1' is that of a switch, and only hosts have addresses"
    ]


def test_routers_addresses_make_no_hosts(tmp_path):
    text = "src,dst,src_ip,dst_ip,bw\nx,y,192.0.2.1,192.0.2.2,1M\ny,z,192.0.2.5,192.0.2.6,1M"
    loaded = read_text(tmp_path, "n.csv", text)
    assert (len(loaded.network.switches), len(loaded.warnings)) == (3, 2)


def test_from_networkx_reads_the_same_fields():
    graph = networkx.DiGraph()
    graph.add_node("db", type="host", ip="192.0.2.2")
    for a, b, fields in (("x", "y", {"src_port": 7, "dst_port": 9, "delay": "30ms"}), ("db", "x", {})):
        graph.add_edge(a, b, capacity=MBPS, **fields)
        graph.add_edge(b, a, capacity=MBPS, colour="red")
    graph["y"]["x"].update(src_port=9, dst_port=7)
    with pytest.warns(UserWarning, match="left out what is not read: 'colour'$"):
        network = from_networkx(graph)
    assert [(link.a_port, link.b_port, link.delay_s) for link in network.links] == [(7, 9, 30 * MS)]
    assert hosts(network) == [("db", "x", "192.0.2.2")]
    assert (
        from_networkx(networkx.Graph([(1, 2, {"capacity": MBPS, "delay_s": 0.03})])).links[0].delay_s
        == 30 * MS
    )


def test_from_networkx_takes_a_bare_delay_for_milliseconds_unless_the_graph_has_a_unit():
    graph = networkx.Graph([(1, 2, {"capacity": MBPS, "delay": 30})])
    with pytest.warns(UserWarning, match="took delays without a unit for milliseconds"):
        assert from_networkx(graph).links[0].delay_s == 30 * MS
    graph.graph["delay_unit"] = "us"
    assert from_networkx(graph).links[0].delay_s == 30 * MS / 1000


def test_a_matrixs_remarks_are_named(tmp_path):
    text = ",x,y,Total,Notes,Comments\nx,0,1M,1M,leased,\ny,1M,0,1M,,\nRemarks,old,,,,"
    assert told(read_text(tmp_path, "n.csv", text)) == ["left out what is not read: 'Notes', 'Remarks'"]


@pytest.mark.parametrize("row", ["#N/A,y,1M", "#REF!,y,1M", "#DIV/0!,y,1M", "#BEZUG!,y,1M", "x,#NAME?,1M"])
def test_a_spreadsheets_error_is_no_comment_and_no_name(tmp_path, row):
    text = f"source,target,bw\n#TODO!\n{row}\nx,y,1M"
    assert refusal(tmp_path, "n.csv", text).startswith("n.csv:3: '#")


def demands(folder, text, links="2,3,1G\n1,2,1G\n"):
    network, warnings = read_text(folder, "n.csv", links).network, []
    (folder / "d.txt").write_text(text)
    found = read_demands(folder / "d.txt", network, Reading(ImportOptions(unit_bps=MBPS), warnings.append))
    switch = {host.name: host.switch for host in network.hosts}
    return {(switch[src], switch[dst]): rate / MBPS for (src, dst), rate in found.items()}, warnings


def test_demands_lose_no_row_and_no_column_in_silence(tmp_path):
    with pytest.raises(ReadError, match=r"d\.txt:2: '#N/A' is a spreadsheet's error"):
        demands(tmp_path, "source,destination,rate\n#N/A,h2,20\nh3,h1,7")
    _, (warning,) = demands(tmp_path, "source,destination,rate,priority\nh3,h1,7,high")
    assert warning.endswith("not read: 'priority'")


def test_a_matrix_of_demands_without_names(tmp_path):
    matrix = "0 12.5 0\n0 0 0\n3 0 0\n"
    assert demands(tmp_path, matrix) == ({("1", "2"): 12.5, ("3", "1"): 3}, [])
    found, (warning,) = demands(tmp_path, matrix, "y,x,1G\nx,z,1G")
    assert (found, "hosts in order" in warning) == ({("y", "x"): 12.5, ("z", "y"): 3}, True)
    with pytest.raises(ReadError, match="2 rows and no names, but there are 3 hosts"):
        demands(tmp_path, "0 1\n2 0\n")


def test_counts_above_a_list_must_be_right(tmp_path):
    loaded = read_text(tmp_path, "n.txt", "3 2\n0 1 100 1\n1 2 100 1\n", unit_bps=MBPS)
    assert cables(loaded.network) == [(a, b, 100 * MBPS, 100 * MBPS) for a, b in ("01", "12")]
    assert "may be the header" in refusal(tmp_path, "n.txt", "3 5\n0 1 100 1\n1 2 100 1\n", unit_bps=MBPS)


def test_a_repeated_relationship_counts_once(tmp_path):
    assert len(read_text(tmp_path, "n.txt", "1|2|-1\n2|3|0\n3|2|0\n1|2|-1").network.links) == 2
    assert "a second relationship" in refusal(tmp_path, "n.txt", "1|2|-1\n2|1|-1")
    assert refusal(tmp_path, "n.txt", "#N/A|2|-1\n2|1|-1\n||").endswith("delete the row")


def test_sndlib_as_other_tools_write_it(tmp_path):
    text = "META (\nunit = BITSPERSEC\n)\nNODES (\nx\ny\n)\nLINKS (\nc ( x y ) 1000000000.00 0 0 0 ( )\n)\n"
    text += "DEMANDS (\nd ( x y ) 1 2000000.00 UNLIMITED ()\n)\n"
    network = read_text(tmp_path, "n.txt", text).network
    assert cables(network) == [("x", "y", 10**9, 10**9)]
    assert read_demands(tmp_path / "n.txt", network) == {("h1", "h2"): 2 * MBPS}


@pytest.mark.parametrize("cell", [",", "a "])
def test_a_line_of_too_many_cells_is_refused_before_it_is_split(tmp_path, cell):
    assert refusal(tmp_path, "n.csv", cell * 2_100_000).startswith("n.csv: the file has more than the limit")
