"""`./run long pythons`: every supported Python. Each must be on PATH, as python3.N."""

import os

import pytest
from fresh_checkout import copy_checkout, succeed


def run_on(version, folder, *args):
    environment = {**os.environ, "PYTHON": f"python{version}", "GMANET_VENV": str(folder / ".venv")}
    printed = succeed("./run", *args, cwd=copy_checkout(folder), env=environment)
    assert succeed(folder / ".venv/bin/python", "--version").startswith(f"Python {version}.")
    print(printed[-3000:])


@pytest.mark.parametrize("version", ["3.11", "3.12", "3.13"])
def test_the_tests_that_need_no_root(version, tmp_path):
    run_on(version, tmp_path, "test", "-q", "-m", "not lab")


@pytest.mark.lab
def test_the_demo_on_the_newest(tmp_path):
    run_on("3.13", tmp_path, "demo")
