import json

import networkx
import pytest
from network_samples import GRAPHS, MBPS, cables, read_text, refusal

from gmanet.allocation import make_plan
from gmanet.topologies import load_network

GBPS = 1000 * MBPS


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("has_suffix", [True, False])
def test_all_formats_give_the_same_network(tmp_path, name, has_suffix):
    loaded = read_text(tmp_path, name if has_suffix else "network", GRAPHS[name])
    slow = ("St. Gallen", "Genève", 10 * MBPS, 10 * MBPS)
    assert cables(loaded.network) == [("Zürich", "St. Gallen", 2500 * MBPS, 2500 * MBPS), slow, slow]
    assert loaded.network.switches[0].position == (None if name == "links.csv" else (8.5, 47.4))
    unread = [warning.partition("not read: ")[2] for warning in loaded.warnings]
    assert unread == ["'graphics.x'"] * (name == "graph.gml")


@pytest.mark.parametrize("suffix", ["gml", "graphml", "json"])
def test_what_networkx_writes(tmp_path, suffix):
    graph, path = networkx.DiGraph(), tmp_path / f"g.{suffix}"
    graph.add_edge("no", "Genève", capacity_mbps=1.5)
    graph.add_edge("Genève", "no", capacity_mbps=20.0)
    if suffix == "json":
        path.write_text(json.dumps(networkx.node_link_data(graph, edges="edges")))
    else:
        getattr(networkx, f"write_{suffix}")(graph, path)
    assert cables(load_network(path)) == [("no", "Genève", 1_500_000, 20 * MBPS)]


def test_the_quirks_of_real_files(tmp_path):
    nodes = "".join(f'node [ id {n} label "{label}" ]' for n, label in enumerate(["A", "A", "B", "h1", "C"]))
    edges = "".join(f"edge [ source {a} target {b} ]" for a, b in ("01", "01", "11", "23"))
    loaded = read_text(tmp_path, "g.gml", f"graph [ {nodes} {edges} ]")
    assert [switch.name for switch in loaded.network.switches] == ["A", "A#2", "B", "h1", "C"]
    assert [link[2] for link in cables(loaded.network)] == [400 * GBPS, 400 * GBPS, 40 * GBPS]
    assert [warning.partition("g.gml: ")[2] for warning in loaded.warnings] == [
        "numbered repeated names: 'A#2'",
        "dropped 1 self-loop, at 'A#2'",
        "3 of 3 links have no speed: filled by degree-gravity, 40 to 400 Gbps",
    ]
    plan = make_plan(loaded.network)
    assert (len(plan.paths), len(plan.unreachable)) == (4, 16)


def test_yed_labels_and_groups(tmp_path):
    text = """<graphml xmlns:y="y"><key id="g" for="node"/><graph edgedefault="directed">
    <node id="group"><graph>
    <node id="n0"><data key="g"><y:ShapeNode><y:NodeLabel>Bern
    West</y:NodeLabel></y:ShapeNode></data></node></graph></node>
    <node id="n1"/><edge source="n1" target="n0"/></graph></graphml>"""
    loaded = read_text(tmp_path, "g.graphml", text, default_capacity=5)
    assert cables(loaded.network) == [("n1", "Bern West", 5, 5)]
    assert "without an opposite became links in both directions: 1" in loaded.warnings[0]


@pytest.mark.parametrize(
    ("fill", "expected", "told"),
    [
        (None, 2 * MBPS, "with 2 Mbps, the lowest speed given"),
        (GBPS, GBPS, "with 1 Gbps, as asked"),
        ("gravity", 40 * GBPS, "by degree-gravity"),
    ],
)
def test_missing_speeds(tmp_path, fill, expected, told):
    loaded = read_text(tmp_path, "l.csv", "from,to,speed\na,b,9M\nb,c,2M\nc,d,\n", default_capacity=fill)
    assert [link[2] for link in cables(loaded.network)] == [9 * MBPS, 2 * MBPS, expected]
    assert f"1 of 3 links have no speed: filled {told}" in loaded.warnings[0]


def test_options_name_the_field_and_the_unit(tmp_path):
    loaded = read_text(
        tmp_path, "l.csv", "a,b,speed,Weight\nx,y,1G,7\n", capacity_field="weight", unit_bps=MBPS
    )
    assert cables(loaded.network) == [("x", "y", 7 * MBPS, 7 * MBPS)]


def test_rows_that_may_not_mean_what_they_say(tmp_path):
    case, reverse = read_text(tmp_path, "l.csv", "from,to,Gbps\na,b,1\nb,a,1\nB,c,1\n").warnings
    assert "l.csv:4: 'B' and 'b' differ only in case" in case
    assert "l.csv:2: 'a' - 'b' is also listed the other way round" in reverse


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("links.csv", " (Mbps)", "", "links.csv:2: link 'Zürich' - 'St. Gallen': '2500' has no unit"),
        ("links.csv", "capacity (Mbps)", "capacty", "unknown field 'capacty': did you mean 'capacity'?"),
        ("links.csv", "2500", "0", "links.csv:2: link 'Zürich' - 'St. Gallen': the capacity must be above 0"),
        ("links.csv", "Zürich", "", "links.csv:2: the source is missing"),
        (
            "links.csv",
            "(Mbps)",
            "(Mbps),capacity (Mbps)",
            "links.csv:1: the column 'capacity (Mbps)' is repeated",
        ),
        ("graph.gml", "id 2", "id 1", "graph.gml:5: the node id '1' is repeated from line 4"),
        ("graph.gml", "source 0", "source 9", "graph.gml:7: link '9' - '1': unknown node '9'"),
        ("graph.gml", "source 0", "", "graph.gml:7: a node needs an id, and an edge a source and a target"),
        ("graph.gml", "source 0", "source 0 source 2", "graph.gml:7: the key 'source' is repeated"),
        ("graph.gml", "capacity", 'speed "1G" capacity', "'speed' and 'capacity' disagree: choose one"),
        ("graph.gml", "]\n]", "]", "graph.gml:2: not valid GML: this '[' is never closed"),
        ("graph.gml", 'Mbit/s"', "", "graph.gml:8: not valid GML: this quote is never closed"),
        ("graph.gml", "8.5", "east", "graph.gml:3: node 'Zürich': 'east' is not a number"),
        ("graph.graphml", "</graph>", "", "graph.graphml:15: not valid XML: mismatched tag"),
        (
            "graph.graphml",
            'key="c"',
            'key="cc"',
            "graph.graphml:11: unknown data key 'cc': did you mean 'c'?",
        ),
        (
            "graph.graphml",
            "</graph>",
            "<hyperedge/></graph>",
            "graph.graphml:14: a hyperedge cannot be a link",
        ),
        ("graph.graphml", "</graph>", "</graph><graph/>", "exactly one <graph>"),
        (
            "graph.json",
            '"bandwidth"',
            '"target": 0, "bandwidth"',
            "graph.json:3: the key 'target' is repeated",
        ),
        ("graph.json", "1e7}", "1e7,}", "graph.json:4: not valid JSON"),
        ("graph.json", '"links"', '"lines"', "expected either 'edges' or 'links'"),
        ("graph.json", "Zürich", "a\\u001b", "graph.json:2: the name 'a\\x1b' has a control character"),
    ],
)
def test_refusals(tmp_path, name, old, new, cause):
    assert cause in refusal(tmp_path, name, GRAPHS[name].replace(old, new))
