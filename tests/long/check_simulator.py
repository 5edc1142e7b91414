"""`./run long simulator -n auto`: 100,000 random orders of events. That takes some hours."""

import pytest
from simulator.scripts import try_seeds

AT_A_TIME = 500


@pytest.mark.parametrize("first", range(0, 100_000, AT_A_TIME))
def test_random_orders(first):
    try_seeds(range(first, first + AT_A_TIME))
