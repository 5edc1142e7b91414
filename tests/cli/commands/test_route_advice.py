"""What `check` and `plan` say of idle links, and delays from the map."""

import pytest
from click.testing import CliRunner

from gmanet import ImportOptions, InputError, dump_network, load_network
from gmanet.cli.main import main

TWO_CABLES = """\
switches: [a, b]
hosts: {x: {switch: a, capacity: 1Gbps}, y: {switch: a, capacity: 1Gbps}, z: {switch: b, capacity: 1Gbps}}
links: [{between: [a, b], capacity: 1Gbps}, {between: [a, b], capacity: 1Gbps, cost: 2}]
"""
ONE_SPINE = dump_network(load_network("leaf-spine:2,2,2")).replace("  ties: spread\n", "")


@pytest.mark.parametrize("command", ["check", "plan"])
@pytest.mark.parametrize(
    ("text", "idle"),
    [
        (TWO_CABLES, "'a-b#2'. `ties: spread`"),
        (ONE_SPINE, "'leaf1 - spine2', 'leaf2 - spine2'. `ties: spread`"),
        (TWO_CABLES + "paths: {ties: spread}", None),
        (TWO_CABLES + "paths: {metric: cost}", None),
        (TWO_CABLES + "paths: {k: 2}", None),
    ],
    ids=["cables", "spines", "spread", "dearer", "second path"],
)
def test_idle_links_are_named_with_the_cure(command, text, idle, tmp_path):
    (tmp_path / "n.yaml").write_text(text)
    result = CliRunner().invoke(main, [command, str(tmp_path / "n.yaml")], catch_exceptions=False)
    assert result.exit_code == 0
    assert idle in result.output if idle else "idle" not in result.output


@pytest.mark.parametrize("metric", ["hops", "cost"])
def test_costs_that_count_for_nothing_are_pointed_out(metric, tmp_path):
    (tmp_path / "n.yaml").write_text(f"{TWO_CABLES}paths: {{metric: {metric}}}")
    result = CliRunner().invoke(main, ["check", str(tmp_path / "n.yaml")], catch_exceptions=False)
    assert ("write `metric: cost`" in result.stderr) == (metric == "hops")


def test_coordinates_give_links_their_delay(tmp_path):
    """A quarter of the equator is 10,007.5 km."""
    (tmp_path / "n.yaml").write_text(
        "switches: {a: {position: [0, 0]}, b: {position: [90, 0]}, c: {}}\nlinks:\n"
        "- {between: [a, b], capacity: 1Gbps}\n- {between: [a, b], capacity: 1Gbps, delay: 1ms}\n"
        "- {between: [b, c], capacity: 1Gbps}\n"
    )
    result = CliRunner().invoke(main, ["export", str(tmp_path / "n.yaml"), "--distance-delays"])
    assert [line.partition("delay: ")[2] for line in result.stdout.splitlines() if "between" in line] == [
        "50.038ms}",
        "1ms}",
        "",
    ]
    assert "without coordinates keep a delay of 0: 'c'" in result.stderr
    options = ImportOptions(distance_delays=True)
    assert all(0 < link.delay_s < 0.003 for link in load_network("sndlib:polska", options).links)
    with pytest.raises(InputError, match="ring:3: no switch has coordinates"):
        load_network("ring:3", options)
