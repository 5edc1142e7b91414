"""Addresses, named ports and the MTU in what the commands print and write."""

import json
import re

import pytest
from click.testing import CliRunner
from network_samples import ADDRESSED_FILE

from gmanet import load_network
from gmanet.cli.main import main


@pytest.fixture
def file(tmp_path):
    (tmp_path / "n.yaml").write_text(ADDRESSED_FILE)
    return tmp_path / "n.yaml"


def printed(*arguments):
    result = CliRunner().invoke(main, list(map(str, arguments)))
    assert result.exit_code == 0, result.stderr
    return result.stdout


def test_the_plan_as_json(file):
    plan = json.loads(printed("plan", file, "--json"))
    assert (plan["mtu"], plan["traffic"]) == (9000, [{"tcp": 5432}, {"udp": 5060}, {"udp": 5061}])
    assert plan["hosts"][1] == {
        "name": "uplink",
        "switch": "a",
        "address": "10.0.0.2",
        "address6": "fd00::2",
        "prefixes": ["0.0.0.0/0", "::/0", "10.1.2.0/24"],
    }


def test_a_diff_names_what_changed_though_no_rate_did(file):
    new = file.with_name("new.yaml")
    new.write_text(ADDRESSED_FILE.replace("10.2.0.7", "10.3.0.0/16").replace("5060, 5061", "5061, 5060, 53"))
    assert json.loads(printed("plan", new, "--diff", file, "--json"))["diff"]["settings"] == [
        {"key": "traffic", "host": None, "removed": [], "added": ["udp 53"]},
        {"key": "prefixes", "host": "bank", "removed": ["10.2.0.7/32"], "added": ["10.3.0.0/16"]},
    ]
    assert re.search("prefixes +bank +10.2.0.7/32 +10.3.0.0/16", printed("plan", new, "--diff", file))
    assert "settings" not in printed("plan", file, "--diff", file)


@pytest.mark.parametrize("command", ["export", "fit"])
def test_a_written_file_keeps_them(file, command):
    printed(command, file, "-o", file.with_name("out.yaml"))
    old, new = load_network(file), load_network(file.with_name("out.yaml"))
    assert (new.mtu, new.hosts, new.paths) == (old.mtu, old.hosts, old.paths)


def test_a_bridges_script_sets_the_mtu(file):
    script = printed("bridge", file, "a")
    assert "ip link set dev a-eth2 mtu 9000\n" in script
    assert "quantum 9014" in script
