"""`./run long lowest`: gmanet works with the lowest version of each package that setup.cfg allows."""

import re
import sys
from configparser import ConfigParser

import pytest
from fresh_checkout import ROOT, copy_checkout, succeed

SETUP = ConfigParser()
SETUP.read(ROOT / "setup.cfg")
NEEDED = SETUP["options"]["install_requires"].split() + SETUP["options.extras_require"]["zoo"].split()
LOWEST = dict(re.match(r"([^>]*)(?:>=([^,]*))?", each).groups() for each in NEEDED)


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """With an environment of its own. The test tools take whatever versions go with the lowest ones."""
    assert all(LOWEST.values()), "each dependency needs a lowest version"
    folder = copy_checkout(tmp_path_factory.mktemp("checkout"))
    (folder / "constraints.txt").write_text("".join(f"{name}=={LOWEST[name]}\n" for name in LOWEST))
    succeed("env", f"PYTHON={sys.executable}", "deploy/install.sh", "test", cwd=folder)
    print(succeed(folder / ".venv/bin/pip", "freeze"))
    return folder


def run(checkout, *args):
    print(succeed("env", "--unset=GMANET_VENV", "./run", *args, cwd=checkout)[-3000:])


def test_the_tests_that_need_no_root(checkout):
    run(checkout, "test", "-q", "-m", "not lab", "--numprocesses", "auto")


@pytest.mark.lab
def test_the_controller_and_its_bgp_speaker(checkout):
    run(checkout, "test", "-q", "-m", "untimed and not long", "tests/controller")


@pytest.mark.lab
def test_the_demo(checkout):
    run(checkout, "demo")
