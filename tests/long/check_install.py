"""`./run long install`: gmanet works from a wheel and from a git URL, in the checkout and without it."""

import shutil
import sys

import pytest
from fresh_checkout import copy_checkout, succeed

import gmanet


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
    succeed(programs / "pip", "install", "--constraint", checkout / "constraints.txt", requirement)
    (packages,) = programs.parent.glob("lib/*/site-packages")

    # Python looks in the working directory first, where folders have names such as `controller`.
    code = "import gmanet; print(gmanet.__version__, gmanet.__file__, gmanet.make_plan.__name__)"
    printed = succeed(programs / "python", "-c", code, cwd=checkout)
    assert printed == f"{gmanet.__version__} {packages}/gmanet/__init__.py make_plan\n"
    print(succeed(programs / "gmanet", "verify", "ba:8,2", cwd=checkout))
    shutil.rmtree(checkout)

    print(succeed(programs / "gmanet", "verify", "ba:8,2", "--report", "report.html", cwd=tmp_path))
    assert "</html>" in (tmp_path / "report.html").read_text()
    assert (packages / "gmanet" / "topologies" / "mn_custom.py").exists()
    assert not (packages / "controller").exists()
