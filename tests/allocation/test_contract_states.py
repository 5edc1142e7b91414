"""Contracts from the file to the commands, on a dumbbell whose author took entries for promises."""

import json
import math
from dataclasses import replace

import pytest
from click.testing import CliRunner

from gmanet import Contract, InputError, PathOptions, explain, load_network, make_plan
from gmanet.cli.main import main

DUMBBELL = """\
switches:
  s1: {policy: {a: {s2: 4Mbps}, c: {s2: 200kbps}}}
  s2: {policy: {s1: {b: 4Mbps, d: 200kbps}}}
hosts:
  a: {switch: s1, capacity: 100Mbps}
  b: {switch: s2, capacity: 100Mbps}
  c: {switch: s1, capacity: 100Mbps}
  d: {switch: s2, capacity: 100Mbps}
links:
  - {between: [s1, s2], capacity: 10Mbps}
paths:
  pairs: [[a, b], [c, d]]
  require:
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def with_contracts(command, *contracts):
        (tmp_path / "net.yaml").write_text(DUMBBELL + "".join(f"    - {each}\n" for each in contracts))
        return CliRunner().invoke(main, command.split(), catch_exceptions=False)

    return with_contracts


@pytest.mark.parametrize("command", ["check", "plan", "plan --json", "plan --from a", "plan --scale 2"])
def test_a_broken_contract_fails_the_command(run, command):
    assert run(f"{command} net.yaml", "{from: c, to: d, rate: 9kbps}").exit_code == 0
    result = run(f"{command} net.yaml", "{from: a, to: b, rate: 1Mbps}", "{from: c, to: d, rate: 10kbps}")
    assert result.exit_code == 1
    assert "broken contract: c to d requires" in result.stderr
    assert "BROKEN: 1 of 2 contracts." in result.stderr


def test_only_meters_of_guaranteed_pairs_count(run):
    result = run("plan net.yaml --json", "{from: c, to: d, rate: 9.2kbps}", "{from: a, to: d, rate: 1kbps}")
    assert json.loads(result.stdout)["contracts"] == [
        {"src": "c", "dst": "d", "rate_bps": 9200, "metered_bps": 9000, "holds": False},
        {"src": "a", "dst": "d", "rate_bps": 1000, "metered_bps": 0, "holds": False},
    ]


def test_explain_says_why_an_entry_is_no_promise_and_what_to_write(run):
    text = run("explain net.yaml c d", "{from: a, to: b, rate: 1Mbps}").stdout
    assert "Why not 200 kbps" in text
    assert "x 4.76%, as it has 200 kbps of the 4.2 Mbps that s2 guarantees from s1" in text
    assert "  - {from: c, to: d, rate: 200kbps}\n`gmanet fit`" in text
    (path,) = explain(load_network("net.yaml"), "c", "d").paths
    product = math.prod(share.fraction for share in path.shares)
    assert path.bottleneck.terms.pair * product == pytest.approx(path.path.allocation_bps)


def test_fit_meets_contracts_and_keeps_them_in_the_file(run):
    meant = "{from: a, to: b, rate: 4Mbps}", "{from: c, to: d, rate: 200kbps}"
    assert "Every demand is met." in run("fit net.yaml -o fitted.yaml", *meant).stdout
    assert run("check fitted.yaml").stdout.endswith("2 contracts kept\n")
    assert load_network("fitted.yaml").paths.require == (Contract("a", "b", 4e6), Contract("c", "d", 2e5))


@pytest.mark.parametrize(
    ("contract", "message"),
    [
        ("{from: c, to: dd, rate: 1Mbps}", "unknown host 'dd'"),
        ("{from: c, to: c, rate: 1Mbps}", "two different hosts"),
        ("{from: a, to: b, rate: 2Mbps}", "listed twice"),
        ("{from: c, to: d, rate: 0Mbps}", "must be above 0"),
        ("{from: c, to: d, rate: 5}", "has no unit"),
        ("{from: c, to: d}", "rate"),
        ("[c, d, 1Mbps]", "paths: require"),
    ],
)
def test_a_bad_contract_is_refused_with_its_line(run, contract, message):
    result = run("check net.yaml", "{from: a, to: b, rate: 1Mbps}", contract)
    assert result.exit_code == 2
    assert "net.yaml:15: " in result.stderr
    assert message in result.stderr


def test_the_library_refuses_bad_contracts():
    with pytest.raises(InputError, match="the contracts"):
        PathOptions(require=[("h1", "h2", 5)])
    paths = PathOptions(require=[Contract("h1", "h2", "1Mbps")])
    with pytest.raises(InputError, match="the rate must be above 0"):
        make_plan(replace(load_network("ba:4,1"), paths=paths))
