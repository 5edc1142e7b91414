"""`./run long mutants`: the default `verify` passes no copy of the source that has a fault planted in it."""

import json
import os
import shutil
import subprocess
import sys
import time

import pytest
from fresh_checkout import ROOT
from mutants import MUTANTS, NETWORKS

pytestmark = pytest.mark.lab


def verify_copy(name, folder, edits, network):
    """`gmanet verify` on a copy of the source with these edits: (file, old text, new text)."""
    for marker in ROOT.glob("*/py.typed"):
        package = marker.parent.name
        place = folder / "gmanet" / ("" if package == "api" else package)
        shutil.copytree(marker.parent, place, dirs_exist_ok=True)
    for file, old, new in edits:
        text = (folder / "gmanet" / file).read_text()
        (folder / "gmanet" / file).write_text(text.replace(old, new))
    if network in NETWORKS:
        (folder / "network.yaml").write_text(NETWORKS[network])
        network = "network.yaml"
    options = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(folder)}, "text": True}
    where = subprocess.check_output(
        [sys.executable, "-c", "import gmanet.harness as h; print(h.__file__)"], **options
    )
    assert where.startswith(str(folder))
    argv = [sys.executable, "-m", "gmanet.cli", "verify", network, "--json"]
    start = time.monotonic()
    done = subprocess.run(argv, capture_output=True, timeout=900, **options)
    assert done.stdout, done.stderr
    result = json.loads(done.stdout)
    print(f"\n{name}: {time.monotonic() - start:.0f} s, {result['summary']}")
    return result


@pytest.mark.parametrize("network", sorted({mutant.network for mutant in MUTANTS.values()}))
def test_an_unchanged_copy_passes(network, tmp_path):
    assert verify_copy(f"unchanged, on {network}", tmp_path, [], network)["verdict"] == "pass"


@pytest.mark.parametrize("name", MUTANTS)
def test_a_mutant_does_not_pass(name, tmp_path):
    mutant = MUTANTS[name]
    result = verify_copy(name, tmp_path, mutant.edits, mutant.network)
    assert result["verdict"] == mutant.verdict
    assert mutant.words in result["summary"]
