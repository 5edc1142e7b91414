"""`./run long ryu`: gmanet on real Ryu 4.34, installed as documented, beside a second application."""

import json
import shutil
import subprocess
import sys

import pytest
import second_app
from fresh_checkout import ROOT, copy_checkout, succeed

pytestmark = pytest.mark.lab


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ryu")
    python = sys.executable if sys.version_info[:2] == (3, 11) else shutil.which("python3.11")
    assert python, "Ryu 4.34 needs Python 3.11"
    succeed(python, "-m", "venv", folder / "venv")
    for_tests = "pytest", "cryptography", "prometheus_client"
    succeed(folder / "venv/bin/pip", "install", copy_checkout(folder / "checkout"), *for_tests)
    succeed(ROOT / "deploy/install-ryu.sh", folder / "venv")
    return folder / "venv" / "bin"


def test_verify_passes(programs, tmp_path):
    command = [programs / "gmanet", "verify", "ba:8,2", "--framework", "ryu", "--app", second_app.__file__]
    done = subprocess.run([*command, "--json"], cwd=tmp_path, capture_output=True, text=True, timeout=900)
    print(done.stderr)
    assert (done.returncode, json.loads(done.stdout)["verdict"]) == (0, "pass")


def test_the_controllers_own_tests_pass(programs):
    names = (
        "test_sync.py",
        "test_switch_checks.py",
        "test_service.py",
        "openflow/test_connections.py",
        "web/test_access.py",
        "openflow/test_topology_discovery.py",
        "standby",
        "peering/test_bird.py",
    )
    files = [f"tests/controller/{name}" for name in names]
    on_ryu = ("env", "GMANET_TEST_FRAMEWORK=ryu")
    print(succeed(*on_ryu, programs / "pytest", "-p", "no:cacheprovider", *files, cwd=ROOT))


REST = """
import sys
from gmanet.harness import LabOptions, open_lab
from gmanet.topologies import load_network

options = LabOptions(controller_args=("--framework=ryu", "--app=ryu.app.ofctl_rest"))
ask = "import http.client as h; c = h.HTTPConnection('127.0.0.1:8080');"
ask += "c.request('GET', '/stats/meterconfig/1');"
with open_lab(load_network("ba:4,1").scaled(1e-4), options) as lab:
    print(lab.run("s1", [sys.executable, "-c", ask + "print(c.getresponse().read().decode())"]).stdout)
"""


def test_ryus_own_rest_application_sees_our_meters(programs, tmp_path):
    assert len(json.loads(succeed(programs / "python", "-c", REST, cwd=tmp_path))["1"]) == 3


TOPOLOGY = """
import json, sys
from gmanet.harness import LabOptions, open_lab
from gmanet.harness.linux import wait_until
from gmanet.topologies import load_network

options = LabOptions(controller_args=("--framework=ryu", "--app=ryu.app.rest_topology"))
ask = "import http.client as h; c = h.HTTPConnection('127.0.0.1:8080');"
ask += "c.request('GET', '/v1.0/topology/links'); print(c.getresponse().read().decode())"
with open_lab(load_network("ba:4,1").scaled(1e-4), options) as lab:
    links = lambda: json.loads(lab.run("s1", [sys.executable, "-c", ask]).stdout)
    wait_until(lambda: len(links()) >= 6, 30)
    print(len(links()))
"""


def test_rest_topology_lists_each_link_both_ways(programs, tmp_path):
    assert int(succeed(programs / "python", "-c", TOPOLOGY, cwd=tmp_path)) == 6
