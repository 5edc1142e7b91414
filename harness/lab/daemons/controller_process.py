"""One of the lab's controllers: the same program that operators run, in a process of its own."""

import signal
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ....allocation import MachineError
from ....controller.web.client import fetch_status
from ...linux import FIRST, prefer

# All are on the loopback interface of the lab's own network namespace. The second is the standby's.
OPENFLOW_PORTS = (6653, 6654)
OPENFLOW_PORT = OPENFLOW_PORTS[0]
HTTP_ADDRESS = "127.0.0.1:9653"
HTTP_PORTS = dict(zip(OPENFLOW_PORTS, (9653, 9654), strict=True))
# The default allows for a switch whose cache is full. A lab's has a few thousand flows at most.
_CACHE_WAIT_S = 0.5


class ControllerProcess:
    """Starts, freezes and kills a controller that reads `file`, appends to `log` and listens at `port`."""

    def __init__(
        self, file: Path, log: Path, port: int, host: str = "127.0.0.1", niceness: int = FIRST
    ) -> None:
        self._file, self._log, self._niceness = file, log, niceness
        self._listen, self.http = f"{host}:{port}", f"{host}:{HTTP_PORTS[port]}"
        self.target = f"tcp:{self._listen}"
        self._process: subprocess.Popen[bytes] | None = None
        self._frozen = False

    @property
    def is_awake(self) -> bool:
        """Whether it was started, and has not been killed or frozen since."""
        return self._process is not None and not self._frozen

    @property
    def exit_code(self) -> int | None:
        """How it has ended, if it has by itself."""
        return self._process.poll() if self._process else None

    def revive(self, args: Sequence[str]) -> None:
        """Wake the controller if it is frozen, or start it with `args` if there is none."""
        self._frozen = False
        if self._process:
            self.send_signal(signal.SIGCONT)
            return
        # A reload may come before Python has even started. The file is read later, so nothing is missed.
        argv = ["nohup", sys.executable, "-m", "gmanet.controller", str(self._file)]
        argv += ["--cache-wait", str(_CACHE_WAIT_S), *args]
        argv += ["--listen", self._listen, "--http", self.http]
        with self._log.open("a") as log:
            self._process = subprocess.Popen(
                argv, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
            )
        # Or Open vSwitch would starve it just when a failure needs both.
        prefer(self._process.pid, self._niceness)

    def freeze(self) -> None:
        """Stop the controller with SIGSTOP."""
        self.send_signal(signal.SIGSTOP)
        self._frozen = True

    def kill(self) -> None:
        """End the controller with SIGKILL."""
        if self._process:
            self._process.kill()
            self._process.wait()
        self._process, self._frozen = None, False

    def send_signal(self, number: int) -> None:
        """Signal the controller, if there is one."""
        if self._process:
            self._process.send_signal(number)

    def status(self) -> dict[str, Any]:
        """What `gmanet status --json` would print."""
        if self._frozen:
            raise MachineError("the controller is frozen: call revive_controllers first")
        return fetch_status(self.http)
