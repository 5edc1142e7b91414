"""`./run long simulator -n auto`: 100,000 random orders of events. That takes some hours."""

import logging

import pytest
from simulator.scripts import try_seeds

AT_A_TIME = 500


@pytest.mark.parametrize("first", range(0, 100_000, AT_A_TIME))
def test_random_orders(first, caplog):
    caplog.set_level(logging.CRITICAL, "gmanet")  # The refusals of 500 runs would bury the failing script.
    try_seeds(range(first, first + AT_A_TIME))
