"""The systemd units and the Prometheus alerts, judged by their own tools."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from gmanet.harness import open_lab
from gmanet.topologies import load_network

HERE = Path(__file__).parent
DEPLOY = HERE.parents[1] / "deploy"


def complaints(*command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    return done.returncode, done.stderr


@pytest.mark.parametrize("name", sorted(unit.name for unit in DEPLOY.glob("gmanet-*")))
def test_systemd_accepts_the_unit(name, tmp_path):
    # The check wants the program to exist, so the unit is pointed at this environment's.
    for shipped in DEPLOY.glob("gmanet-*"):
        text = shipped.read_text().replace("/opt/gmanet/bin", str(Path(sys.executable).parent))
        (tmp_path / shipped.name).write_text(text)
    unit = tmp_path / name
    assert complaints("systemd-analyze", "verify", "--recursive-errors=no", "--man=no", unit) == (0, "")


def test_promtool_accepts_the_alerts():
    assert complaints("promtool", "check", "rules", DEPLOY / "alerts.yml") == (0, "")


def test_each_alert_fires_on_its_fault_alone():
    assert complaints("promtool", "test", "rules", HERE / "alerts_test.yml") == (0, "")


@pytest.mark.lab
@pytest.mark.untimed
def test_the_alerts_use_metrics_that_a_running_controller_has():
    fetch = "import urllib.request as r; print(r.urlopen('http://127.0.0.1:9653/metrics').read().decode())"
    with open_lab(load_network("ba:3,1").scaled(1e-4)) as lab:
        served = lab.run("s1", [sys.executable, "-c", fetch]).stdout
    used = set(re.findall(r"gmanet_\w+", (DEPLOY / "alerts.yml").read_text()))
    assert used and used <= set(re.findall(r"^# TYPE (\w+)", served, re.MULTILINE))
