"""A controller of the user's own, in place of gmanet's. All that the lab can know of it is who connects."""

import os
import shlex
import signal
import subprocess
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ....allocation import InputError, MachineError, Network
from ....topologies import dump_network
from ....topologies.saving import save_text
from ...linux import prefer, wait_until
from .controller_process import OPENFLOW_PORT

# As /proc/net/tcp numbers them.
_ESTABLISHED, _LISTENING = "01", "0A"
# A controller that listens at another port never comes. One that is starting takes seconds.
_LISTEN_TIMEOUT_S = 60
# For the handshake, and the rules that a controller gives to a new switch.
_FIRST_RULES_S = 1.0


class OwnController:
    """As `Controllers`, for the program `argv`. It may read the network from `$GMANET_NETWORK`."""

    def __init__(self, folder: Path, argv: Sequence[str], switches: Collection[str], niceness: int) -> None:
        self._argv, self._niceness = argv, niceness
        self._file, self._log = folder / "network.yaml", folder / "controller.log"
        self.targets = {switch: [f"tcp:127.0.0.1:{OPENFLOW_PORT}"] for switch in switches}
        self._process: subprocess.Popen[bytes] | None = None

    def write(self, network: Network | str) -> None:
        """Replace the network file."""
        save_text(self._file, network if isinstance(network, str) else dump_network(network))

    def start(self, meters: bool) -> None:
        """Start the program, in place of one that may be running. Meters are its own affair."""
        self.kill()
        with self._log.open("a") as log:
            try:
                self._process = subprocess.Popen(
                    self._argv, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
                )
            except OSError as error:
                raise InputError(
                    f"cannot run the controller {shlex.join(self._argv)}: {error.strerror}"
                ) from None
        prefer(self._process.pid, self._niceness)

    def kill(self) -> None:
        """End the program with SIGKILL, and those that it has started."""
        if self._process:
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
        self._process = None

    def hang_up(self) -> None:
        """Send the program SIGHUP."""
        if self._process:
            self._process.send_signal(signal.SIGHUP)

    def wait_listening(self, timeout_s: float) -> None:
        """Return once the switches could connect."""
        otherwise = f"the controller did not listen on TCP port {OPENFLOW_PORT}"
        self._wait(lambda: _sockets(_LISTENING) > 0, min(timeout_s, _LISTEN_TIMEOUT_S), otherwise)

    def wait_in_sync(self, timeout_s: float) -> None:
        """Return once every switch has been connected for long enough to get its first rules."""

        def connected() -> bool:
            return _sockets(_ESTABLISHED) >= len(self.targets)

        def stay_connected() -> bool:
            return connected() and not wait_until(lambda: not connected(), _FIRST_RULES_S)

        self._wait(stay_connected, timeout_s, "the switches were not all connected to the controller")

    def status(self) -> dict[str, Any]:
        """How many switches are `connected`. Which `links` it uses is not known."""
        return {"connected": _sockets(_ESTABLISHED), "links": []}

    def statuses(self) -> list[dict[str, Any] | None]:
        """The status, or None if the program is not running."""
        return [self.status() if self._process and self._process.poll() is None else None]

    def log(self) -> str:
        """All that the program has printed."""
        return self._log.read_text(errors="replace")

    def _wait(self, condition: Callable[[], bool], timeout_s: float, otherwise: str) -> None:
        def last_words() -> str:
            return "".join(f"\n{line}" for line in self.log().splitlines()[-10:])

        def met() -> bool:
            if not self._process or self._process.poll() is not None:
                raise InputError(f"the controller {shlex.join(self._argv)} has ended{last_words()}")
            return condition()

        if not wait_until(met, timeout_s, every_s=0.1):
            raise MachineError(f"{otherwise} after {timeout_s:g} s{last_words()}")


def _sockets(state: str) -> int:
    """How many TCP sockets at the controller's port are in this state."""
    tables = (table.read_text().splitlines() for table in Path("/proc/net").glob("tcp*"))
    rows = (line.split() for table in tables for line in table)
    return sum(row[1].endswith(f":{OPENFLOW_PORT:04X}") and row[3] == state for row in rows)
