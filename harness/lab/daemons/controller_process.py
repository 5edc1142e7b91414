"""The lab's controller: the same program that operators run, in a process of its own."""

import hashlib
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from ....allocation import GmanetError, InputError, MachineError, Network
from ....controller.web.client import fetch_status
from ....topologies import dump_network
from ....topologies.saving import save_text
from ...linux import prefer, wait_until

# Both are on the loopback interface of the lab's own network namespace.
OPENFLOW_PORT = 6653
HTTP_ADDRESS = "127.0.0.1:9653"


class ControllerProcess:
    """Starts, kills and reloads the controller, which reads its network from a file in `folder`."""

    def __init__(self, folder: Path, args: tuple[str, ...]) -> None:
        self.file = folder / "network.yaml"
        self._log = folder / "controller.log"
        self._args = args
        self._process: subprocess.Popen[bytes] | None = None

    def write(self, network: Network | str) -> None:
        """Replace the network file."""
        if not isinstance(network, str) and network.paths.require:
            # Scaled meters round differently, and scenarios change the policies on purpose.
            network = replace(network, paths=replace(network.paths, require=()))
        save_text(self.file, network if isinstance(network, str) else dump_network(network))

    def start(self, meters: bool) -> None:
        """Start the controller, in place of the one that may be running."""
        self.kill()
        argv = [sys.executable, "-m", "gmanet.controller", str(self.file), *self._args]
        argv += ["--listen", f"127.0.0.1:{OPENFLOW_PORT}", "--http", HTTP_ADDRESS]
        with self._log.open("a") as log:
            self._process = subprocess.Popen(
                argv if meters else [*argv, "--no-meters"],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        prefer(self._process.pid)  # Or Open vSwitch would starve it just when a failure needs both.

    def kill(self) -> None:
        """End the controller with SIGKILL."""
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None

    def hang_up(self) -> None:
        """Tell the controller to read its file again."""
        if self._process:
            self._process.send_signal(signal.SIGHUP)

    def wait_in_sync(self, timeout_s: float) -> None:
        """Return once every switch holds what the network file says now."""
        wanted = hashlib.sha256(self.file.read_bytes()).hexdigest()

        def in_sync() -> bool:
            if self._process is None or self._process.poll() is not None:
                refused = self._process is not None and self._process.returncode == 2
                raise (InputError if refused else MachineError)(
                    f"the controller ended:\n{self._last_words()}"
                )
            try:
                status = self.status()
            except GmanetError:
                return False
            return bool(status["in_sync"] and status["config_hash"] == wanted)

        if not wait_until(in_sync, timeout_s, every_s=0.1):
            raise MachineError(f"the switches were not in sync after {timeout_s:g} s:\n{self._last_words()}")

    def status(self) -> dict[str, Any]:
        """What `gmanet status --json` would print."""
        return fetch_status(HTTP_ADDRESS)

    def log(self) -> str:
        """All that the lab's controllers have logged."""
        return self._log.read_text(errors="replace")

    def _last_words(self) -> str:
        return "\n".join(self.log().splitlines()[-10:])
