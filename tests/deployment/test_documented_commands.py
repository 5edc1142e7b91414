"""The commands and Python code in the README, and the commands at the top of each example, do run."""

import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import click
import pytest
from fresh_checkout import ROOT, succeed

from gmanet.cli.main import main

README = (ROOT / "README.md").read_text()
# They fetch or install, which the long checks cover, or they are this test run.
NOT_RUN = re.compile(r"(git clone|cd|pipx? install|vagrant|\./run (test|lint|long))\b")
NEEDS_SWITCHES = re.compile(r"gmanet (controller|status)\b|--apply")
NEEDS_ROOT = re.compile(r"gmanet (verify|lab)\b|\./run demo|\b(verify|open_lab)\(")


def blocks(languages):
    return re.findall(rf"^```(?:{languages})\n(.*?)^```", README, re.MULTILINE | re.DOTALL)


def commands():
    lines = [line for block in blocks("sh|bash") for line in block.replace("\\\n", "").splitlines()]
    lines += re.findall(r"^\$ (.*)", "".join(blocks("console")), re.MULTILINE)
    for example in sorted(ROOT.glob("examples/*.yaml")):
        lines += re.findall(r"^#   (gmanet .*)", example.read_text(), re.MULTILINE)
    lines = [re.sub(r"(^|\s)#.*|\bsudo ", "", line).strip() for line in lines]
    lines += [shlex.join(["python", "-c", code]) for code in blocks("python")]
    return [line for line in dict.fromkeys(lines) if line and not NOT_RUN.match(line)]


def cases(texts):
    marks = {True: [pytest.mark.lab], False: []}
    return [pytest.param(t, marks=marks[bool(NEEDS_ROOT.search(t))], id=t.splitlines()[0]) for t in texts]


@pytest.fixture
def as_in_a_checkout(tmp_path):
    """A folder to write in, with the examples and a ./run that takes this environment as installed."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shutil.copy(ROOT / "run", tmp_path)
    (tmp_path / "deploy").mkdir()
    (tmp_path / "deploy/install.sh").symlink_to(shutil.which("true"))
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    return {"cwd": tmp_path, "env": os.environ | {"PATH": path, "GMANET_VENV": sys.prefix}}


def test_the_readme_gives_the_demo():
    assert "./run demo" in commands()


@pytest.mark.parametrize("line", cases(line for line in commands() if not NEEDS_SWITCHES.search(line)))
def test_a_command_succeeds(line, as_in_a_checkout):
    # Without meters, the point of the command is that it fails.
    expected = 1 if "--no-meters" in line else 0
    # tests/harness/test_verify.py runs the demo's network in full.
    line += " --scenario full --duration 2" if line == "./run demo" else ""
    # The long test `test_the_readmes_figure` runs the experiment itself.
    line += " --check" if "gmanet experiment" in line else ""
    succeed("bash", "-o", "pipefail", "-c", f"{line}; test $? = {expected}", **as_in_a_checkout)


def test_commands_that_need_switches_have_valid_options():
    for line in filter(NEEDS_SWITCHES.search, commands()):
        name, *args = shlex.split(line.partition("gmanet ")[2].removesuffix("&"))
        assert main.get_command(click.Context(main), name).make_context(name, args).params
