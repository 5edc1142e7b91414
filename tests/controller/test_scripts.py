"""Orders of events, on the real supervisor among simulated switches."""

from pathlib import Path

import pytest
from simulator.scripts import play

SCRIPTS = sorted(Path(__file__).with_name("scripts").glob("*.txt"))


@pytest.mark.xfail(strict=True, raises=AssertionError, reason="the rollout infers what unread switches hold")
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_an_order_that_once_failed(script):
    assert play(script.read_text().splitlines()).in_sync
