import json
from pathlib import Path

import pytest
from click.testing import CliRunner
from worked_example import write_worked_example

from gmanet.cli.main import main


def diff(new, old, *options):
    return CliRunner().invoke(main, ["plan", new, "--diff", old, *options], catch_exceptions=False)


def changes(new, old, *options):
    pairs = json.loads(diff(new, old, "--json", *options).stdout)["diff"]["pairs"]
    return {f"{pair['src']} {pair['dst']}": pair for pair in pairs}


def words(result):
    return [" ".join(line.split()) for line in result.stdout.splitlines()]


@pytest.fixture
def old(tmp_path):
    return write_worked_example(tmp_path / "old.yaml")


def edited(file, before, after):
    new = Path(file).with_name("new.yaml")
    new.write_text(Path(file).read_text().replace(before, after))
    return str(new)


def test_raising_one_entry_has_winners_and_losers(tmp_path, old):
    new = write_worked_example(tmp_path / "new.yaml", a1_to_b_mbps=9)
    result = diff(new, old)
    assert result.exit_code == 0
    lines = words(result)
    assert lines.index("Losses") < lines.index("ha1 ha2 500 kbps 100 kbps -80.0%") < lines.index("Gains")
    assert lines.index("Gains") < lines.index("hb ha1 250 kbps 450 kbps +80.0%")
    found = changes(new, old)
    assert [found["hb ha1"][key] for key in ("change", "old_bps", "new_bps")] == ["gains", 250_000, 450_000]
    assert found["hb ha1"]["new_paths"][0]["meter_kbps"] == 450
    assert "hb hc" not in found


def test_a_network_does_not_differ_from_itself(old):
    assert "0 lose, 0 gain, 0 change at the same bandwidth, 18 stay as they are" in diff(old, old).stdout
    assert changes(old, old, "--scale", "0.1", "--paths", "2") == {}


def test_a_renamed_host_loses_and_gains_whole_guarantees(old):
    new = edited(old, "hd", "he")
    assert "hb hd 1.5 Mbps - loses its guarantee" in words(diff(new, old))
    assert "hb he - 1.5 Mbps new guarantee" in words(diff(new, old))
    assert {pair["change"] for pair in changes(new, old, "--from", "hd").values()} == {"removed"}
    assert {pair["change"] for pair in changes(new, old, "--to", "he").values()} == {"added"}
    assert "unknown host 'nobody'" in diff(new, old, "--from", "nobody").stderr


def test_a_new_burst_is_a_change_at_the_same_bandwidth(old):
    new = edited(old, "links:", "paths: {burst: 200ms}\nlinks:")
    assert "hb hd 1.5 Mbps 1.5 Mbps other meter, burst or DSCP" in words(diff(new, old))


def test_falling_below_a_meter_is_pointed_out(old):
    new = edited(old, "ha1: {A: 1Mbps}", "ha1: {A: 10kbps}")
    assert "ha1 hc 62.5 kbps 625 bps -99.0% too small for a meter" in words(diff(new, old))


def test_other_routes_are_pointed_out():
    found = changes("ba:8,2,2", "ba:8,2,1").values()
    moved = [pair["old_paths"][0]["switches"] != pair["new_paths"][0]["switches"] for pair in found]
    assert [pair["rerouted"] for pair in found] == moved
    assert any(moved)


def test_an_error_in_the_old_file_names_it(tmp_path, old):
    result = diff(old, str(tmp_path / "gone.yaml"))
    assert result.exit_code == 2
    assert "gone.yaml" in result.stderr
