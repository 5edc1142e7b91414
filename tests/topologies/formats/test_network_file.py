import hashlib
import json
import os
import re
from fractions import Fraction
from pathlib import Path

import pytest
import yaml
from network_samples import MBPS, NETWORK_FILE, read_text, refusal

from gmanet.allocation import Explicit, Host, Link, PathOptions, Proportional, Switch
from gmanet.topologies import ReadError, read_network


def test_every_field_arrives(tmp_path):
    network = read_text(tmp_path, "n.yaml", NETWORK_FILE).network
    bern = {("zurich", "geneva"): 6 * MBPS, ("zurich", "bank"): 4 * MBPS, ("bank", "zurich"): 5 * MBPS}
    assert network.switches == (
        Switch("zurich", 7, Proportional(ceiling=Fraction(4, 5)), (8.54, 47.37)),
        Switch("bern", 2, Explicit(bern)),
        Switch("geneva", 3, Proportional({"bern": 2}, (("bern", "rhine"),))),
        Switch("basel", 4, Explicit({("rhine", "port"): 2_500_000, ("port", "rhine"): 3 * MBPS})),
    )
    assert network.hosts[:2] == (
        Host("exchange", "zurich", 10 * MBPS, 10 * MBPS, 4, "10.0.0.2", "00:00:00:00:00:01"),
        Host("bank", "bern", 10 * MBPS, 20 * MBPS, 1, "10.0.0.5", "02:00:00:00:00:0a"),
    )
    assert network.links[2] == Link("geneva", "basel", Fraction(40 * MBPS, 3), 10 * MBPS, 3, 2, "rhine")
    pairs = (("exchange", "clearing"), ("bank", "exchange"), ("port", "clearing"))
    assert network.paths == PathOptions(2, pairs, (46, 34), Fraction(1, 20), 65536)


def test_the_same_file_as_json(tmp_path):
    as_json = json.dumps(yaml.load(NETWORK_FILE, yaml.BaseLoader), indent="\t")
    assert (
        read_text(tmp_path, "n.json", as_json).network == read_text(tmp_path, "n.yaml", NETWORK_FILE).network
    )


@pytest.mark.parametrize("name", ["no", "on", "010", "null", "1e3", "12:30", "Genève", "New York", "=1+1"])
def test_names_stay_text(tmp_path, name):
    text = f"switches:\n  {name}:\n  b:\nhosts:\n  h:\n    switch: {name}\n    capacity: 1M\n"
    text += f"links:\n- between:\n  - {name}\n  - b\n  capacity: 1M\n"
    network = read_text(tmp_path, "n.yaml", text).network
    assert network.switches[0].name == network.links[0].a == network.hosts[0].switch == name


def test_loose_spellings(tmp_path):
    text = '---\nSwitches: ["Gene\u0300ve ", b]\nLINKS:\xa0\n'
    text += "- {Between: [Genève, b], capacity: 1 m}\nhosts:\n---\n"
    network = read_text(tmp_path, "n.yaml", text).network
    assert network.links == (Link("Genève", "b", MBPS, MBPS, 2, 2),)


def test_merge_keys_yield_to_own_keys(tmp_path):
    text = "switches:\n  a: &edge {ceiling: 50%, dpid: 5}\n  b: {dpid: 0x10, <<: *edge}\n"
    assert read_text(tmp_path, "n.yaml", text).network.switches[1] == Switch(
        "b", 16, Proportional(ceiling=0.5)
    )


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("version: 1", "version: 2", 1, "reads version 1, not version 2"),
        ("links:", "hosts:\nlinks:", 15, "the key 'hosts' is repeated from line 10"),
        ("k: 2", "k: 2\n  K: 1", 21, "the key 'K' is repeated from line 20"),
        ("paths:", "path:", 19, "unknown key 'path': did you mean 'paths'?"),
        ("capacity: 10Mbps, ports", "capcity: 10Mbps, ports", 16, "did you mean 'capacity'?"),
        ("capacity: 10Mbps, ports", "ports", 16, "link: 'capacity' is missing"),
        ("capacity: 10Mbps, ports", "capacity: 10, ports", 16, "capacity: '10' has no unit"),
        ("capacity: 10Mbps, ports", "capacity: 10MB, ports", 16, "may mean bytes or bits"),
        ("capacity: 10Mbps, ports", "capacity: -1M, ports", 16, "'-1M' is negative"),
        ("capacity: 10Mbps, ports", "capacity: 0M, ports", 16, "the capacity must be above 0"),
        ("capacity: 10Mbps, ports", "capacity:10M, ports", 16, "needs a space after the colon"),
        ("10Mbps, ports", "10M,5G, ports", 16, "'5G' was cut off by a comma"),
        ("[zurich, bern]", "[zurich, berne]", 16, "unknown switch 'berne': did you mean 'bern'?"),
        ("[zurich, bern]", "[zurich]", 16, "expected a list of two, as in [a, b], not a list of 1"),
        ("[zurich, bern]", "[bern, bern]", 16, "must join two different switches"),
        ("[2, 2]", "[4, 2]", 16, "port 4 of 'zurich' is already used by host 'exchange'"),
        ("[2, 2]", "[0, 2]", 16, "'0' is not a whole number above 0"),
        ("dpid: 7", "dpid: 010", 3, "may be decimal, octal or hex"),
        ("dpid: 7", "dpid: [7]", 3, "expected a single value, not a list of 1"),
        ("8.54", "east", 3, "position: 'east' is not a number"),
        ("80%", "120%", 3, "a ceiling must be 0%, or from 0.0001% to 100%"),
        ("bank: 4Mbps", "bank: 5Mbps", 6, "row 'zurich' sums to 11 Mbps, which is 1 Mbps above the incoming"),
        ("bank: 4Mbps", "bnak: 4Mbps", 6, "unknown interface 'bnak': did you mean 'bank'?"),
        ("{zurich: 5Mbps}", "{geneva: 8Mbps}", 5, "column 'geneva' sums to 14 Mbps"),
        ("      local:", "      ceiling: 1%\n      local:", 7, "put it beside 'policy'"),
        ("basel.csv}", "basel.csv, ceiling: 1%}", 9, "'ceiling' shapes the proportional policy"),
        ("basel.csv", "proprtional", 9, "did you mean 'proportional'?"),
        ("basel.csv", "gone.csv", 9, "policy 'gone.csv': cannot read the file: No such file"),
        ("{bern: 2}", "{zurich: 2}", 8, "unknown interface 'zurich'"),
        ("switch: geneva", "switch: genf", 13, "unknown switch 'genf'"),
        ("switch: geneva, ", "", 13, "host 'clearing': 'switch' is missing"),
        ("10.0.0.2", "10.0.0.256", 11, "is not an IPv4 address"),
        ("links:", '  "a\\eb": {switch: zurich, capacity: 1M}\nlinks:', 15, "control character (U+001B)"),
        ("links:", "  basel: {switch: zurich, capacity: 1M}\nlinks:", 15, "already used by switch 'basel'"),
        ("k: 2", "k: 3", 20, "k is 3, but 'dscp' lists 2"),
        ("[port, clearing]", "[port, claering]", 21, "unknown host 'claering': did you mean 'clearing'?"),
        ("[46, 34]", "[46, 64]", 22, "DSCP must be a whole number from 1 to 63, not 64"),
        ("50ms", "50", 23, "'50' is not a time"),
        ("64KiB", "1kB", 24, "a full frame has to fit"),
        ("  k: 2", "\tk: 2", 20, "does not allow tabs"),
        ("[46, 34]", "[46, 34", 23, "not valid YAML"),
        ("k: 2", "k: \x07", 20, "control character U+0007"),
        ("k: 2", "k: !include k.yaml", 20, "tag '!include' is not supported"),
        ("*fast", "*fats", 18, "unknown anchor 'fats': did you mean 'fast'?"),
        ("paths:", "---\npaths:", 20, "a second YAML document"),
    ],
)
def test_one_mistake_gives_one_error_with_line_and_cause(tmp_path, old, new, line, cause):
    message = refusal(tmp_path, "n.yaml", NETWORK_FILE.replace(old, new))
    assert message.startswith(f"n.yaml:{line}: ")
    assert cause in message
    assert "\n" not in message


def test_every_error_at_once_in_line_order(tmp_path):
    text = NETWORK_FILE.replace("50ms", "50").replace("4Mbps", "9Mbps").replace("port: 4", "prot: 4")
    heading, *errors = refusal(tmp_path, "n.yaml", text).splitlines()
    assert heading == "3 problems:"
    assert [error.split(": ")[0].strip() for error in errors] == ["n.yaml:6", "n.yaml:11", "n.yaml:23"]


def test_the_files_that_were_read(tmp_path):
    files = read_text(tmp_path, "n.yaml", NETWORK_FILE).files
    paths = [tmp_path / "n.yaml", tmp_path / "basel.csv"]
    assert list(files.items()) == [(path, hashlib.sha256(path.read_bytes()).hexdigest()) for path in paths]
    paths[1].unlink()
    with pytest.raises(ReadError) as caught:
        read_network(paths[0])
    assert caught.value.files == {paths[0]: files[paths[0]], paths[1]: ""}


def test_a_pipe_as_policy_is_refused_without_blocking(tmp_path):
    os.mkfifo(tmp_path / "pipe.csv")
    assert "not a regular file" in refusal(tmp_path, "n.yaml", NETWORK_FILE.replace("basel.csv", "pipe.csv"))


def test_the_examples_in_the_manual(tmp_path):
    docs = Path(__file__).parents[3] / "docs"
    page = (docs / "network-file.md").read_text() + (docs / "formats.md").read_text()
    blocks = re.findall(r"```(?:yaml|csv)\n(.*?)```", page, re.DOTALL)
    inline, addressed, matrix, short, links = blocks
    network = read_text(tmp_path, "n.yaml", inline).network
    assert read_text(tmp_path, "n.yaml", addressed).network.mtu == 9000
    (tmp_path / "bern.csv").write_text(matrix)
    from_sheet = re.sub(r"policy:.*\n(      .*\n)+", "policy: bern.csv\n", inline)
    assert read_text(tmp_path, "n.yaml", from_sheet).network == network
    assert read_text(tmp_path, "n.yaml", short).network.switches[0].policy.weights == {"customer": 3}
    assert read_text(tmp_path, "l.csv", links).network.links[1].ab_bps == 2500 * MBPS
