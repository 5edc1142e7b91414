"""`bridge` and `host` from their own part of the plan."""

import json
import subprocess
import sys
import threading
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from click.testing import CliRunner
from dummy_switches import RunningController
from fresh_checkout import ROOT
from wired_domain import triangle

from gmanet import load_network, make_plan
from gmanet.cli.main import main
from gmanet.devices.bridge import SwitchPart
from gmanet.devices.parts import HostPart, part_from_json, part_to_json

OFFICES = ROOT / "examples/offices.yaml"
NETWORK = load_network(OFFICES)
SWITCH, HOST = NETWORK.hosts[0].switch, NETWORK.hosts[0].name
USES = {"bridge": (SWITCH, "--datapath=user"), "host": (HOST, "--device=eth0")}
# Runs the command as if click and PyYAML were the only packages.
LIGHT = """
import sys
from importlib.machinery import PathFinder
class Light:
    def find_spec(name, path, target=None):
        found = None if path or name in ("gmanet", "click", "yaml") else PathFinder.find_spec(name)
        if found and "site-packages" in str(found.origin):
            raise ModuleNotFoundError(name=name)
sys.meta_path.insert(0, Light)
from gmanet.cli.main import main
main()
"""


def run(*args):
    return CliRunner().invoke(main, list(map(str, args)), catch_exceptions=False)


def light(*args):
    return subprocess.run([sys.executable, "-c", LIGHT, *args], capture_output=True, text=True, timeout=60)


def exported(folder, command, *more):
    assert run(command, OFFICES, USES[command][0], "--export", folder / "part", *more).exit_code == 0
    return folder / "part"


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with ExitStack() as stack:
        controller = RunningController(tmp_path_factory.mktemp("controller"), stack)
        controller.start("--scale=0.5", source=OFFICES)
        yield f"http://{controller.http}"


@pytest.mark.parametrize("command", USES)
def test_a_light_install_makes_the_same_script_from_a_file_and_from_the_controller(command, url, tmp_path):
    script = run(command, OFFICES, *USES[command], "--scale=0.5").stdout
    assert script != run(command, OFFICES, *USES[command]).stdout
    for source in (exported(tmp_path, command, "--scale=0.5"), url):
        done = light(command, source, *USES[command])
        assert done.stdout == script, done.stderr


def test_a_light_install_has_all_that_discover_imports():
    done = light("discover", "--on=false")
    assert "did not get as far as listening" in done.stderr


def test_a_light_install_says_what_it_lacks():
    done = light("bridge", OFFICES, SWITCH)
    assert (done.returncode, done.stdout) == (3, "")
    assert "package numpy, which is not installed. A light install" in done.stderr


@pytest.mark.parametrize("network", [NETWORK, triangle().network], ids=["plain", "domain"])
def test_a_part_loses_nothing_on_its_way(network):
    plan = make_plan(network)
    parts = [SwitchPart.of(plan, name) for name in network.switch_by_name]
    for part in parts + [HostPart.of(plan, host.name) for host in network.hosts if not host.border]:
        assert part_from_json(json.loads(json.dumps(part_to_json(part))), "") == part


def test_a_part_may_be_rewritten_with_sorted_keys(tmp_path):
    file = exported(tmp_path, "bridge")
    file.write_text(json.dumps(json.loads(file.read_text()), sort_keys=True), "utf-8-sig")
    assert run("bridge", file, SWITCH).stdout == run("bridge", OFFICES, SWITCH).stdout != ""


def test_a_controller_without_the_page_is_called_too_old():
    class Released(BaseHTTPRequestHandler):
        def do_GET(self):
            self.wfile.write(b"HTTP/1.0 404 Not Found\r\n\r\nthe pages are /health, /status\n")

    with HTTPServer(("127.0.0.1", 0), Released) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        result = run("bridge", f"http://127.0.0.1:{server.server_port}", SWITCH)
    assert result.exit_code == 3 and "is too old for this" in result.stderr


def test_the_controller_names_the_nearest_name(url):
    result = run("bridge", url, f"{SWITCH}x")
    assert result.exit_code == 2 and f"did you mean '{SWITCH}'" in result.stderr


@pytest.mark.parametrize(
    ("args", "complaint"),
    [
        (("bridge", "other"), f"is the part of the switch '{SWITCH}', not of the switch 'other'"),
        (("host", SWITCH), f"is the part of the switch '{SWITCH}', not of the host"),
        (("bridge", SWITCH, "--scale=2"), "a part is planned already"),
        (("bridge", SWITCH, "--export=-", "--apply"), "--export changes nothing"),
    ],
)
def test_a_part_serves_one_machine_as_it_is(tmp_path, args, complaint):
    result = run(args[0], exported(tmp_path, "bridge"), *args[1:])
    assert (result.exit_code, result.stdout) == (2, "")
    assert complaint in result.stderr


@pytest.mark.parametrize(
    ("command", "old", "new", "complaint"),
    [
        ("bridge", '"mtu"', "mtu", "this part is damaged"),
        ("bridge", '"mtu"', '"size"', "it lacks 'mtu'"),
        ("bridge", '"interface": "', '"interface": "\\nreboot ', "has a control character"),
        ("bridge", '"device": "', '"device": "; reboot', "cannot be the device"),
        ("bridge", '"capacity_bps": ', '"capacity_bps": -', "is no capacity"),
        ("bridge", '"buffer_bytes": ', '"buffer_bytes": 0.', "is out of range"),
        ("host", '"addresses": [', '"addresses": ["here",', "does not appear to be an IPv4 or IPv6 address"),
    ],
)
def test_a_damaged_part_is_refused(tmp_path, command, old, new, complaint):
    file = exported(tmp_path, command)
    file.write_text(file.read_text().replace(old, new))
    result = run(command, file, *USES[command])
    assert (result.exit_code, result.stdout) == (2, "")
    assert complaint in result.stderr
