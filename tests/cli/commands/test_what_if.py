"""Failures, drains and edits, shown beforehand."""

import json

import pytest
from click.testing import CliRunner

from gmanet import load_network
from gmanet.allocation.edits import edits
from gmanet.cli.main import main

RING = """
switches:
  s1: {dpid: 1}
  s2: {dpid: 2}
  s3: {dpid: 3}
  s4: {dpid: 4}
  leaf: {dpid: 5}
hosts:
  acme: {switch: s1, port: 1, capacity: 10Mbps}
  cdn: {switch: s2, port: 1, capacity: 10Mbps}
  bank: {switch: s3, port: 1, capacity: 10Mbps}
  shop: {switch: leaf, port: 1, capacity: 10Mbps}
links:
  - {between: [s1, s2], ports: [2, 2], capacity: 10Mbps}
  - {between: [s2, s3], ports: [3, 2], capacity: 10Mbps}
  - {between: [s3, s4], ports: [3, 2], capacity: 10Mbps, name: south}
  - {between: [s4, s1], ports: [3, 3], capacity: 10Mbps}
  - {between: [s4, leaf], ports: [4, 2], capacity: 10Mbps}
paths:
  require:
    - {from: acme, to: bank, rate: 3Mbps, dedicated: true, protect: true, via: s2}
    - {from: cdn, to: acme, rate: 2Mbps}
    - {from: shop, to: acme, rate: 1Mbps, dedicated: true, protect: true}
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "old.yaml").write_text(RING)

    def command(verb, *args, edit=("", "")):
        (file := tmp_path / "new.yaml").write_text(RING.replace(*edit))
        args = [str(tmp_path / "old.yaml") if arg == "OLD" else arg for arg in args]
        return CliRunner().invoke(main, [verb, str(file), *args], catch_exceptions=False)

    return command


def paths(result):
    return {(path["src"], path["dst"]): path for path in json.loads(result.stdout)["paths"]}


def words(result):
    return [" ".join(line.split()) for line in result.stdout.splitlines()]


def test_every_failure_is_what_down_shows(run):
    whole, usual = json.loads(run("plan", "--failures", "--json").stdout), paths(run("plan", "--json"))
    assert len(whole["failures"]) == 5
    worst = {(each["src"], each["dst"]): each["metered_bps"] for each in whole["contracts"]}
    for failure in whole["failures"]:
        after = paths(run("plan", "--down", failure["link"], "--json"))
        assert failure["cut_off"] == len(usual) - len(after)
        assert failure["moved"] == sum(
            path["switches"] != usual[pair]["switches"] for pair, path in after.items()
        )
        assert failure["smallest_bps"] == min(path["allocation_bps"] for path in after.values())
        worst = {
            pair: min(bps, 1000 * after.get(pair, {}).get("meter_kbps", 0)) for pair, bps in worst.items()
        }
    assert [each["worst_bps"] for each in whole["contracts"]] == list(worst.values())
    assert [each["cut_off_by"] for each in whole["contracts"]] == [[], [], ["s4 - leaf"]]
    assert "acme bank protected lane 3 Mbps 3 Mbps 3 Mbps" in words(run("plan", "--failures"))


def test_down_takes_ends_names_and_switches(run):
    assert paths(run("plan", "--down", "s4,s3", "--json")) == paths(run("plan", "--down", "south", "--json"))
    both = run("plan", "--down", "s1,s2", "--down", "s3, s2", "--json")
    assert paths(run("plan", "--down", "s2", "--json")) == paths(both)
    assert (both.exit_code, json.loads(both.stdout)["down"]) == (1, ["s1 - s2", "s2 - s3"])
    assert "broken contract: cdn to acme requires 2 Mbps, and gets 0 bps" in both.stderr
    assert "Backup: s1 > s4 > s3 (south) (in use)" in run("explain", "acme", "bank", "--down", "s2").stdout
    assert "without the links that are down" in run("explain", "cdn", "bank", "--down", "s2").stdout


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("s1,s3", "no link joins 's1' and 's3'"),
        ("s1,s9", "unknown switch 's9'"),
        ("suoth", "did you mean 'south'?"),
        ("acme", "'acme' is a host"),
    ],
)
def test_a_wrong_name_for_down(run, name, message):
    result = run("plan", "--down", name)
    assert result.exit_code == 2
    assert message in result.stderr


def test_check_warns_of_what_one_failure_breaks_and_refuses_if_it_is_protected(run):
    result = run("check")
    assert result.exit_code == 0
    assert "warning: cdn to acme requires 2 Mbps, and gets" in result.stderr
    assert "shop to acme requires 1 Mbps, and is cut off by" in result.stderr
    result = run("check", edit=("rate: 2Mbps", "rate: 2Mbps, protect: true"))
    assert result.exit_code == 1
    assert "broken contract: cdn to acme" in result.stderr
    assert "if the link s1 - s2 fails" in result.stderr


def test_a_backup_pinned_on_the_same_link_is_no_protection(run):
    result = run("check", edit=("via: s2", "via: s2, backup: s2"))
    assert result.exit_code == 1
    assert "broken contract: acme to bank" in result.stderr


def test_a_drain_says_who_suffers_and_is_no_error(run):
    result = run("check", edit=("[2, 2],", "[2, 2], drained: true,"))
    assert result.exit_code == 0
    assert "warning: during the drain, cdn to acme requires 2 Mbps" in result.stderr
    assert "during the drain, acme" not in result.stderr
    assert "still use what is drained" in run("check", edit=("dpid: 4", "dpid: 4, drained: true")).stderr
    assert (
        "No switch needs" in run("plan", "--diff", "OLD", edit=("dpid: 2", "dpid: 2, drained: true")).stdout
    )


def test_a_mistyped_dpid_shows(run):
    lines = words(run("plan", "--diff", "OLD", edit=("dpid: 3", "dpid: 33")))
    assert "dpid s3 3 33" in lines
    assert any("A reload empties the switch with dpid 3," in line for line in lines)
    assert "Run `gmanet bridge --apply` for: 's3'." in lines


def test_a_diff_has_ports_bounds_worst_cases_and_moved_lanes(run):
    def diff(*edit):
        return json.loads(run("plan", "--diff", "OLD", "--json", edit=edit).stdout)["diff"]

    recabled = diff("ports: [3, 2], capacity: 10Mbps}", "ports: [7, 2], capacity: 10Mbps}")
    assert recabled["settings"] == [
        {"key": "ports", "host": "s2 - s3", "removed": ["s2:3"], "added": ["s2:7"]}
    ]
    assert (recabled["needs_bridge"], recabled["delay_bounds"]) == (["s2"], [])
    longer = diff("name: south", "name: south, delay: 50ms")["delay_bounds"]
    assert longer[0]["new_s"] >= longer[0]["old_s"] + 0.05
    raised = diff("rate: 3Mbps", "rate: 5Mbps")
    assert [raised["contracts"][0][side]["worst_bps"] for side in ("old", "new")] == [3e6, 5e6]
    assert raised["moved_lanes"] == []
    assert diff("protect: true, via: s2", "via: s4")["moved_lanes"] == []
    assert diff("via: s2", "via: s4, backup: s2")["moved_lanes"] == []
    shortcut = "  - {between: [leaf, s1], capacity: 10Mbps}\npaths:"
    assert diff("paths:", shortcut)["moved_lanes"] == [{"src": "shop", "dst": "acme"}]


def test_a_lane_s_mistakes_name_their_line(run):
    result = run("check", edit=("via: s2", "via: s5"))
    assert result.exit_code == 2
    assert "new.yaml:21: paths: require: the lane from 'acme' to 'bank': via: unknown switch" in result.stderr


def test_export_pins_lanes_and_split_refuses_them(run, tmp_path):
    assert "via: [s1, s2, s3], backup: [s1, s4, south, s3]" in run("export").stdout
    unprotected = run("export", edit=("via: s2", "via: s2, backup: s2")).stdout
    assert "via: [s1, s2, s3], backup: [s1, s2, s3]" in unprotected
    assert "lanes cannot be split" in run("split", str(tmp_path / "parts")).stderr


@pytest.mark.parametrize("command", [["check"], ["plan", "--scale", "2"], ["plan", "--diff", "OLD"]])
def test_a_lane_that_does_not_fit_names_its_line(run, command):
    result = run(*command, edit=("rate: 1Mbps", "rate: 11Mbps"))
    assert result.exit_code == 2
    assert "new.yaml:23: paths: require: the lane from 'shop' to 'acme' needs" in result.stderr


def test_a_contract_on_another_line_is_no_edit(tmp_path):
    (tmp_path / "old.yaml").write_text(RING)
    (tmp_path / "new.yaml").write_text("\n" + RING.replace("rate: 2Mbps", "rate: 1Mbps"))
    old, new = (load_network(tmp_path / name) for name in ("old.yaml", "new.yaml"))
    assert list(edits(old, new)) == ["contract 'cdn to acme': rate"]


def test_check_warns_of_a_route_that_a_lane_overrules(run):
    def check(src, via):
        return run(
            "check", edit=("paths:", f"paths:\n  routes: [{{from: {src}, to: acme, via: {via}}}]")
        ).stderr

    assert "from 'shop' to 'acme' takes no notice of paths.routes" in check("shop", "[s4, s3, s2]")
    assert "paths.routes" not in check("cdn", "[s3, s4]")


def test_explain_names_a_lane_that_has_lost_its_routes(run):
    def explained(*down):
        return run("explain", "acme", "bank", *(f"--down={name}" for name in down)).stdout

    assert "The lane of acme to bank has lost its routes" in explained("s2", "s4")
    assert "lost" not in explained("s2")


def test_a_diff_shows_a_new_delay_and_when_to_sort_by_a_code_point(run, tmp_path):
    express = "via: s2", "via: s2, delay: 90ms"
    assert "Run it after the reload, for DSCP 44:" in run("plan", "--diff", "OLD", edit=express).stdout
    (tmp_path / "old.yaml").write_text(RING.replace(*express))
    assert "Run it before the reload, for DSCP 44:" in run("plan", "--diff", "OLD").stdout
    shown = run("plan", "--diff", "OLD", "--json").stdout
    assert json.loads(shown)["diff"]["code_points"] == {"added": [], "removed": [44]}
    shown = run("plan", "--diff", "OLD", edit=("via: s2", "via: s2, delay: 80ms")).stdout
    assert "within 90.0 ms > 3 Mbps protected within 80.0 ms" in shown
    assert "Run it" not in shown


def test_fit_fails_if_a_lane_stays_broken(run):
    result = run("fit", "--json", edit=("via: s2", "via: s2, delay: 1ms"))
    assert (result.exit_code, json.loads(result.stdout)["unmet"]) == (1, [])
    assert "broken contract: acme to bank requires a delay of 1.0 ms" in result.stderr


@pytest.mark.parametrize(("own", "moved"), [("", [{"src": "cdn", "dst": "bank"}]), (", dscp: 34", [])])
def test_a_lane_whose_code_point_a_further_path_takes_is_said_to_move(run, tmp_path, own, moved):
    lane = f"  require:\n    - {{from: cdn, to: bank, rate: 1M, dedicated: true, traffic: [{{udp: 5}}]{own}}}"
    (tmp_path / "old.yaml").write_text(RING.replace("  require:", lane))
    result = run("plan", "--diff", "OLD", "--json", edit=("  require:", f"  k: 2\n{lane}"))
    assert json.loads(result.stdout)["diff"]["moved_lanes"] == moved
