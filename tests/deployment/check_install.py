"""`./run long install`: gmanet works outside the checkout, from a wheel and from a git URL."""

import shutil
import sys

import pytest
from fresh_checkout import copy_checkout, succeed


@pytest.mark.lab
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_verify_passes_once_installed(source, tmp_path):
    checkout = copy_checkout(tmp_path / "checkout")
    programs = tmp_path / "venv" / "bin"
    succeed(sys.executable, "-m", "venv", programs.parent)
    requirement = f"git+file://{checkout}"
    if source == "wheel":
        succeed(programs / "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, checkout)
        (requirement,) = tmp_path.glob("*.whl")
    succeed(programs / "pip", "install", requirement)
    shutil.rmtree(checkout)

    print(succeed(programs / "gmanet", "verify", "ba:8,2", "--report", "report.html", cwd=tmp_path))
    assert "</html>" in (tmp_path / "report.html").read_text()
    (packages,) = programs.parent.glob("lib/*/site-packages")
    assert (packages / "gmanet" / "topologies" / "mn_custom.py").exists()
    assert not (packages / "controller").exists()
