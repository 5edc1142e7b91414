"""`./run long release`: what was written against either release, or stored by it, works with this checkout.

A release's tests of the public API must pass unchanged. A test file qualifies when all that it imports from
gmanet is pinned in tests/api/public_api.json or is the command. What its support modules and its
conftest.py import counts as its own.
"""

import ast
import json
import lzma
import shutil
import sys
from importlib import import_module

import pytest
from fresh_checkout import ROOT, copy_checkout, succeed
from public_api import PINNED
from small_networks import wired

from gmanet.harness import open_lab
from gmanet.harness.judging.objections import objection, protected_frames
from gmanet.harness.linux import wait_until
from gmanet.harness.scenarios.disruption import under_load
from gmanet.harness.traffic.workload import full_load
from gmanet.topologies import dump_network, load_network

RELEASES = "b2417cd", "dab0f34"
PUBLIC = {*json.loads(PINNED.read_text()), "gmanet", "gmanet.cli.main:main"}
# The release's tests that expect what gmanet no longer does, by the start of their names.
SUPERSEDED = (
    # A meter's bucket stays below 2^32 bits, which lowers the highest rate by 295 kbps.
    "tests/allocation/test_plan.py::test_a_meter_rounds_down[9000000000000-",
    # The sum of the bursts is too small a buffer.
    "tests/allocation/test_plan.py::test_a_link_adds_up_its_paths_and_their_bursts",
    # The lab does not ask for root where user namespaces will do.
    "tests/harness/test_refusals.py::test_a_machine_that_lacks_something_is_told_the_cure",
    # Every JSON result has the key `gmanet_version`, and this test allows no new key.
    "tests/cli/test_cover.py::test_json_has_every_switch_and_the_summary",
    "tests/cli/commands/test_cover.py::test_json_has_every_switch_and_the_summary",
    # A field that is not read gets a warning. The network is the same.
    "tests/topologies/test_importing.py::test_all_formats_give_the_same_network[True-graph.gml]",
    "tests/topologies/test_importing.py::test_all_formats_give_the_same_network[False-graph.gml]",
    "tests/topologies/formats/test_any_graph.py::test_all_formats_give_the_same_network[True-graph.gml]",
    "tests/topologies/formats/test_any_graph.py::test_all_formats_give_the_same_network[False-graph.gml]",
    # A first line with the right numbers of nodes and links is read as those.
    "tests/topologies/formats/test_link_list.py::test_what_is_ambiguous_gets_a_message[3 2",
    # A list without a header is read, where its first row has a speed.
    "tests/topologies/test_importing.py::test_a_link_from_a_to_b_is_not_taken_for_the_header[a,b,10M",
    "tests/topologies/test_importing.py::test_a_link_from_a_to_b_is_not_taken_for_the_header[x,y,1G",
    # Other networks' communities are passed on, as BGP asks.
    "tests/domains/test_router.py::test_an_offer_is_extended_and_no_other_community_is_passed_on",
    # These look for lines of the release's source, and for the packages that its long checks install.
    "tests/deployment/test_mutants_apply.py",
    "tests/deployment/test_checkout.py::test_the_vm_check_says_where_to_get_vagrant",
    "tests/deployment/test_checkout.py::test_other_long_checks_do_not_ask_for_vagrant",
    # These compare whole tables, which have gained the delay bounds, and `fit`'s larger gains.
    "tests/test_manual_examples.py::test_console_examples[report.md]",
    "tests/test_manual_examples.py::test_console_examples[fit.md]",
)


@pytest.fixture(scope="module", params=RELEASES)
def commit(request):
    return request.param


@pytest.fixture(scope="module")
def release(commit, tmp_path_factory):
    """This checkout, with the tests, examples and manual of the release in place of its own."""
    folder = copy_checkout(tmp_path_factory.mktemp("release"))
    archive = tmp_path_factory.mktemp("archive") / "release.tar"
    git = ("git", "-c", f"safe.directory={ROOT}")
    folders = "tests", "examples", "docs"
    succeed(*git, "archive", "--output", archive, commit, *folders, "README.md", "pyproject.toml", cwd=ROOT)
    for name in folders:
        shutil.rmtree(folder / name)
    succeed("tar", "--extract", "--file", archive, cwd=folder)
    return folder


def imports(file):
    """Each import anywhere in the file, as `module` or `module:name`."""
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}:{alias.name}" for alias in node.names)


def private_imports(test_file, release):
    above = [folder for folder in test_file.parents if folder.is_relative_to(release)]
    waiting = [test_file, *(folder / "conftest.py" for folder in above)]
    read, private = set(), set()
    while waiting:
        file = waiting.pop()
        if file in read or not file.exists():
            continue
        read.add(file)
        for name in imports(file):
            package = name.partition(":")[0].partition(".")[0]
            if package != "gmanet":
                waiting += (release / "tests" / "support").glob(f"**/{package}.py")
            elif name not in PUBLIC:
                private.add(name)
    return private


def test_private_imports_are_seen_directly_and_through_other_files(release):
    def found(name):
        return private_imports(release / name, release)

    assert not found("examples/test_clearing.py")
    assert "gmanet.study.sweep:run_study" in found("tests/study/test_sweep.py")
    assert found(next(release.glob("tests/support/**/made_up_verification.py"))) & found(
        "tests/report/test_junit.py"
    )


@pytest.mark.parametrize(
    "marker", [pytest.param("not lab", id="plain"), pytest.param("lab", marks=pytest.mark.lab, id="lab")]
)
def test_the_public_tests_of_the_release_pass(release, marker):
    files = sorted([*release.glob("tests/**/test_*.py"), *release.glob("examples/test_*.py")])
    public = [file.relative_to(release) for file in files if not private_imports(file, release)]
    assert public
    print(f"{len(public)} of {len(files)} test files use only the public API:", *public, sep="\n  ")
    chosen = ("-m", marker, *(f"--deselect={name}" for name in SUPERSEDED), *public)
    print(succeed(sys.executable, "-P", "-m", "pytest", "-q", *chosen, cwd=release))


def test_the_recorded_rules_are_those_of_the_release(commit, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    script, printed = ROOT / "tests" / "support" / "filled_switches.py", tmp_path / "rules.json"
    import_module("release").measure(script, release=commit, output=printed)
    recorded = ROOT / "tests" / "enforcement" / "released_rules" / f"{commit}.json.xz"
    assert printed.read_bytes() == lzma.decompress(recorded.read_bytes())


@pytest.mark.lab
@pytest.mark.parametrize(
    "network",
    [lambda: load_network("ba:12,2").scaled(2e-5), lambda: wired("a-b b-c c-a", "x@a y@a z@b v@c w@c", k=2)],
    ids=["a mesh", "hosts that share switches"],
)
def test_the_releases_switches_are_taken_over_under_full_load(commit, network, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    released = f"PYTHONPATH={import_module('release').environment(commit)['PYTHONPATH']}"
    with open_lab(network()) as lab:
        plan, file = lab.plan(), tmp_path / "network.yaml"
        switches = list(plan.network.switch_by_name)
        file.write_text(dump_network(plan.network))
        lab.kill_controller()
        for switch in switches:
            for command in ("del-flows", "del-meters", "del-groups"):
                lab.ofctl(switch, command)
        lab.check_queues()  # Their finding has gone with the flows.
        controller = ["env", released, sys.executable, "-P", "-m", "gmanet.controller", str(file)]
        handle = lab.spawn(switches[0], controller)
        asking = [sys.executable, "-P", "-m", "gmanet.cli", "status"]
        assert wait_until(lambda: lab.run(switches[0], asking).returncode == 0, 60)
        assert "gmanet_version" not in lab.status(), "this is not the release"
        lab.wait(handle, timeout_s=0)

        def take_over(_):
            lab.start_controller()

        evidence, trouble, _ = under_load(lab, full_load(plan, 5), 5, None, 1, take_over)
        sent = lab.status()["changes_sent"]
        print(f"{protected_frames(evidence):,} guaranteed frames, and these changes: {sent}")
        assert (trouble, objection(evidence), sent["meter"]) == (None, None, 0)
        assert sent["flow"] > 0
