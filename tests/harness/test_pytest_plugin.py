"""The plugin, in a project of a user's that has no configuration."""

import sys

import pytest
from fresh_checkout import succeed

THEIR_TESTS = """
import pytest
from gmanet.harness import Lab

labs = []

def test_with_the_fixture(gmanet_lab):
    labs.append(gmanet_lab("net.yaml"))
    assert isinstance(labs[0], Lab)
    assert labs[0].run("h1", ["ping", "-c1", "10.0.0.2"]).returncode == 0

@pytest.mark.lab
def test_the_lab_was_closed():
    with pytest.raises(RuntimeError):
        labs[0].status()

def test_plain():
    pass
"""


def their_pytest(folder, *args):
    (folder / "net.yaml").write_text("switches: [a, b]\nlinks: [{between: [a, b], capacity: 1Mbps}]")
    (folder / "test_theirs.py").write_text(THEIR_TESTS)
    return succeed(sys.executable, "-m", "pytest", "--strict-markers", *args, cwd=folder)


def test_the_marker_and_the_fixture_select_lab_tests(tmp_path):
    assert "1 passed, 2 deselected" in their_pytest(tmp_path, "-m", "not lab")


@pytest.mark.lab
@pytest.mark.untimed
def test_the_fixture_opens_a_lab_and_closes_it(tmp_path):
    assert "3 passed" in their_pytest(tmp_path)
