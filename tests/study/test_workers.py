"""A Dask cluster of real processes, one of which cannot import gmanet."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest
from gmanet_process import gmanet


@contextmanager
def dask(program, *args, has_gmanet):
    hide = "" if has_gmanet else "import sys; sys.modules['gmanet'] = None; "
    code = f"{hide}from distributed.cli.dask_{program} import main; main()"
    on_loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with subprocess.Popen([sys.executable, "-c", code, *on_loopback, *args]) as process:
        try:
            yield
        finally:
            process.kill()


def address_in(file):
    deadline = time.monotonic() + 60
    while time.monotonic() < deadline:
        try:
            return json.loads(file.read_text())["address"]
        except (FileNotFoundError, json.JSONDecodeError):
            time.sleep(0.05)
    pytest.fail("the scheduler did not start")


@pytest.mark.parametrize("lacking", ["scheduler", "worker"])
def test_a_cluster_without_gmanet_is_refused_by_name(lacking, tmp_path):
    file = tmp_path / "scheduler.json"
    with dask("scheduler", "--port", "0", "--scheduler-file", file, has_gmanet=lacking != "scheduler"):
        address = address_in(file)
        with dask("worker", address, "--no-nanny", "--nthreads", "1", has_gmanet=lacking != "worker"):
            done = gmanet("study", "--max-nodes", 8, "--out", tmp_path / "out", "--scheduler", address)
    assert done.returncode == 3, done.stderr
    assert f"gmanet does not load on the Dask {lacking} at tcp://127.0.0.1:" in done.stderr
    assert "pip install 'gmanet[dask]'" in done.stderr
    assert "Traceback" not in done.stderr
