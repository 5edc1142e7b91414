"""The examples in these pages run, and print what the pages say."""

import doctest
import re
import shutil
from contextlib import ExitStack
from pathlib import Path

import click
import manual
import pytest
from bird import free_port
from dummy_switches import RunningController, eventually, switches_and_controller
from gmanet_process import gmanet

from gmanet import load_network
from gmanet.cli.main import COMMANDS, main
from gmanet.controller.health.problems import Kind

ROOT = Path(__file__).parents[1]
PLANNING = ["report.md", "fit.md", "compare.md", "contracts.md", "delay.md", "domains.md", "tutorial.md"]
OPERATING = ["deployment.md", "cut-over.md", "switches.md", "upgrade.md", "runbook.md"]
NEEDS_A_LAB = re.compile(r"gmanet (verify|lab|experiment)\b")


@pytest.mark.parametrize("page", ["gma.md", "python-api.md", "offers.md"])
def test_python_examples(page):
    failed, attempted = doctest.testfile(str(ROOT / "docs" / page), module_relative=False, encoding="utf-8")
    assert attempted > 0
    assert failed == 0


def follow(steps, folder):
    assert steps
    shutil.copytree(ROOT / "examples", folder / "examples")
    with manual.shell(folder) as shell:
        for step in steps:
            shell.run(step)


@pytest.mark.parametrize("page", PLANNING)
def test_console_examples(page, tmp_path):
    follow([step for step in manual.steps(page) if not NEEDS_A_LAB.match(step.command)], tmp_path)


@pytest.mark.lab
@pytest.mark.long
@pytest.mark.parametrize("page", ["tutorial.md", "lab.md", "applications.md", "domains.md"])
def test_console_examples_with_the_lab(page, tmp_path):
    follow(list(manual.steps(page)), tmp_path)


@pytest.mark.lab
@pytest.mark.untimed
@pytest.mark.parametrize(
    "page", ["practice.md", *(pytest.param(page, marks=pytest.mark.long) for page in OPERATING)]
)
def test_examples_on_the_practice_machine(page, tmp_path):
    steps = list(manual.steps(page))
    if manual.Step(manual.PRACTICE) not in steps:
        *_, (_, start) = manual.blocks("practice.md")
        steps[:0] = list(manual.steps("practice.md"))[-len(start.splitlines()) :]
    # The upgrade takes the old version from this checkout's history.
    own = (step.command.replace("/tmp/", f"{tmp_path}/").replace("$PWD", str(ROOT)) for step in steps)
    follow([step._replace(command=command) for step, command in zip(steps, own, strict=True)], tmp_path)


def test_an_example_that_fails_or_prints_something_else_is_noticed(tmp_path):
    with manual.shell(tmp_path) as shell:
        shell.run(manual.Step("echo one; echo two words", ("one", "...", "two ...")))
        for wrong in (
            manual.Step("false"),
            manual.Step("true  # exits with 1"),
            manual.Step("echo one; echo two", ("two", "one")),
            manual.Step("echo one word", ("one",)),
        ):
            with pytest.raises(AssertionError):
                shell.run(wrong)


def test_the_runbook_has_a_cure_for_every_kind_of_problem():
    cured = re.findall(
        r"^\|[^|]+\| `(\w+)` \| \S.+ \|$", (ROOT / "docs/runbook.md").read_text(), re.MULTILINE
    )
    assert sorted(cured) == sorted(Kind)


def test_each_command_has_the_name_under_which_the_site_lists_it():
    assert [main.get_command(click.Context(main), name).name for name in COMMANDS] == list(COMMANDS)


@pytest.mark.parametrize("contents", ["README.md", "docs/index.md"])
def test_the_tables_of_contents_have_the_pages_of_the_site_in_its_order(contents):
    in_site = re.findall(r"^ {6}- (\S+\.md)$", (ROOT / "mkdocs.yml").read_text(), re.MULTILINE)
    table = (ROOT / contents).read_text().partition("| part | pages |")[2]
    assert in_site and re.findall(r"([\w-]+\.md)\)", table) == in_site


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
    files = manual.files("domains.md")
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
