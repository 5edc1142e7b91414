"""`./run long kernel`: the tests of kernel_datapath.py, on Debian's kernel under QEMU."""

import sys
from pathlib import Path

import pytest
from qemu_guest import fetch_kernel, run_in_guest


@pytest.mark.lab
def test_the_kernel_datapath_under_qemu(tmp_path_factory):
    kernel = tmp_path_factory.mktemp("kernel")
    fetch_kernel(kernel)
    tests = Path(__file__).with_name("kernel_datapath.py")
    command = [sys.executable, "-m", "pytest", "-rP", "--color=no", tests]
    code, console = run_in_guest(kernel, tmp_path_factory.mktemp("guest"), command, timeout_s=3600)
    print(console)
    assert code == 0
