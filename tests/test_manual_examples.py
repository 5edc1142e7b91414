"""The examples in these pages run, and print what the pages say."""

import doctest
import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from bird import free_port
from dummy_switches import RunningController, eventually, switches_and_controller
from gmanet_process import gmanet

from gmanet import load_network

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("page", ["gma.md", "python-api.md", "offers.md"])
def test_python_examples(page):
    failed, attempted = doctest.testfile(str(ROOT / "docs" / page), module_relative=False, encoding="utf-8")
    assert attempted > 0
    assert failed == 0


def steps(page):
    """In order, the files to write (YAML blocks that open with `# NAME.yaml`) and the commands to run."""
    text = (ROOT / "docs" / page).read_text()
    for language, block in re.findall(r"^```(console|yaml)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "console":
            for example in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
                command, *shown = example.splitlines()
                yield "run", command.removeprefix("./run "), shown
        elif named := re.match(r"# (\S+\.yaml)\n", block):
            yield "write", named[1], block


def check_command(command, shown, folder):
    """The lines shown must be printed, in that order. `...` stands for lines, or for the rest of one."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    run = subprocess.run(command, shell=True, cwd=folder, env=environment, capture_output=True, text=True)
    assert run.returncode == (1 if command.endswith("# exits with 1") else 0), run.stdout + run.stderr
    printed = iter(run.stdout.splitlines())
    for line in shown:
        if not line.endswith("..."):
            assert line in printed, run.stdout
        elif start := line.removesuffix("..."):
            assert any(each.startswith(start) for each in printed), run.stdout


@pytest.mark.parametrize(
    ("page", "in_lab"),
    [
        ("report.md", False),
        ("fit.md", False),
        ("compare.md", False),
        ("contracts.md", False),
        ("delay.md", False),
        ("domains.md", False),
        ("tutorial.md", False),
        pytest.param("tutorial.md", True, marks=pytest.mark.lab),
    ],
)
def test_console_examples(page, in_lab, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    checked = 0
    for action, subject, content in steps(page):
        if action == "write":
            (tmp_path / subject).write_text(content)
        elif subject.startswith("gmanet verify") == in_lab:
            check_command(subject, content, tmp_path)
            checked += 1
    assert checked


@pytest.mark.parametrize("page", [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")], ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


@pytest.mark.lab
@pytest.mark.untimed
def test_the_two_operators_agree_on_the_smaller_offer(tmp_path):
    files = {name: text for action, name, text in steps("domains.md") if action == "write"}
    port = str(free_port())
    with switches_and_controller() as (ovs, west), ExitStack() as stack:
        east = RunningController(tmp_path, stack)
        for controller, name in ((west, "west.yaml"), (east, "east.yaml")):
            controller.write(files[name].replace("1179", port))
            ovs.build(network := load_network(controller.file))
            controller.start("--grace", "0.2")
            ovs.point(network.switch_by_name, f"tcp:{controller.listen}")
        eventually(lambda: (ovs.rates("zurich"), ovs.rates("vienna")) == ([4000, 6000], [4000, 4000]), 30)
        shown = gmanet("explain", west.file, "bank", "10.2.0.1", "--http", west.http).stdout
    assert re.search(r"10.2.0.1/32 +65002 +4 Mbps +1 +4 Mbps +4,000 kbps", shown)
