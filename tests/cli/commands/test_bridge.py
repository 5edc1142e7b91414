import os
import re
import subprocess

import pytest
from click.testing import CliRunner
from own_bridges import CLEARING
from small_networks import one_way_ring

from gmanet.allocation import make_plan
from gmanet.cli.main import main
from gmanet.topologies import dump_network, load_network


def bridge(*args):
    return CliRunner().invoke(main, ["bridge", *map(str, args)])


def test_the_script_has_the_plans_capacity_and_buffer():
    script = bridge(CLEARING, "bern", "--port", "geneva=eth7", "--controller", "192.0.2.1:6653").stdout
    assert "dev eth7 parent 1:fffe classid 1:2 htb rate 10000000bit" in script
    links = make_plan(load_network(CLEARING)).links
    link = next(link for link in links if (link.source, link.target) == ("bern", "geneva"))
    assert f"dev eth7 parent 1:2 handle 20: bfifo limit {link.buffer_bytes}\n" in script
    assert "set Interface eth7 ofport_request=3" in script
    assert 'target="tcp:192.0.2.1:6653"' in script
    subprocess.run(["sh", "-n"], input=script, text=True, check=True)


@pytest.mark.parametrize(
    ("args", "message"),
    [(["bren"], "did you mean"), (["bern", "--port", "eth0"], "INTERFACE=DEVICE")],
)
def test_bad_input(args, message):
    result = bridge(CLEARING, *args)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


@pytest.mark.parametrize("target", ["ssl:192.0.2.1:1", "tcp:[::1]:6653"])
def test_controller_targets(target):
    assert f'target="{target}"' in bridge(CLEARING, "bern", "--controller", target).stdout


@pytest.mark.parametrize("given", ["", "192.0.2.1", "name:6653", "0.0.0.0:6653", "192.0.2.1:0", 'a":1'])
def test_bad_controller_targets(given):
    result = bridge(CLEARING, "bern", "--controller", given)
    assert result.exit_code == 2
    assert "write an IP address and a port" in result.stderr


def test_apply_needs_root(monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    result = bridge(CLEARING, "bern", "--apply")
    assert result.exit_code == 3
    assert "sudo" in result.stderr


def test_it_says_what_a_linux_queue_cannot_hold():
    result = CliRunner().invoke(main, ["bridge", "ba:16,1", "s1"])
    assert result.exit_code == 0
    assert re.search(
        r"warning: port \d, to '\w+', needs [\d,]+ bytes, and a Linux queue holds", result.stderr
    )
    stated, set_up = (
        re.findall(pattern, result.stdout) for pattern in (r"with (\d+) bytes", r"bfifo limit (\d+)")
    )
    assert stated == set_up
    assert "2147483647" in stated


@pytest.mark.parametrize(
    ("release", "datapath", "warns"),
    [
        ("5.10.0-28-amd64", "kernel", True),
        ("5.13.0", "kernel", False),
        ("6.1.0", "kernel", False),
        ("5.4.0", "user", False),
    ],
)
def test_it_warns_of_an_old_kernel(monkeypatch, release, datapath, warns):
    monkeypatch.setattr("platform.release", lambda: release)
    result = CliRunner().invoke(main, ["bridge", str(CLEARING), "bern", "--datapath", datapath])
    assert ("Before 5.13" in result.stderr) == warns


def test_it_warns_where_a_buffer_is_not_proven(tmp_path):
    (tmp_path / "ring.yaml").write_text(dump_network(ring := one_way_ring(30, 0.9)))
    assert (
        "warning: No bound was found for 30 of"
        in bridge(tmp_path / "ring.yaml", ring.switches[0].name).stderr
    )
