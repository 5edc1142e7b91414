"""The lab as a normal user, with no sudo."""

import json
import subprocess
import sys

import as_nobody
import pytest
from gmanet_process import GMANET

pytestmark = pytest.mark.lab


def gmanet_as_nobody(tun_mode, *args, **options):
    command = ["unshare", "--mount", sys.executable, as_nobody.__file__, tun_mode, *GMANET, *args]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, **options)


def test_verify_passes():
    done = gmanet_as_nobody("666", "verify", "ba:8,2", "--scenario=full", "--scenario=flood", "--json")
    assert done.returncode == 0, done.stderr + done.stdout[:500]
    result = json.loads(done.stdout)
    assert result["verdict"] == "pass"
    assert all(0 < path["sent"] == path["received"] for path in result["scenarios"][0]["paths"])


def test_the_prompt_runs_as_that_user():
    done = gmanet_as_nobody("666", "lab", "mn:linear,2", input="pingall 5\nsh cat /proc/self/uid_map\n")
    assert done.returncode == 0, done.stderr
    assert "0% dropped (2/2 received)" in done.stdout + done.stderr
    assert done.stdout.split()[-3:] == ["0", str(as_nobody.NOBODY), "1"]


def test_what_is_in_the_way_is_named():
    done = gmanet_as_nobody("600", "verify", "ba:8,2")
    assert done.returncode == 3
    assert done.stderr.endswith("/dev/net/tun, which you may not open: sudo chmod 666 /dev/net/tun\n")
