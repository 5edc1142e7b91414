"""`./run long delays`: the tests of link_delays.py, on Debian's kernel under QEMU."""

from pathlib import Path

import pytest
from qemu_guest import pass_in_guest


@pytest.mark.lab
def test_delays_under_qemu(tmp_path_factory):
    pass_in_guest(Path(__file__).with_name("link_delays.py"), tmp_path_factory)
