"""The faults of `./run long mutants` still fit the source, so that none goes stale between its runs."""

import subprocess
import sys

import pytest
from fresh_checkout import ROOT
from mutants import MUTANTS


@pytest.mark.parametrize("name", MUTANTS)
def test_each_edit_has_one_place_and_uses_names_that_exist(name):
    texts = {}
    for file, old, new in MUTANTS[name].edits:
        text = texts.get(file) or (ROOT / file).read_text()
        assert text.count(old) == 1
        texts[file] = text.replace(old, new)
    for file, text in texts.items():
        compile(text, file, "exec")
        argv = [sys.executable, "-m", "ruff", "check", "--isolated", "--select=F821", "-"]
        done = subprocess.run(argv, input=text, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
