"""One domain in the lab: its file, its controller with the speaker, and the pacers of its borders."""

import hashlib
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ....controller.web.client import fetch, fetch_pacing
from ....devices.host.sender import Sender
from ....devices.host.setup import is_in_place, remove_pacer
from ....domains import Announcement, Domain
from ....topologies import dump_network
from ....topologies.saving import save_text
from .controller_process import OPENFLOW_PORT, ControllerProcess

# Half the default, and still twice as long as a pacer takes to ask.
GRACE_S = 1


class Operator:
    """All its processes get `file` and nothing else. They listen at the address of the domain's speaker.

    `device` names a switch's port.
    """

    def __init__(self, file: Path, domain: Domain, device: Callable[[str, int], str]) -> None:
        assert domain.listen
        self.file, self.log, self.domain, self._device = file, file.with_suffix(".log"), domain, device
        self.controller = ControllerProcess(file, self.log, OPENFLOW_PORT, domain.listen.host)
        self.lies: Mapping[str, list[Announcement]] | None = None
        self.hash, self._is_reloaded = "", True
        self._others: list[subprocess.Popen[bytes]] = []
        self._paced: dict[str, str] = {}

    def write(self, domain: Domain) -> None:
        """Replace the file."""
        before, text = self.hash, dump_network(domain)
        self.domain, self.hash = domain, hashlib.sha256(text.encode()).hexdigest()
        self._is_reloaded &= self.hash == before
        save_text(self.file, text)

    def hang_up(self) -> None:
        """Have the controller read its file again, if that has changed."""
        if not self._is_reloaded:
            self.controller.send_signal(signal.SIGHUP)
        self._is_reloaded = True

    def start(self, args: Sequence[str]) -> None:
        """Start the controller in place of one that may be running, and the pacers unless they are."""
        if self.lies is not None:
            self.stop()
        self.controller.kill()
        self.controller.revive(["--grace", str(GRACE_S), *args])
        self._is_reloaded, network = True, self.domain.network
        for switch in () if self._others else dict.fromkeys(border.switch for border in network.borders):
            ports = (f"--port={i.port}={self._device(switch, i.port)}" for i in network.interfaces[switch])
            self._run(
                "gmanet.cli",
                "bridge",
                "--bridge=lab",
                *ports,
                f"--follow={self.controller.http}",
                "--",
                str(self.file),
                switch,
            )

    def stop(self) -> None:
        """End all processes with SIGKILL. The switches keep their rules, and the borders their pacers."""
        self.controller.kill()
        for process in self._others:
            process.kill()
            process.wait()
        self._others, self._paced, self.lies = [], {}, None

    def lie(self, lies: Mapping[str, list[Announcement]]) -> None:
        """Announce these from now on, and pace nothing."""
        self.stop()
        for border in self.domain.network.borders:
            remove_pacer(self._device(border.switch, border.port))
        self.lies, script = lies, self.file.with_suffix(".lies")
        script.write_bytes(pickle.dumps((self.domain, lies)))
        self._run("gmanet.harness.domains.lying_speaker", str(script))

    def routes(self) -> dict[str, Any]:
        """The controller's `/paths`."""
        return fetch(self.controller.http, "/paths")

    def paces(self) -> bool:
        """Whether each border has the pacer that the controller asks for."""
        for border in self.domain.network.borders:
            page = fetch_pacing(self.controller.http, border.name, self._paced.get(border.name, ""))
            if "error" in page:
                return False
            if page["version"] != self._paced.get(border.name):
                pacer = Sender.from_json(page).pacer(self._device(border.switch, border.port))
                if not is_in_place(replace(pacer, border=True)):
                    return False
                self._paced[border.name] = page["version"]
        return True

    @property
    def has_failed(self) -> bool:
        """Whether one of its processes has ended by itself."""
        return self.controller.exit_code is not None or any(each.poll() is not None for each in self._others)

    def _run(self, module: str, *args: str) -> None:
        with self.log.open("a") as log:
            argv = [sys.executable, "-m", module, *args]
            self._others.append(
                subprocess.Popen(
                    argv, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
                )
            )
