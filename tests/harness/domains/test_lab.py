"""Independent domains with real packets. `./run long domains` runs `verify` on larger networks."""

from pathlib import Path

import pytest

from gmanet import load_network
from gmanet.harness import open_lab, run_scenario

pytestmark = pytest.mark.lab

EXAMPLE = Path(__file__).parents[3] / "examples/operators.yaml"


@pytest.fixture(scope="module")
def lab():
    with open_lab(load_network(EXAMPLE)) as opened:
        yield opened


def test_hosts_reach_other_domains_and_no_file_names_anothers_switch(lab):
    for target in ("10.2.0.1", "2001:db8:2::1", "198.51.100.7"):
        assert lab.run("bank", ["ping", "-c1", "-W5", "-Q", "0xb8", target]).returncode == 0
    file, _ = lab.domain_addresses()["rhone"]
    text = lab.run("lyon", ["cat", file]).stdout
    assert "lyon" in text and not any(name in text for name in ("zurich", "bern", "milan", "bank"))


@pytest.mark.parametrize("name", ["burst", "liar", "reload", "restart", "failover"])
def test_a_scenario_passes(lab, name):
    result = run_scenario(lab, name, 2)
    print(result.reason)
    assert result.verdict == "pass", result.reason
    spared = [path for path in result.paths if path.compliant and not path.affected]
    assert spared and all(0 < path.sent == path.received for path in spared)
