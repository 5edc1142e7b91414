"""The entry point."""

import subprocess
import sys

from click.testing import CliRunner

from gmanet.cli.main import main


def test_a_mistyped_command_gets_the_nearest():
    result = CliRunner().invoke(main, ["plna"])
    assert result.exit_code == 2
    assert "did you mean 'plan'?" in result.stderr


def test_help_imports_nothing_heavy():
    argv = [sys.executable, "-X", "importtime", "-m", "gmanet.cli", "--help"]
    done = subprocess.run(argv, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"matplotlib", "mininet", "networkx", "numba", "numpy", "os_ken", "scapy"}
