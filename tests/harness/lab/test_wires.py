"""Delays on whatever kernel this is. tests/long/link_delays.py has those that need netem."""

import re

import pytest
from gmanet_process import gmanet, verify_json

pytestmark = pytest.mark.lab


def test_a_delay_is_emulated_or_said_to_be_left_out(tmp_path):
    (tmp_path / "n.yaml").write_text(
        "switches: [s1, s2]\nlinks: [{between: [s1, s2], capacity: 5M, delay: 200ms}]"
    )
    done = gmanet("lab", tmp_path / "n.yaml", input="h1 ping -c 3 -i 0.2 h2\n")
    quickest_ms = min(map(float, re.findall(r"time=([\d.]+)", done.stdout + done.stderr)))
    assert (quickest_ms < 400) == ("warning: the links' delays were left out" in done.stderr)
    _, result = verify_json(tmp_path / "n.yaml", "--scenario", "full", "--duration", "1")
    assert result["delays_left_out"] == ("delays were left out" in result["summary"]) == (quickest_ms < 400)
