"""The lab as a normal user, with no sudo. Where the machine forbids that, it must say what is in the way."""

import json
import socket
import subprocess
import sys

import as_nobody
import pytest
from gmanet_process import GMANET

pytestmark = pytest.mark.lab

BUFFER_BYTES = 4 * 2**20


def run_as_nobody(*argv, tun_mode="666", **options):
    command = ["unshare", "--mount", sys.executable, as_nobody.__file__, tun_mode, *argv]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, **options)


@pytest.fixture(scope="module")
def obstacles():
    """A part of the line about each thing that this machine forbids. Stock kernels have small buffers."""
    namespaces = "unshare -r --net --pid --fork --mount-proc mount -t sysfs sysfs /sys"
    found = (
        ["user namespaces are not allowed"] if run_as_nobody("/bin/sh", "-c", namespaces).returncode else []
    )
    for name, option in (("wmem_max", socket.SO_SNDBUF), ("rmem_max", socket.SO_RCVBUF)):
        with socket.socket() as probe:
            probe.setsockopt(socket.SOL_SOCKET, option, BUFFER_BYTES)
            if probe.getsockopt(socket.SOL_SOCKET, option) < 2 * BUFFER_BYTES:
                found.append(f"sudo sysctl -w net.core.{name}={BUFFER_BYTES}")
    return found


def check_refused(done, obstacles):
    assert done.returncode == 3, done.stderr
    advice, _, listed = done.stderr.partition("It runs without root once nothing is in the way:\n")
    assert "Run: sudo " in advice
    assert len([line for line in listed.splitlines() if line.startswith("  ")]) == len(obstacles), listed
    assert all(obstacle in listed for obstacle in obstacles), listed


def test_verify_passes(obstacles):
    done = run_as_nobody(*GMANET, "verify", "ba:8,2", "--scenario=full", "--scenario=flood", "--json")
    if obstacles:
        check_refused(done, obstacles)
        return
    assert done.returncode == 0, done.stderr + done.stdout[:500]
    result = json.loads(done.stdout)
    assert result["verdict"] == "pass"
    assert all(0 < path["sent"] == path["received"] for path in result["scenarios"][0]["paths"])


@pytest.mark.untimed
def test_the_prompt_runs_as_that_user(obstacles):
    done = run_as_nobody(*GMANET, "lab", "mn:linear,2", input="pingall 5\nsh cat /proc/self/uid_map\n")
    if obstacles:
        check_refused(done, obstacles)
        return
    assert done.returncode == 0, done.stderr
    assert "0% dropped (2/2 received)" in done.stdout + done.stderr
    assert done.stdout.split()[-3:] == ["0", str(as_nobody.NOBODY), "1"]


@pytest.mark.untimed
def test_what_is_in_the_way_is_named(obstacles):
    done = run_as_nobody(*GMANET, "verify", "ba:8,2", tun_mode="600")
    check_refused(done, [*obstacles, "/dev/net/tun, which you may not open: sudo chmod 666 /dev/net/tun\n"])
