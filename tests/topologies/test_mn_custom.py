"""Mininet's own `mn` with gmanet's topology, against `gmanet controller`."""

import re
import sys
from pathlib import Path

import pytest

from gmanet.allocation import Host, Switch, build_network
from gmanet.harness.lab import open_idle_lab

pytestmark = [pytest.mark.lab, pytest.mark.untimed]

CUSTOM = Path(__file__).parents[2] / "topologies" / "mn_custom.py"
BIN = Path(sys.executable).parent
DEBIANS_MN = "/usr/bin/mn"

# Even inside namespaces, mn's clean-up would delete files in /tmp, and its start-up change global limits.
RESTRAINT = """
from mininet.net import Mininet
Mininet.inited = True
def cleanup():
    raise SystemExit("mn would have cleaned up")
"""


@pytest.fixture
def lab():
    """Namespaces with an Open vSwitch of their own, and no bridge that looks for a controller."""
    network = build_network([Switch("spare")], [], [Host("idle", "spare", 10**6, 10**6)])
    with open_idle_lab(network) as lab:
        assert lab.run("spare", ["ovs-vsctl", "del-br", "spare"]).returncode == 0
        yield lab


def run_mn(lab, folder, mn, topo, script="", venv=BIN.parent):
    (folder / "restraint.py").write_text(RESTRAINT)
    (folder / "commands").write_text(script)
    argv = ["env", f"GMANET_VENV={venv}", mn, "--custom", folder / "restraint.py", "--custom", CUSTOM]
    argv += ["--topo", topo, "--controller", "remote,port=6653", "--switch", "ovs,datapath=user"]
    argv += ["--post", folder / "commands", "--test", "none"]
    return lab.run("spare", [str(word) for word in argv], timeout_s=180)


@pytest.mark.parametrize(
    ("mn", "network", "hosts"),
    [
        (BIN / "mn", "ba:4,2", 4),
        pytest.param(BIN / "mn", "ba:16,2", 16, marks=pytest.mark.long),
        (DEBIANS_MN, "ba:4,2,7", 4),
    ],
)
def test_all_hosts_reach_each_other_over_shaped_links(lab, tmp_path, mn, network, hosts):
    lab.spawn("spare", [str(BIN / "gmanet"), "controller", network, "--scale", "0.0001"])
    script = f"""\
sh timeout 60 sh -c 'until {BIN}/gmanet status >/dev/null 2>&1; do sleep 0.2; done'
pingall 5
sh tc class show dev s1-eth1
sh ovs-ofctl -O OpenFlow13 dump-meters s1
"""
    done = run_mn(lab, tmp_path, mn, f"gmanet,{network},scale=0.0001", script)
    pairs = hosts * (hosts - 1)
    assert done.returncode == 0, done.stderr
    assert f"0% dropped ({pairs}/{pairs} received)" in done.stderr
    assert re.search(r"class htb 1:2 .* prio 0 rate \d+Mbit", done.stdout)
    assert done.stdout.count("meter=") == hosts - 1


@pytest.mark.parametrize(
    ("topo", "message"),
    [("gmanet,ba:4,9", "ba:4,9"), ("gmanet", "write --topo"), ("gmanet,ba:4,2,scal=1", "scale=NUMBER")],
)
def test_bad_input_is_an_error_and_does_not_set_off_the_clean_up(lab, tmp_path, topo, message):
    done = run_mn(lab, tmp_path, BIN / "mn", topo)
    assert done.returncode == 2
    assert message in done.stderr


def test_debians_mn_says_so_when_it_finds_no_gmanet(lab, tmp_path):
    done = run_mn(lab, tmp_path, DEBIANS_MN, "gmanet,ba:4,2", venv=tmp_path)
    assert done.returncode == 3
    assert "VENV/bin/mn" in done.stderr
