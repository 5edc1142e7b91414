"""The entry point."""

import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

import gmanet
from gmanet.cli.main import main


def test_a_mistyped_command_gets_the_nearest():
    result = CliRunner().invoke(main, ["plna"])
    assert result.exit_code == 2
    assert "did you mean 'plan'?" in result.stderr


@pytest.mark.parametrize("command", ["plan ba:4,2", "explain ba:4,2 h1 h2", "fit ba:4,2", "cover ba:4,2"])
def test_json_results_name_the_version(command):
    result = CliRunner().invoke(main, [*command.split(), "--json"])
    assert json.loads(result.stdout)["gmanet_version"] == gmanet.__version__


def test_the_option_and_the_report_name_the_version(tmp_path):
    assert CliRunner().invoke(main, ["--version"]).stdout.endswith(f"version {gmanet.__version__}\n")
    CliRunner().invoke(main, ["plan", "ba:4,2", "--report", str(tmp_path / "plan.html")])
    assert f"<b>gmanet {gmanet.__version__}</b>" in (tmp_path / "plan.html").read_text()


def test_help_imports_nothing_heavy():
    argv = [sys.executable, "-X", "importtime", "-m", "gmanet.cli", "--help"]
    done = subprocess.run(argv, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"matplotlib", "mininet", "networkx", "numba", "numpy", "os_ken", "scapy"}
