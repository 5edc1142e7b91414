import csv
import json
import re
from pathlib import Path
from statistics import fmean, stdev

import pytest
from click.testing import CliRunner

from gmanet import load_network
from gmanet.cli.main import main
from gmanet.study.comparison import compare_schemes

GBPS = 10**9


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def compare(*arguments):
    return CliRunner().invoke(main, ["compare", *arguments], catch_exceptions=False)


def test_a_dumbbell_by_hand():
    """Four pairs cross the link each way at 2.5 Gbps, which leaves 5 Gbps to each of the four local pairs.

    Under GMA every entry is 5 Gbps, and a crossing pair gets half of one.
    """
    (network,) = json.loads(compare("dumbbell:2", "--json").stdout)["networks"]
    figures = {name: [own[key] / GBPS for key in list(own)[:3]] for name, own in network["schemes"].items()}
    assert figures.pop("equal_share") == pytest.approx([2.5, 2.5, 20 + 4 * 10 / 3])
    assert list(figures) == ["gma", "fitted", "max_min", "optimal"]
    assert all(own == pytest.approx([2.5, 2.5, 40]) for own in figures.values())
    assert figures["optimal"][0] >= figures["max_min"][0]


def test_the_plot_does_not_blow_up_small_differences():
    compare("dumbbell:2", "--plot", "out.svg")
    ticks = re.findall(r"<!-- ([$\d].*) -->", Path("out.svg").read_text())
    assert ticks == ["1G", "10G", "1G", "10G", "10G", "100G"]


def test_one_worker_reports_progress_too():
    heard = []
    compare_schemes({"two": [load_network("dumbbell:1")] * 2}, workers=1, progress=lambda *n: heard.append(n))
    assert heard == [(1, 2), (2, 2)]


def test_seeds_on_two_workers_give_intervals_a_table_and_a_plot():
    files = "--csv", "out.csv", "--plot", "out.svg"
    result = compare("ba:6,2", "ring:3", "--seeds", "3", "--workers", "2", "--json", *files)
    drawn, ring = json.loads(result.stdout)["networks"]
    totals = [run["gma"]["total_bps"] for run in drawn["runs"]]
    margin = 4.3027 * stdev(totals) / 3**0.5
    interval = drawn["schemes"]["gma"]["confidence_intervals"]["total_bps"]
    assert margin > 0
    assert interval == pytest.approx([fmean(totals) - margin, fmean(totals) + margin], rel=1e-4)
    assert drawn["runs"][1] == json.loads(compare("ba:6,2,2", "--json").stdout)["networks"][0]["runs"][0]
    assert ring["schemes"]["gma"]["confidence_intervals"] is None
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert (len(rows), rows[0]["network"], float(rows[0]["total_high_bps"])) == (10, "ba:6,2", interval[1])
    assert "optimal flow" in Path("out.svg").read_text()


def test_a_flow_too_large_to_solve_is_left_out_and_that_is_said(monkeypatch):
    monkeypatch.setattr("gmanet.study.comparison.MOST_FLOWS", 1)
    assert "The optimal flow is left out" in compare("ring:3", "--plot", "out.png").stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["ring:3", "--seeds", "2"], "--seeds needs a random network"),
        (["ring:3", "--plot", "out.bmp"], "ends in one of .png"),
        (["ring:3", "ring:2"], "at least 3 switches"),
        (["leaf-spine:1,1,1"], "leaf-spine:1,1,1: no pair of hosts has a path"),
    ],
)
def test_bad_input(arguments, message):
    result = compare(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
