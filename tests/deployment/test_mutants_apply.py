"""The faults of `./run long mutants` still fit the source, so that none goes stale between its runs."""

import pytest
from fresh_checkout import ROOT
from mutants import MUTANTS


@pytest.mark.parametrize("name", MUTANTS)
def test_each_edit_has_one_place(name):
    for file, old, new in MUTANTS[name].edits:
        text = (ROOT / file).read_text()
        assert text.count(old) == 1
        compile(text.replace(old, new), file, "exec")
