"""Applications that use the framework's topology discovery, beside ours."""

import subprocess
import sys

import topology_app
from dummy_switches import FRAMEWORK, eventually

from gmanet.topologies import load_network

TRIANGLE = """\
switches: {a: {dpid: 1}, b: {dpid: 2}, c: {dpid: 3}}
links:
  - {between: [a, b], capacity: 10Mbps}
  - {between: [b, c], capacity: 10Mbps}
  - {between: [c, a], capacity: 10Mbps}
"""


def test_both_kinds_of_lldp_find_every_link(ovs, controller, serve, tmp_path):
    (tmp_path / "triangle.yaml").write_text(TRIANGLE)
    network = load_network(tmp_path / "triangle.yaml")
    (tmp_path / "as_context.py").write_text(
        f"from {FRAMEWORK.replace('-', '_')}.topology.switches import Switches\n"
        "class AsContext(Switches.__base__):\n"
        "    _CONTEXTS = {'switches': Switches}\n"
    )
    serve(network, "--app", topology_app.__file__, "--app", tmp_path / "as_context.py", "--sync-interval=0.2")
    dpids = {switch.name: switch.dpid for switch in network.switches}
    links = sorted(
        (dpids[name], out.port, dpids[out.peer], out.peer_port)
        for name in dpids
        for out in network.interfaces[name]
        if not out.is_local
    )
    eventually(lambda: f"discovered {links}" in controller.log())
    status = controller.until(
        lambda status: status["in_sync"] and {n["cabling"] for n in status["links"]} == {"confirmed"}
    )
    assert (status["problems"], status["handler_errors"]) == ([], 0)
    assert not [rule for rule in ovs.rules("a") if "priority=65535" in rule]
    assert "Traceback" not in controller.log()


def test_an_application_for_the_other_framework_is_refused(tmp_path):
    other = "os-ken" if FRAMEWORK == "ryu" else "ryu"
    (tmp_path / "other.py").write_text(f"from {other.replace('-', '_')}.base import app_manager")
    argv = [
        sys.executable,
        "-m",
        "gmanet.controller",
        "ba:4,1",
        "--framework",
        FRAMEWORK,
        "--app",
        "other.py",
    ]
    argv += ["--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"]
    done = subprocess.run(argv, capture_output=True, text=True, timeout=120, cwd=tmp_path)
    assert (done.returncode, f"choose that with --framework {other}" in done.stderr) == (2, True), done.stderr
