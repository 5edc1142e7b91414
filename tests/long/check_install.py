"""`./run long install`: gmanet works from a wheel and from a git URL, in the checkout and without it.

And the light install is small, and sets up a switch.
"""

import shutil
import sys

import pytest
from fresh_checkout import copy_checkout, succeed
from own_bridges import CLEARING, open_machine

import gmanet

MOST_LIGHT_BYTES = 100e6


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


@pytest.mark.lab
def test_a_light_install_sets_up_a_switch_and_a_host(tmp_path):
    checkout, venv = copy_checkout(tmp_path / "checkout"), tmp_path / "venv"
    succeed(sys.executable, "-m", "venv", venv)
    [line] = [
        line for line in (checkout / "docs/deployment.md").read_text().splitlines() if "--no-deps" in line
    ]
    succeed(venv / "bin/pip", *line.split()[2:], cwd=checkout)
    size = int(succeed("du", "--summarize", "--block-size=1", venv).split()[0])
    print(f"the light install takes {size / 1e6:.0f} MB")
    assert size < MOST_LIGHT_BYTES

    light, url = str(venv / "bin/gmanet"), "http://127.0.0.1:9653"
    with open_machine(gmanet.load_network(CLEARING), tmp_path, "user") as machine:
        machine.output("tc", "qdisc", "del", "dev", "bern-eth1", "root")
        assert machine.run(light, "bridge", url, "bern", "--datapath=user", "--check").returncode == 1
        assert "bern-eth1: queues set" in machine.output(
            light, "bridge", url, "bern", "--datapath=user", "--apply"
        )
        assert not machine.lab.check_queues()
        assert "paced to" in machine.lab.run("bern_bank", [light, "host", url, "bern_bank", "--apply"]).stdout
        assert "light install" in machine.run(light, "plan", CLEARING).stderr
