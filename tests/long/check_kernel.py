"""`./run long kernel`: the tests of kernel_datapath.py, on Debian's kernel under QEMU."""

from pathlib import Path

import pytest
from qemu_guest import pass_in_guest


@pytest.mark.lab
def test_the_kernel_datapath_under_qemu(tmp_path_factory):
    pass_in_guest(Path(__file__).with_name("kernel_datapath.py"), tmp_path_factory)
