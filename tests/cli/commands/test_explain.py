import json

import pytest
from click.testing import CliRunner
from worked_example import write_worked_example

from gmanet.cli.main import main


@pytest.fixture
def explain(tmp_path):
    file = write_worked_example(tmp_path / "example.yaml")
    return lambda *arguments: CliRunner().invoke(main, ["explain", file, *arguments], catch_exceptions=False)


def test_a_path_hop_by_hop(explain):
    lines = [" ".join(line.split()) for line in explain("hb", "ha1").stdout.splitlines()]
    assert lines[0] == "hb to ha1: 250 kbps (DSCP 46, meter 250 kbps, burst 38 kbit)"
    assert lines[4:11] == [
        "B hb A 4 Mbps 2 Mbps 4 Mbps 2 Mbps 1 Mbps",
        "A B A1 2 Mbps 1 Mbps 2 Mbps 500 kbps 500 kbps",
        "A1 A ha1 1 Mbps 1 Mbps 1 Mbps 250 kbps 250 kbps < bottleneck",
        "",
        "Bottleneck: A1, from A to ha1.",
        "Best entry to raise: A1, from A to ha1. 100 kbps more there gives the path 275 kbps (+10.0%).",
        "Its ports have room for 9 Mbps more.",
    ]


def test_json(explain):
    (path,) = json.loads(explain("B", "A1", "--json", "--scale", "2").stdout)["paths"]
    assert [hop["running_bps"] for hop in path["hops"]] == [4_000_000, 1_000_000, 500_000]
    assert path["bottleneck"] == {"switch": "A1", "from": "A", "to": "ha1", "pair_bps": 2_000_000}
    assert path["best_increase"]["allocation_bps"] == pytest.approx(550_000)


def test_a_pair_without_a_path_is_told_which_policy_forbids_it(explain):
    result = explain("hc", "hd")
    assert result.exit_code == 0
    assert result.stdout == (
        "No guarantee from hc to hd: the policies allow no route; "
        "on the shortest, C gives nothing from hc to D.\n"
    )


def test_an_unknown_name_gets_the_nearest(explain):
    result = explain("hb", "ha11")
    assert result.exit_code == 2
    assert "unknown host 'ha11': did you mean 'ha1'?" in result.stderr


def test_each_of_several_paths_is_explained():
    text = CliRunner().invoke(main, ["explain", "ba:8,2", "h7", "h8", "--paths", "2"]).stdout
    assert "path 1 of 2" in text
    assert "path 2 of 2" in text
    assert "Its ports have no room for that" in text
