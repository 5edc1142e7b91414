"""Independent domains with real packets. `./run long domains` runs `verify` on larger networks."""

import sys
from pathlib import Path

import pytest
from gmanet_process import gmanet

from gmanet import load_network
from gmanet.harness import open_lab, run_scenario

pytestmark = pytest.mark.lab

EXAMPLE = Path(__file__).parents[3] / "examples/operators.yaml"
SPARE = """
import sys
from dataclasses import replace
from ipaddress import ip_network
from gmanet import load_network, make_plan
from gmanet.devices.bridge import plan_bridge
from gmanet.devices.host.pacer import PacedClass, Pacer
from gmanet.devices.host.setup import apply_pacer, has_pacer
from gmanet.devices.ports import update_device

bridge = plan_bridge(make_plan(load_network(sys.argv[1])), "lyon", "")
port = replace(bridge.link_ports[0], device="spare")
list(update_device(bridge, port))
paced = PacedClass(1, "a route", (ip_network("10.9.0.0/16"),), 46, 10**6, 20_000)
apply_pacer(Pacer("spare", port.link.capacity_bps, 1514, (46,), (paced,), border=True))
for link in (port.link, replace(port.link, border=False)):
    print(list(update_device(bridge, replace(port, link=link))), has_pacer("spare"))
"""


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


def test_bridge_leaves_a_borders_pacer_alone_until_the_port_is_no_border(lab):
    """On a spare device, since the lab's own have their followers."""
    file, _ = lab.domain_addresses()["rhone"]
    done = lab.run(
        "lyon",
        ["sh", "-ec", 'ip link add spare type veth; exec "$@"', "sh", sys.executable, "-c", SPARE, file],
    )
    assert done.stdout.splitlines() == [
        "[] True",
        "['pacer of a former border removed', 'queues set'] False",
    ], done.stderr


@pytest.mark.parametrize(
    "name", ["burst", "liar", "reload", pytest.param("restart", marks=pytest.mark.long), "failover"]
)
def test_a_scenario_passes(lab, name):
    result = run_scenario(lab, name, 2)
    print(result.reason)
    assert result.verdict == "pass", result.reason
    spared = [path for path in result.paths if path.compliant and not path.affected]
    assert spared and all(0 < path.sent == path.received for path in spared)


@pytest.mark.long
def test_a_switch_that_is_started_again_at_the_prompt_finds_its_own_controller():
    commands = "switch lyon stop\nswitch lyon start\nbank ping -c1 -W5 -Q 0xb8 10.2.0.1\n"
    done = gmanet("lab", EXAMPLE, input=commands)
    assert done.returncode == 0 and "1 received" in done.stdout + done.stderr, done.stderr
