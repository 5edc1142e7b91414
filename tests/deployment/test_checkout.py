"""What a newcomer meets first: the clone, and the installer."""

import re
import shutil
import subprocess
from importlib.metadata import distributions

from fresh_checkout import ROOT, copy_checkout, succeed
from packaging.specifiers import SpecifierSet


def test_a_clone_with_autocrlf_has_the_same_bytes_and_runs(tmp_path):
    origin, clone = copy_checkout(tmp_path / "origin"), tmp_path / "clone"
    succeed("git", "clone", "--config", "core.autocrlf=true", origin, clone)
    names = succeed("git", "ls-files", cwd=clone).splitlines()
    assert "run" in names
    assert [name for name in names if (clone / name).read_bytes() != (origin / name).read_bytes()] == []
    assert "./run demo" in succeed(clone / "run", "help")


def test_each_pinned_version_installs_on_the_first_python_3_11():
    # Debian 12 stays at 3.11.2, and Ubuntu 22.04 at 3.11.0.
    pins = set((ROOT / "constraints.txt").read_text().split())
    needs = {f"{d.name}=={d.version}": d.metadata.get("Requires-Python", "") for d in distributions()}
    assert pins & needs.keys()
    assert [pin for pin in pins & needs.keys() if "3.11.0" not in SpecifierSet(needs[pin])] == []


def long_check_where_apt_offers_nothing(name, folder):
    """Start `./run long NAME` beside an apt that refuses every package. Returns what it printed."""
    for program in ("bash", "dirname", "env", "readlink"):
        (folder / program).symlink_to(shutil.which(program))
    scripts = {
        "apt-cache": "echo 'Candidate: (none)'",
        "apt-get": '[[ " $* " != *" install "* ]]',
        # The packages of the long checks are the first ones to be missing.
        "dpkg-query": '[[ " $* " =~ " "(cpio|vagrant)" " ]] || echo installed',
        "sudo": 'exec "$@"',
    }
    for program, script in scripts.items():
        (folder / program).write_text(f"#!/usr/bin/env bash\n{script}\n")
        (folder / program).chmod(0o755)
    done = subprocess.run(
        [ROOT / "run", "long", name], env={"PATH": str(folder)}, capture_output=True, text=True, timeout=60
    )
    assert done.returncode == 3, done.stderr
    return done.stderr


def test_the_vm_check_says_that_it_needs_vagrant(tmp_path):
    assert "apt has no vagrant-libvirt" in long_check_where_apt_offers_nothing("vm", tmp_path)


def test_other_long_checks_do_not_ask_for_vagrant(tmp_path):
    printed = long_check_where_apt_offers_nothing("install", tmp_path)
    assert printed.endswith("apt could not install cpio\n")
    assert "vagrant" not in printed


def test_the_architecture_names_each_folder_and_only_files_that_exist():
    text = (ROOT / "docs" / "architecture.md").read_text()
    files = succeed("git", "ls-files", cwd=ROOT).split()
    rows = dict(re.findall(r"^\| `(\w+)/` \|(.*)", text, re.MULTILINE))
    assert rows.keys() == {name.partition("/")[0] for name in files if name.endswith("py.typed")}
    for top, *_, folder, _ in (name.split("/") for name in files if name.count("/") > 1):
        assert top not in rows or f"`{folder}/`" in rows[top], f"{top}: {folder}"
    for named in re.findall(r"`([\w/]+\.py|[\w/]+/)`", text):
        assert any(f"/{named}" in f"/{name}" for name in files), named
