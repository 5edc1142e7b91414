"""An Open vSwitch of the lab's own."""

import os
import subprocess
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar, TypeVarTuple

from ....allocation import MachineError
from ....devices.ovsdb_changes import PACKET_IN_LIMIT
from ....devices.ovsdb_reading import transact
from ....devices.programs import Command, run
from ...linux import (
    FIRST,
    enlarge_buffers,
    network_namespace_of,
    overflowed_frames,
    packet_sockets_of,
    prefer,
    wait_until,
)
from .management import appctl, fill_buckets

OPENFLOW_VERSIONS = ",".join(f"OpenFlow1{minor}" for minor in range(6))
_VARIABLES = ("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR")

_Arguments = TypeVarTuple("_Arguments")
_Result = TypeVar("_Result")


def leave_queues_alone(devices: Iterable[str], *others: Command) -> None:
    """Stop Open vSwitch from deleting the queues on these ports. `others` join the transaction."""
    ports = (("set", "Port", device, "qos=@noop") for device in devices)
    transact([("--id=@noop", "create", "QoS", "type=linux-noop"), *ports, *others])


class PrivateOpenVSwitch:
    """ovsdb-server and ovs-vswitchd, with all their files in `folder`. They end with the lab.

    They run in the network namespace of process `beside`. Without it they run in ours, and are the
    Open vSwitch that programs find from now on. `niceness` is that of ovs-vswitchd.
    """

    def __init__(self, folder: Path, beside: int | None = None, niceness: int = FIRST) -> None:
        self._niceness = niceness
        self.folder, self._beside, self._backoff_in_force = folder, beside, False
        self.pid = beside or os.getpid()
        self.variables = dict.fromkeys(_VARIABLES, str(folder))
        if beside is None:
            os.environ.update(self.variables)
        folder.mkdir(exist_ok=True)
        self.call(self._start_database)
        self._forwarder = self.call(self._start_forwarder)

    def call(self, function: Callable[[*_Arguments], _Result], *arguments: *_Arguments) -> _Result:
        """Call a function so that it, and the programs it starts, find this Open vSwitch and its ports."""
        if self._beside is None:
            return function(*arguments)
        usual = {name: os.environ[name] for name in _VARIABLES}
        os.environ.update(self.variables)
        try:
            with network_namespace_of(self._beside):
                return function(*arguments)
        finally:
            os.environ.update(usual)

    def restart(self) -> None:
        """Kill ovs-vswitchd and start it again, which empties every switch."""
        self._forwarder.kill()
        self._forwarder.wait()
        self._backoff_in_force = False
        self._forwarder = self.call(self._start_forwarder)
        self.call(run, "ovs-vsctl", "set", "Open_vSwitch", ".", f"external_ids:started={self._forwarder.pid}")
        self.enlarge_buffers()

    def leave_queues_alone(self, devices: Iterable[str]) -> None:
        """Stop it from deleting the queues on these ports."""
        self.call(leave_queues_alone, devices)

    def point(self, bridges: Mapping[str, Sequence[str]]) -> None:
        """Have the bridges connect at once, each to these controllers only. They keep their rules.

        A bridge that was trying one of them waits up to 8 s for its next attempt, unless it is given up
        first.
        """
        for step in ({bridge: [f"unix:{self.folder}/nobody"] for bridge in bridges}, bridges):
            words: list[str] = []
            for bridge, targets in step.items():
                rows = {f"@{bridge}.{n}": target for n, target in enumerate(targets)}
                for row, target in rows.items():
                    words += ["--", f"--id={row}", "create", "Controller", f'target="{target}"']
                    words += ["max_backoff=1000", PACKET_IN_LIMIT]
                words += ["--", "set", "Bridge", bridge, f"controller={','.join(rows)}"]
            self.call(run, "ovs-vsctl", *words)
        self._backoff_in_force = False

    def shorten_backoff(self) -> None:
        """Put `max_backoff` in force, once the bridges are connected.

        Open vSwitch 3.1 starts every controller with 8 s, and applies the setting only to the connections
        that stand when it next reads its configuration (`ofservice_reconfigure` in ofproto/connmgr.c).
        """
        if not self._backoff_in_force:
            self.call(run, "ovs-vsctl", "set", "Open_vSwitch", ".", f"external_ids:connected={time.time()}")
            self._backoff_in_force = True

    def enlarge_buffers(self) -> None:
        """Cure the userspace datapath's silent loss.

        It sends for all ports through one socket with room for about 90 frames, so a backlog in one queue
        drops frames everywhere, and no counter shows it. That socket exists once a first frame has been sent.
        """
        for raw in packet_sockets_of(self._forwarder.pid):
            enlarge_buffers(raw)

    def overflowed_frames(self) -> int:
        """The frames that arrived faster than ovs-vswitchd took them, since the last call."""
        return sum(overflowed_frames(raw) for raw in packet_sockets_of(self._forwarder.pid))

    def trace(self, packets: Sequence[tuple[str, str]]) -> list[str]:
        """What `ofproto/trace` says for each bridge and packet."""
        control = self.folder / f"ovs-vswitchd.{self._forwarder.pid}.ctl"
        return appctl(control, [("ofproto/trace", bridge, packet) for bridge, packet in packets])

    def fill_buckets(self, bridges: Iterable[str]) -> None:
        """Fill the bucket of every meter on these bridges."""
        for bridge in bridges:
            fill_buckets(self.folder / f"{bridge}.mgmt")

    def log(self, daemon: str = "ovs-vswitchd") -> str:
        """What a daemon has logged."""
        return (self.folder / f"{daemon}.log").read_text(errors="replace")

    def _start_database(self) -> None:
        run("ovsdb-tool", "create")
        self._database = self._start("ovsdb-server", f"--remote=punix:{self.folder}/db.sock")
        if not wait_until((self.folder / "db.sock").exists, 60):
            raise MachineError(f"ovsdb-server did not start: {self.log('ovsdb-server')}")
        run("ovs-vsctl", "--retry", "--no-wait", "init")
        # Copying every port's counters to the database, every five seconds by default, stalls forwarding.
        run(
            "ovs-vsctl",
            "--no-wait",
            "set",
            "Open_vSwitch",
            ".",
            "other_config:stats-update-interval=86400000",
        )

    def _start_forwarder(self) -> subprocess.Popen[bytes]:
        # Routes serve only tunnels, and taking them in again at each change of a port stalls forwarding.
        forwarder = self._start("ovs-vswitchd", "--disable-system-route")
        prefer(forwarder.pid, self._niceness)
        return forwarder

    def _start(self, daemon: str, *args: str) -> subprocess.Popen[bytes]:
        with (self.folder / f"{daemon}.log").open("a") as log:
            return subprocess.Popen(
                [daemon, "--pidfile", "--overwrite-pidfile", "-vsyslog:off", *args],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
