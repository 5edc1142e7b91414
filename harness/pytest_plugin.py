"""For your own tests: the marker `lab` and the fixture `gmanet_lab`. pytest loads this by itself."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Protocol

import pytest

from ..allocation import Network
from .lab import Lab, open_lab
from .options import LabOptions


class OpenLab(Protocol):
    """The type of the `gmanet_lab` fixture."""

    def __call__(self, network: Network | str | os.PathLike[str], options: LabOptions | None = None) -> Lab:
        """Emulate a network, or whatever `load_network` takes, until the test ends."""


def pytest_configure(config: pytest.Config) -> None:
    """Declare the marker, so that `--strict-markers` accepts it."""
    config.addinivalue_line("markers", "lab: needs root, Open vSwitch and Mininet")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """Mark the tests that use the fixture, in time for `-m "not lab"` to leave them out."""
    for item in items:
        if "gmanet_lab" in getattr(item, "fixturenames", ()):
            item.add_marker("lab")


@pytest.fixture
def gmanet_lab() -> Iterator[OpenLab]:
    """Call it with a network to get a running `Lab`. Every lab is closed when the test ends."""
    from ..topologies import load_network

    with ExitStack() as labs:

        def start(network: Network | str | os.PathLike[str], options: LabOptions | None = None) -> Lab:
            loaded = network if isinstance(network, Network) else load_network(network)
            return labs.enter_context(open_lab(loaded, options))

        yield start
