"""Whatever the file holds: a network or a clear error, and past the limits a quick one."""

import random
import re
import sys
from contextlib import suppress

import pytest
from network_samples import MINIEDIT, NETWORK_FILE, POLICY_CSV, SAMPLES, read_text, refusal

from gmanet.allocation import make_plan
from gmanet.topologies import ReadError, dump_network, load_network
from gmanet.topologies.formats.demands import read_demands
from gmanet.topologies.parsing.source import MAX_FILE_BYTES

PIECES = [
    *"[]{}<>,;:\"'#&*!|%-/\\\t\n\x00 ",
    *("", "0", "-1", "1e99", "1e-99", "nan", "1/3", "9" * 5000, "null", "[]", "{}", "<<", "local", "\\ud800"),
    *("&#0;", "&x;", "*fast", "---", "é", "²", "\u2028", "Mbps", "Total", "0%", "? ", "%TAG"),
]


def mutate(text, rng):
    tokens = re.findall(r"[\w.]+|.", text, re.DOTALL)
    for _ in range(rng.choice([1, 1, 2, 4])):
        at, length = rng.randrange(len(tokens) + 1), rng.choice([0, 1, 1, 1, 3, 20])
        other = rng.randrange(len(tokens) + 1)
        tokens[at : at + length] = rng.choice([[rng.choice(PIECES)], tokens[other : other + length], []])
    data = bytearray("".join(tokens).encode(rng.choice(["utf-8"] * 9 + ["utf-16"])))
    if data and rng.random() < 0.1:
        data[rng.randrange(len(data))] = rng.randrange(256)
    return bytes(data)


@pytest.mark.parametrize("name", [*SAMPLES, "basel.csv"])
def test_mutated_files_give_a_network_or_a_clear_error(tmp_path, name):
    # Each script is a process of its own.
    rng, accepted, rounds = random.Random(name), 0, 40 if ".py:" in name else 400
    for _ in range(rounds):
        try:
            if name == "basel.csv":
                (tmp_path / name).write_bytes(mutate(POLICY_CSV, rng))
                loaded = read_text(tmp_path, "network.yaml", NETWORK_FILE)
            else:
                loaded = read_text(tmp_path, name, mutate(SAMPLES[name], rng))
        except ReadError as error:
            lines = str(error).split("\n")
            assert all(line.isprintable() and str(tmp_path) in line for line in lines[len(lines) > 1 :])
        else:
            accepted, network = accepted + 1, loaded.network
            assert not make_plan(network).over_allocated
            assert (
                read_text(tmp_path, "again.yaml", dump_network(loaded.domain or network)).network == network
            )
    assert 0 < accepted < rounds


def test_mutated_demands_give_demands_or_a_clear_error(tmp_path):
    network = read_text(tmp_path, "sndlib.txt", SAMPLES["sndlib.txt"]).network
    for text in (
        SAMPLES["sndlib.txt"],
        SAMPLES["sndlib.xml"],
        SAMPLES["matrix.csv"],
        "src dst bw\nash oak 2M\n",
    ):
        rng, accepted, rounds = random.Random(text), 0, 200
        for _ in range(rounds):
            (tmp_path / "demands").write_bytes(mutate(text, rng))
            with suppress(ReadError):
                demands = read_demands(tmp_path / "demands", network)
                assert all(src != dst and rate > 0 for (src, dst), rate in demands.items())
                accepted += 1
        assert 0 < accepted < rounds


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("n.yaml", "[" * 100_000),
        ("n.yaml", "- " * 100_000),
        ("n.json", '{"a":' * 100_000),
        ("n.gml", "graph [ " * 100_000),
        ("n.graphml", "<graph>" * 100_000),
    ],
    ids=lambda value: value[:9],
)
def test_nesting_limit(tmp_path, name, text):
    assert refusal(tmp_path, name, text) == f"{name}:1: values are nested deeper than the limit of 32 levels"


def test_alias_limit(tmp_path):
    text = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))
    assert "aliases repeat more than the limit of 1,000,000 values" in refusal(tmp_path, "n.yaml", text)
    assert "unknown anchor 'a'" in refusal(tmp_path, "n.yaml", "switches: &a [*a]")


@pytest.mark.parametrize(
    "doctype", ['[<!ENTITY e "text">]', '[<!ENTITY e SYSTEM "basel.csv">]', 'SYSTEM "basel.csv"']
)
def test_xml_entities_are_never_expanded(tmp_path, doctype):
    text = f'<!DOCTYPE graphml {doctype}><graphml><graph><node id="a">&e;</node></graph></graphml>'
    assert "n.graphml:1: XML entities are never expanded" in refusal(tmp_path, "n.graphml", text)


def test_size_limit(tmp_path):
    with (tmp_path / "big.yaml").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(ReadError, match="larger than the limit of 64 MiB"):
        load_network(tmp_path / "big.yaml")


def test_switch_limit(tmp_path):
    text = f"switches: [{','.join(map(str, range(100_001)))}]"
    assert refusal(tmp_path, "n.yaml", text) == "n.yaml: 100,001 switches are more than the limit of 100,000"


def test_a_flood_of_errors_is_cut_short(tmp_path):
    lines = refusal(tmp_path, "l.csv", "from,to,speed\n" + "a,b,x\n" * 5000).splitlines()
    assert (lines[0], len(lines)) == ("the first 100 problems:", 101)


def test_a_csv_holds_a_third_as_many_links_as_values(tmp_path, monkeypatch):
    monkeypatch.setattr("gmanet.topologies.parsing.tables.MAX_VALUES", 20)
    rows = [f"s{n},s{n + 1},1M\n" for n in range(7)]
    assert len(read_text(tmp_path, "l.csv", "".join(rows[:6])).network.links) == 20 // 3
    assert refusal(tmp_path, "l.csv", "".join(rows)).startswith("l.csv:7: the file has more than the limit")


@pytest.mark.parametrize(
    ("name", "text", "format_name"),
    [
        ("n.dot", "graph g {\n x -- y\n}", "Graphviz DOT"),
        ("n.txt", '// drawn\nstrict digraph "the net" {\n x -> y [a=1, b=2]\n}', "Graphviz DOT"),
        ("n", "Topology: ( 2 Nodes, 1 Edges )\nModel (1 - RTWaxman): 2 1\n", "BRITE"),
        ("n.xml", '<?xml version="1.0"?>\n<gexf version="1.3"><graph/></gexf>', "GEXF"),
        ("n.clab.yml", "name: n\ntopology:\n  nodes: {x: {kind: linux}}\n", "containerlab"),
        ("n.net", "*Vertices 2\n*Edges\n1 2 1\n", "Pajek"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, name, text, format_name):
    message = refusal(tmp_path, name, text)
    assert message.startswith(f"{name}: this is a {format_name} file, which gmanet does not read. It reads ")
    assert "GraphML" in message


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("l.csv", "from,to,speed\n" + "x,y,1\n" * 500),
        ("n.yaml", "switches: [x, y]\nlinks:\n" + "- {between: [x, y], capacity: 1}\n" * 500),
    ],
    ids=["csv", "yaml"],
)
def test_a_missing_unit_is_one_error(tmp_path, name, text):
    (line,) = refusal(tmp_path, name, text).splitlines()
    assert "'1' has no unit" in line
    assert "--rate-unit" in line


def test_a_folder_is_not_a_network(tmp_path):
    with pytest.raises(ReadError, match="cannot read the file: Is a directory"):
        load_network(tmp_path)


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("parsing.yaml_tree", "network.yaml"),
        ("parsing.json_tree", "graph.json"),
        ("formats.gml", "graph.gml"),
        ("parsing.xml_tree", "graph.graphml"),
        ("parsing.tables", "links.csv"),
        ("formats.sndlib", "sndlib.txt"),
    ],
)
def test_value_limit(tmp_path, monkeypatch, module, name):
    monkeypatch.setattr(f"gmanet.topologies.{module}.MAX_VALUES", 10)
    assert "more than the limit of 2,000,000 values" in refusal(tmp_path, name, SAMPLES[name])


@pytest.mark.parametrize(("name", "text"), [("t.py:T", "pass"), ("n.mn", MINIEDIT)], ids=["script", "mn"])
def test_mininet_beside_eventlet_is_refused_with_the_cure(tmp_path, monkeypatch, name, text):
    monkeypatch.delattr("select.poll")
    for module in [module for module in sys.modules if re.search(r"^mininet|\.from_mininet", module)]:
        monkeypatch.delitem(sys.modules, module)
    assert "--framework ryu. Write a network file with `gmanet export`" in refusal(tmp_path, name, text)
