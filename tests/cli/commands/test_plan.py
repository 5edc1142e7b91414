import csv
import io
import json
import re
import subprocess

import pytest
from click.testing import CliRunner
from gmanet_process import GMANET
from worked_example import write_worked_example

from gmanet.cli import planning
from gmanet.cli.main import main
from gmanet.cli.printing import output


def plan(*arguments):
    return CliRunner().invoke(main, ["plan", *map(str, arguments)], catch_exceptions=False)


def words(result):
    return [" ".join(line.split()) for line in result.stdout.splitlines()]


@pytest.fixture
def example(tmp_path):
    return write_worked_example(tmp_path / "example.yaml")


def test_the_tables_give_meters_bursts_buffers_and_delays(example):
    result = plan(example)
    assert result.exit_code == 0
    assert re.search(r"ha1 hc 46 62.5 kbps 62 25 [\d.]+ ms A1 > A > B > C", " ".join(words(result)))
    assert "A A1 10 Mbps 1 Mbps 10.0% 55.1 kB 44.1 ms" in words(result)
    assert "hc hd" in words(result)
    assert "No guarantee for 2 pairs of hosts" in result.stdout
    assert result.stdout.endswith("No link and no matrix entry is over-allocated.\n")


def test_json(example):
    result = json.loads(plan(example, "--json").stdout)
    assert result["switches"] == 6
    (path,) = (p for p in result["paths"] if (p["src"], p["dst"]) == ("ha1", "hc"))
    assert path["switches"] == ["A1", "A", "B", "C"]
    assert [path[key] for key in ("allocation_bps", "meter_kbps", "burst_kbit")] == [62500, 62, 25]
    assert len(result["links"]) == len(result["host_links"]) == 10
    (link,) = (k for k in result["links"] if (k["from"], k["to"]) == ("A", "A1"))
    assert (link["capacity_bps"], link["allocated_bps"], link["buffer_bytes"]) == (10**7, 10**6, 55044)
    assert result["no_guarantee"] == [{"src": "hc", "dst": "hd"}, {"src": "hd", "dst": "hc"}]


def test_a1_over_allocates_the_two_entries_that_the_paper_names(example):
    result = plan(example, "--algorithm", "a1")
    assert result.exit_code == 1
    assert "entry of A from B to A1 1 Mbps 2 Mbps 200.0%" in words(result)
    assert "entry of A1 from A to ha1 1 Mbps 3 Mbps 300.0%" in words(result)
    result = plan(example, "--algorithm", "a1", "--json")
    assert result.exit_code == 1
    entry = {"switch": "A", "from": "B", "to": "A1", "limit_bps": 10**6, "allocated_bps": 2 * 10**6}
    assert entry in json.loads(result.stdout)["over_allocated_entries"]


def test_an_over_allocated_link_is_named(tmp_path, example):
    file = tmp_path / "example.yaml"
    file.write_text(file.read_text().replace("[A1, A], capacity: 10Mbps", "[A1, A], capacity: 2Mbps"))
    result = plan(example, "--algorithm", "a1")
    assert result.exit_code == 1
    assert "link A > A1 2 Mbps 3 Mbps 150.0%" in words(result)


def test_a_large_network_gets_short_tables():
    short, full = plan("ba:24,2"), plan("ba:24,2", "--all")
    assert "Paths: the 15 smallest of 552 (--all lists every one)" in words(short)
    assert len(words(short)) < 50 < 552 < len(words(full))
    assert {line for line in words(short) if " > " in line} < set(words(full))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["--from", "hc"], {"hc ha1", "hc ha2", "hc hb"}),
        (["--to", "hd"], {"ha1 hd", "ha2 hd", "hb hd"}),
        (["--from", "B", "--to", "ha1"], {"hb ha1"}),
    ],
)
def test_from_and_to_choose_paths_without_changing_them(example, options, expected):
    whole, part = (json.loads(plan(example, "--json", *more).stdout) for more in ([], options))
    assert part["paths"] == [p for p in whole["paths"] if f"{p['src']} {p['dst']}" in expected]
    assert (whole["partial"], part["partial"]) == (False, True)
    assert "Links, counting these paths only" in words(plan(example, *options))


def test_a_pair_that_is_not_listed_has_no_guarantee(example):
    with open(example, "a") as file:
        file.write("paths: {pairs: [[hb, hc]]}\n")
    assert "No guarantee: paths.pairs lists no such pair." in words(plan(example, "--from", "ha1"))
    assert "1 path of 500 kbps." in words(plan(example, "--from", "hb"))


def test_paths_and_scale():
    one = json.loads(plan("ba:8,2", "--json").stdout)
    many = json.loads(plan("ba:8,2", "--json", "--paths", 2, "--scale", 0.5).stdout)
    assert len(many["paths"]) == 2 * len(one["paths"])
    assert many["paths"][0]["allocation_bps"] == pytest.approx(one["paths"][0]["allocation_bps"] / 2)


def test_paths_too_small_for_a_meter_are_reported(example):
    result = plan(example, "--scale", 0.01)
    assert "ha1 hc 46 625 bps none - - A1 > A > B > C" in words(result)
    assert "Too small for a meter (under 1 kbps), so best effort only: 2 paths" in result.stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--from", "hA1"], "unknown host 'hA1': did you mean 'ha1'?"),
        (["--to", "ha22"], "unknown host 'ha22': did you mean 'ha2'?"),
        (["--from", "A"], "'A' is a switch without hosts"),
        (["--from", "hb", "--to", "B"], "'hb' is both source and destination"),
        (["--scale", "0"], "the scale must be a number above 0"),
        (["--paths", "99"], "cannot guarantee 99 paths"),
        (["--csv", "--json"], "cannot both use standard output"),
        (["--csv", "/nowhere/plan.csv"], "cannot write /nowhere/plan.csv"),
    ],
)
def test_bad_input(example, options, message):
    result = plan(example, *options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_progress_stays_out_of_the_json(example, monkeypatch):
    monkeypatch.setattr(planning, "_QUICK_PATHS", 10)
    result = plan(example, "--json")
    assert result.stderr == "planning 20 pairs of hosts\n"
    assert len(json.loads(result.stdout)["paths"]) == 18


def test_csv_goes_to_standard_output_or_to_a_file(tmp_path, example):
    printed = plan(example, "--csv").stdout
    rows = {(row["src"], row["dst"]): row for row in csv.DictReader(io.StringIO(printed))}
    assert len(rows) == 20
    assert list(rows["ha1", "hc"].values())[2:] == ["0", "46", "A1 > A > B > C", "62500", "62", "25"]
    assert rows["hc", "hd"]["allocation_bps"] == "0"
    assert "Paths" in words(plan(example, "--csv", tmp_path / "plan.csv"))
    assert (tmp_path / "plan.csv").read_text() == printed


@pytest.mark.parametrize("option", ["--csv", "--report"])
def test_the_network_file_is_never_written_over(tmp_path, example, option):
    before = (tmp_path / "example.yaml").read_text()
    result = plan(example, option, f"{tmp_path}/./example.yaml")
    assert result.exit_code == 2
    assert "will not write over" in result.stderr
    assert (tmp_path / "example.yaml").read_text() == before


def test_the_report_is_written_also_when_the_check_fails(tmp_path, example):
    assert plan(example, "--algorithm", "a1", "--report", tmp_path / "plan.html").exit_code == 1
    page = (tmp_path / "plan.html").read_text()
    assert "<title>gmanet: example.yaml</title>" in page
    assert "A1 promises more than there is. Matrix entries exceeded: 4." in page


def test_long_routes_are_cut_short_unless_asked_for():
    assert "s11 > s1 > [8 more] > s10 > s20" in plan("tight:10", "--from", "h11").stdout
    assert "s3 > s4 > s5 > s6 > s7 > s8" in plan("tight:10", "--from", "h11", "--to", "h20").stdout


def test_a_plan_above_the_limit_is_refused_but_one_source_is_not():
    assert "above the limit" in plan("ba:2300,1").stderr
    assert "1 path of" in plan("ba:2300,1", "--from", "h1", "--to", "h2300").stdout


def test_csv_may_stand_before_the_network(tmp_path, example):
    expected = plan(example, "--csv").stdout
    assert expected.startswith("src,dst,")
    assert plan("--csv", example).stdout == expected
    plan("--csv", tmp_path / "out.csv", example)
    assert (tmp_path / "out.csv").read_text().splitlines() == expected.splitlines()


def test_the_paths_of_one_source_are_cut_like_any_long_table():
    assert "Paths: the 15 smallest of 69 (--all lists every one)" in words(plan("ba:70,1", "--from", "h1"))
    assert sum(line.startswith("h1 h") for line in words(plan("ba:70,1", "--from", "h1", "--all"))) == 69


def test_a_very_long_table_looks_like_a_short_one(monkeypatch):
    expected = plan("ba:12,2", "--all").stdout
    monkeypatch.setattr(output, "_LONG_TABLE_ROWS", 5)
    assert plan("ba:12,2", "--all").stdout == expected


def test_a_report_that_would_be_too_large_is_refused_before_planning(monkeypatch, tmp_path):
    monkeypatch.delattr(planning, "make_plan")
    result = plan("ba:600,1", "--report", tmp_path / "page.html")
    assert "at most 250,000 paths, and this has 359,400" in result.stderr


@pytest.mark.parametrize(("flag", "start"), [("--json", b"{"), ("--csv=-", b"s"), ("--all", b"60 switches")])
def test_a_reader_that_leaves_early_changes_no_exit_code(flag, start):
    command = [*GMANET, "plan", "ba:60,2", flag]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.read(len(start)) == start
        process.stdout.close()
        assert b"Error" not in process.stderr.read()
    assert process.returncode == 0


@pytest.mark.parametrize("words", ["plan ba:4,2", "plan ba:4,2 --json", "check ba:4,2", "export ba:4,2"])
def test_a_full_disk_on_standard_output_is_an_error_message(words):
    with open("/dev/full", "w") as full:
        done = subprocess.run([*GMANET, *words.split()], stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2
    assert done.stderr.endswith("error: cannot write to standard output: No space left on device\n")


def test_a_report_tells_its_progress(tmp_path, monkeypatch):
    monkeypatch.setattr("gmanet.cli.printing.progress._LOG_INTERVAL_S", 0)
    assert "writing: 50%" in plan("ba:4,2", "--report", tmp_path / "page.html").stderr


def test_a_part_of_a_large_network_says_that_it_plans_all(monkeypatch):
    monkeypatch.setattr("gmanet.cli.planning._QUICK_PATHS", 10)
    assert "need a plan of all 12 pairs" in plan("ba:4,2", "--from", "h1").stderr
    assert "need a plan of all" not in plan("ba:4,2").stderr
