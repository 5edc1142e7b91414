"""An etcd of the lab's own, with one member."""

import shutil
import socket
import subprocess
from pathlib import Path

from ....allocation import MachineError
from ....devices.programs import search_path
from ...linux import prefer, wait_until


def etcd_program() -> str:
    """Where etcd is. Raises `MachineError` if it is not installed."""
    if not (found := shutil.which("etcd", path=search_path())):
        raise MachineError("a standby needs etcd. Run: sudo apt-get install etcd-server")
    return found


class PrivateEtcd:
    """Serves at `port` of the loopback interface, with its files in `folder`. They outlast a `kill`."""

    def __init__(self, folder: Path, port: int = 2379) -> None:
        self.url, self.data = f"http://127.0.0.1:{port}", folder / "etcd"
        self._folder, self._port = folder, port
        self._process: subprocess.Popen[bytes] | None = None

    def start(self, *args: str) -> None:
        """Start etcd unless it runs, and return once it listens."""
        if self._process:
            return
        argv = [etcd_program(), "--data-dir", str(self.data), "--listen-peer-urls", "unix://etcd-peers:0"]
        argv += ["--listen-client-urls", self.url, "--advertise-client-urls", self.url, *args]
        log = self._folder / "etcd.log"
        with log.open("w") as out:
            # Its own environment, as it takes any variable that begins with ETCD_ for a flag.
            self._process = process = subprocess.Popen(
                argv,
                cwd=self._folder,
                env={"ETCD_UNSUPPORTED_ARCH": "arm64"},
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=out,
                start_new_session=True,
            )
        prefer(process.pid)
        if not wait_until(lambda: process.poll() is not None or self._listens(), 60) or process.returncode:
            self.kill()
            raise MachineError(f"etcd did not start:\n{log.read_text(errors='replace')[-1000:]}")

    def kill(self) -> None:
        """End etcd with SIGKILL."""
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None

    def _listens(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self._port)) == 0
