"""A lab leaves nothing behind, and touches nothing beside it."""

import os
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest
from gmanet_process import GMANET
from small_networks import wired

from gmanet.harness import open_lab
from gmanet.harness.linux import wait_until

pytestmark = pytest.mark.lab


def descendants(pid):
    found = []
    for children in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(OSError):
            for child in children.read_text().split():
                found += [child, *descendants(child)]
    return found


def namespaces(pids):
    found = set()
    for pid in pids:
        for kind in ("net", "mnt", "pid"):
            with suppress(OSError):
                found.add(os.readlink(f"/proc/{pid}/ns/{kind}"))
    return found


def running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.parametrize(
    ("flags", "end", "code"),
    [
        pytest.param([], None, 0, marks=pytest.mark.long),
        pytest.param(["--no-meters"], None, 1, marks=pytest.mark.long),
        ([], signal.SIGINT, 130),
        ([], signal.SIGKILL, -9),
    ],
    ids=["success", "failure", "ctrl-c", "sigkill"],
)
def test_nothing_is_left(tmp_path, flags, end, code):
    interfaces = os.listdir("/sys/class/net")
    with subprocess.Popen(
        [*GMANET, "verify", "ba:4,1", "--scenario", "rogue", "--duration", "2", *flags],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        process_group=0,
        cwd=tmp_path,
        env={**os.environ, "TMPDIR": str(tmp_path)},
        # A shell starts background jobs with Ctrl-C ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert any(line.startswith("Scenario") for line in process.stderr)
        started = descendants(process.pid)
        own_namespaces = namespaces(started) - namespaces(["self"])
        assert len(started) > 8
        assert len(own_namespaces) > 4
        if end == signal.SIGINT:
            os.killpg(process.pid, end)  # As a terminal does.
        elif end:
            process.send_signal(end)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == code
    assert wait_until(lambda: not any(map(running, started)), 30 if end == signal.SIGKILL else 0)
    assert not own_namespaces & namespaces(filter(str.isdigit, os.listdir("/proc")))
    assert os.listdir("/sys/class/net") == interfaces
    assert not os.listdir(tmp_path)


@pytest.mark.long
def test_two_labs_at_once_beside_a_system_open_vswitch():
    # The outer lab stands in for the system: its Open vSwitch is at the default place, with the same names.
    with open_lab(wired("s1-s2", "h1@s1 h2@s2")) as system:

        def state():
            programs = [
                ["ovs-vsctl", "--columns=_uuid,name,ports,controller", "list", "Bridge"],
                ["ovs-ofctl", "-O", "OpenFlow13", "--no-stats", "dump-flows", "s1"],
                ["cat", "/run/openvswitch/ovs-vswitchd.pid"],
                ["ls", "/sys/class/net", "/run/openvswitch"],
            ]
            return [system.run("s1", argv).stdout for argv in programs]

        before = state()
        assert all(before)
        argv = [*GMANET, "verify", "ba:4,1", "--scenario", "full", "--scale", "1e-5"]
        for handle in [system.spawn("s1", argv), system.spawn("s1", argv)]:
            done = system.wait(handle, 300)
            assert done.returncode == 0, done.stdout + done.stderr
        assert state() == before
        assert system.run("h1", ["ping", "-c1", "10.0.0.2"]).returncode == 0


@pytest.mark.untimed
def test_cores_stay_awake_only_while_traffic_runs():
    def wishes():
        pids = descendants(os.getpid())
        return [fd for pid in pids for fd in Path(f"/proc/{pid}/fd").iterdir() if fd.resolve() == device]

    device = Path("/dev/cpu_dma_latency")
    with open_lab(wired("s1-s2", "h1@s1 h2@s2")) as lab:
        assert not wishes()
        lab.start_traffic([], 0.5)
        assert bool(wishes()) == os.access(device, os.W_OK)
        lab.finish_traffic()
        assert not wishes()
