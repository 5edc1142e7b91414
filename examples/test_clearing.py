"""A network's promises as your own tests. Run them with: sudo pytest examples/test_clearing.py"""

from pathlib import Path

import pytest

from gmanet.allocation import make_plan
from gmanet.harness import Stream, verify
from gmanet.topologies import load_network


@pytest.fixture
def network():
    return load_network(Path(__file__).with_name("clearing.yaml"))


def test_each_bank_has_its_contracted_rate(network):
    """Needs no root: catches an edit of the file that would break a contract."""
    rates = {path.src: path.meter_kbps for path in make_plan(network).paths if path.dst == "clearing"}
    assert rates == {"zurich_bank": 6000, "bern_bank": 3000}


@pytest.mark.lab
def test_the_guarantees_hold(network):
    """Emulates the network, and runs a standard scenario on it."""
    result = verify(network, ["rogue"])
    assert result.verdict == "pass", result.summary


def test_payments_survive_a_flood_that_copies_their_marking(network, gmanet_lab):
    """Traffic of your own design."""
    seconds = 2
    streams = [
        Stream.at_rate("zurich_bank", "clearing", dscp=46, rate_bps=6e6, duration_s=seconds),
        Stream.at_rate("bern_bank", "clearing", dscp=46, rate_bps=3e6, duration_s=seconds),
        Stream.at_rate("internet", "clearing", dscp=46, rate_bps=20e6, duration_s=seconds),
    ]
    measured = gmanet_lab(network).measure(streams, seconds)
    zurich, bern, _ = measured.outcomes
    assert measured.offered_share >= 0.98
    assert (zurich.lost, bern.lost) == (0, 0)
    assert any(link.best_effort.dropped for link in measured.links.values()), "the flood congested nothing"
