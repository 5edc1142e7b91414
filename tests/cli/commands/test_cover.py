import json

import pytest
from click.testing import CliRunner

from gmanet.cli.main import main


def run(*arguments):
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


def test_json_has_every_switch_and_the_summary():
    result = json.loads(run("cover", "ba:9,2", "--alpha", "5Gbps", "--json").stdout)
    covers = sorted(result.pop("nodes").values())
    assert len(covers) == 9
    del result["gmanet_version"]
    assert result == {"min": covers[0], "median": covers[4], "max": covers[8]}
    assert covers[0] < covers[8]


@pytest.mark.parametrize("option", [("--paths", "3"), ("--policy", "fitted"), ("--scale", "2")])
def test_options_that_raise_the_cover(option):
    plain, raised = (
        json.loads(run("cover", "ba:20,2", "--alpha", "2Gbps", "--json", *more).stdout)
        for more in ((), option)
    )
    assert raised["median"] > plain["median"]


def test_a_fitted_cover_stands_beside_what_the_links_allow():
    arguments = ("cover", "ba:20,1", "--alpha", "5Gbps", "--policy", "fitted")
    result = json.loads(run(*arguments, "--json").stdout)
    assert result["min"] <= result["at_most"]["min"] <= result["at_most"]["mean"] < 1
    assert "the links allow at most: min " in run(*arguments).stdout


def test_the_table_of_a_large_network_shows_the_lowest():
    result = run("cover", "ba:50,1", "--ties", "random")
    assert "the lowest 40 of 50 switches" in result.stderr
    assert "Cover above 100 kbps with k = 1: min " in result.stdout


def test_the_study_writes_tables_and_five_figures(tmp_path):
    arguments = ("study", "--max-nodes", "10", "--alpha", "5Gbps", "--workers", "1", "--out", str(tmp_path))
    assert json.loads(run(*arguments, "--json").stdout)["graphs"] == 13
    assert {path.name for path in tmp_path.glob("*.csv")} == {"graphs.csv", "nodes.csv"}
    assert [path.read_bytes()[:4] for path in tmp_path.glob("*.png")] == [b"\x89PNG"] * 5
    assert [path.read_bytes()[:4] for path in tmp_path.glob("*.pdf")] == [b"%PDF"] * 5
    assert "lowest median cover" in run(*arguments).stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("cover", "ba:8,2", "--alpha", "100"), "has no unit"),
        (("cover", "ba:8,2", "--paths", "99"), "choose 1 to"),
        (("study", "--max-nodes", "4"), "leaves none"),
        (("study", "--workers", "2", "--scheduler", "x"), "for local runs"),
        (("study", "--out", f"{__file__}/folder"), "cannot make the folder"),
    ],
)
def test_bad_input(arguments, message):
    result = run(*arguments)
    assert result.exit_code == 2
    assert message in result.stderr
