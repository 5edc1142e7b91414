"""A private Open vSwitch with dummy ports, and a real controller process for it."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

from gmanet.controller.web.client import fetch, fetch_status
from gmanet.topologies import dump_network
from gmanet.topologies.saving import save_text

FRAMEWORK = os.environ.get("GMANET_TEST_FRAMEWORK", "os-ken")


def eventually(condition, timeout_s=60):
    """The first true result of `condition`."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.03)
    return result


class DummySwitches:
    """ovsdb-server and ovs-vswitchd with all their files in `folder`. Bridges have the switches' names."""

    def __init__(self, folder, stack):
        self.folder, self._stack = folder, stack
        self._env = os.environ | {f"OVS_{kind}DIR": str(folder) for kind in ("RUN", "DB", "LOG", "SYSCONF")}
        self._env["PATH"] += ":/usr/sbin"
        self.run("ovsdb-tool", "create")
        self._start("ovsdb-server", f"--remote=punix:{folder}/db.sock")
        eventually((folder / "db.sock").exists)
        self.vsctl("--retry", "--no-wait", "init")
        self.start_vswitchd()

    def start_vswitchd(self):
        self.vswitchd = self._start("ovs-vswitchd", "--enable-dummy=override", "--disable-system")

    def run(self, *argv):
        done = subprocess.run(
            list(map(str, argv)), env=self._env, capture_output=True, text=True, timeout=120
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    def vsctl(self, *args):
        return self.run("ovs-vsctl", *args)

    def ofctl(self, command, bridge, *args):
        return self.run("ovs-ofctl", "-O", "OpenFlow13", command, bridge, *args)

    def add_bridge(self, name, dpid, ports=()):
        self.vsctl(*_bridge(name, dpid, dict.fromkeys(ports, ())))

    def build(self, network, cabled=True):
        """A bridge for each switch. Without `cabled`, the ports lead nowhere."""
        words = []
        for switch in network.switches:
            ports = {i.port: () for i in network.interfaces[switch.name]}
            for i in network.interfaces[switch.name]:
                if cabled and not i.is_local:
                    listens = (switch.name, i.port) < (i.peer, i.peer_port)
                    kind = "pstream=punix" if listens else "stream=unix"
                    ports[i.port] = (f"options:{kind}:{self.folder}/cable{i.link}",)
            words += _bridge(switch.name, switch.dpid, ports)
        self.vsctl(*words)

    def point(self, bridges, *targets):
        """Give bridges other controllers, which keeps their flows. None is one that never answers."""
        words = []
        for n, bridge in enumerate(bridges):
            rows = {f"@c{n}.{m}": target or f"unix:{self.folder}/nobody" for m, target in enumerate(targets)}
            for row, target in rows.items():
                words += ["--", f"--id={row}", "create", "Controller", f'target="{target}"']
                words += ["max_backoff=1000", "connection_mode=out-of-band"]
            words += ["--", "set", "Bridge", bridge, f"controller={','.join(rows)}"]
        self.vsctl(*words)

    def shorten_backoff(self):
        """`max_backoff` is applied only to the connections that stand when the configuration changes."""
        self.vsctl("set", "Open_vSwitch", ".", f"external_ids:connected={time.time()}")

    def set_port(self, bridge, port, up):
        self.run("ovs-appctl", "netdev-dummy/set-admin-state", f"{bridge}-{port}", "up" if up else "down")

    def rules(self, bridge):
        """Every flow, meter and group, as Open vSwitch prints them."""
        flows = self.ofctl("dump-flows", bridge, "--no-stats", "--no-names").splitlines()
        meters = " ".join(self.ofctl("dump-meters", bridge).split()).split("meter=")[1:]
        groups = self.ofctl("dump-groups", bridge).splitlines()[1:]
        return {line.strip() for line in (*flows, *groups)} | {f"meter={meter.strip()}" for meter in meters}

    def rates(self, bridge):
        return sorted(map(int, re.findall(r"rate=(\d+)", self.ofctl("dump-meters", bridge))))

    def _start(self, daemon, *args):
        argv = [
            daemon,
            "--pidfile",
            "--overwrite-pidfile",
            "--log-file",
            "-vsyslog:off",
            "-vconsole:off",
            *args,
        ]
        process = subprocess.Popen(argv, env=self._env, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        self._stack.callback(_end, process)
        return process


class RunningController:
    """`gmanet controller` on loopback ports that the system picks, and that it keeps when restarted."""

    def __init__(self, folder, stack):
        self.file, self._log, self._stack = folder / "network.yaml", folder / "controller.log", stack
        self.listen = self.http = self.url = "127.0.0.1:0"
        self.process = None

    def write(self, network):
        save_text(self.file, network if isinstance(network, str) else dump_network(network))

    def start(self, *args, source=None, program=(sys.executable, "-m", "gmanet.cli")):
        self.kill()
        argv = [*program, "controller", source or self.file, *args]
        argv += ["--framework", FRAMEWORK]
        with self._log.open("w") as log:
            self.process = subprocess.Popen([*argv, "--listen", self.listen, "--http", self.http], stderr=log)
        self._stack.callback(_end, self.process)

        def ready():
            assert self.process.poll() is None, self.log()
            return re.search(r"at (\S+), HTTP at (\S+)\n", self.log())

        self.listen, self.url = eventually(ready).groups()
        self.http = self.url.removeprefix("https://")

    def kill(self):
        if self.process:
            _end(self.process)

    def reload(self, network):
        def reloads():
            return sum(self.status()["reload"][result] for result in ("succeeded", "failed"))

        before = reloads()
        self.write(network)
        self.process.send_signal(signal.SIGHUP)
        eventually(lambda: reloads() > before)

    def log(self):
        return self._log.read_text()

    def status(self):
        return fetch_status(self.url)

    def paths(self):
        return fetch(self.url, "/paths")["paths"]

    def until(self, condition, timeout_s=60):
        """The first status that meets `condition`."""
        try:
            return eventually(lambda: condition(status := self.status()) and status, timeout_s)
        except AssertionError as error:
            raise AssertionError(f"{self.status()['problems']}\n{self.log()}") from error

    def until_in_sync(self):
        return self.until(lambda status: status["in_sync"])

    def until_problem(self, text):
        return self.until(lambda status: any(text in problem for problem in status["problems"]))


def changes_sent(status):
    """Of all kinds. The status has the groups' apart."""
    return sum(status["changes_sent"].values()) + status["group_changes_sent"]


@contextmanager
def switches_and_controller():
    """Both, not yet started on any network. The folder's name is short enough for Unix sockets."""
    with tempfile.TemporaryDirectory(prefix="gmanet-") as folder, ExitStack() as stack:
        yield DummySwitches(Path(folder), stack), RunningController(Path(folder), stack)


def _bridge(name, dpid, ports):
    words = ["--", "add-br", name, "--", "set", "Bridge", name, "datapath_type=dummy", "fail_mode=secure"]
    words += ["protocols=OpenFlow13", f"other_config:datapath-id={dpid:016x}"]
    for port, options in ports.items():
        words += ["--", "add-port", name, f"{name}-{port}", "--", "set", "Interface", f"{name}-{port}"]
        words += ["type=dummy", f"ofport_request={port}", *options]
    return words


def _end(process):
    process.kill()
    process.wait()
