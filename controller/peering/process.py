"""An ExaBGP process, and the lines that go to it and come from it. No call waits.

ExaBGP talks only to a program that it starts itself. Ours is two `cat`s, which lead to named pipes. It takes
the files away once it has opened them. The sessions go through a pipe too, so no key is ever in a file.
"""

import io
import logging
import os
import pwd
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

_log = logging.getLogger(__name__)

_RELAY = """\
exec 3<"${0%/*}/commands" 4>"${0%/*}/events"
rm -r -- "${0%/*}"
cat <&3 &
exec cat >&4
"""
_MAIN = Path(__file__).with_name("exabgp_main.py")
_SETTINGS = {
    "api_ack": "false",
    "api_cli": "false",
    "api_respawn": "false",
    "api_terminate": "true",
    "cache_attributes": "false",
    "log_level": "ERROR",
}
_TURN_BYTES = 2**16


class SpeakerProcess:
    """Starts ExaBGP, with no session. Call from a thread that lives as long as the speaker should."""

    def __init__(self) -> None:
        self._folder = folder = Path(tempfile.mkdtemp(prefix="gmanet-bgp-"))
        self._unsent, self._unread = bytearray(), b""
        self.last_words = ""
        """The last line that ExaBGP has logged."""
        self._commands, self._events = _pipe(folder / "commands"), _pipe(folder / "events")
        (folder / "etc/exabgp").mkdir(parents=True)
        (folder / "etc/exabgp/exabgp.env").touch()
        (folder / "relay").write_text(_RELAY)
        process = f'process gmanet {{\nrun /bin/sh "{folder}/relay";\nencoder json;\n}}\n'
        (folder / "exabgp.conf").write_text(process)
        settings = _SETTINGS | ({"daemon_user": pwd.getpwuid(0).pw_name} if os.getuid() == 0 else {})
        inherited = {
            name: value for name, value in os.environ.items() if not name.lower().startswith("exabgp")
        }
        logged, logging_to = os.pipe()
        os.set_blocking(logged, False)
        self._logged = io.FileIO(logged)
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", _MAIN, "server", f"{folder}/exabgp.conf", str(os.getpid())],
                stdin=subprocess.DEVNULL,
                stdout=logging_to,
                stderr=logging_to,
                env=inherited
                | {"EXABGP_ROOT": str(folder)}
                | {f"exabgp_{name}": value for name, value in settings.items()},
                start_new_session=True,
            )
        except OSError:
            self._clean_up()
            raise
        finally:
            os.close(logging_to)

    @property
    def pid(self) -> int:
        """ExaBGP's process id."""
        return self._process.pid

    @property
    def has_ended(self) -> bool:
        """Whether ExaBGP is gone."""
        return self._process.poll() is not None

    @property
    def is_behind(self) -> bool:
        """Whether lines wait for room in the pipe."""
        return bool(self._unsent)

    def send(self, line: str) -> None:
        """Put a line in the queue that `flush` writes."""
        self._unsent += f"{line}\n".encode()

    def flush(self) -> None:
        """Write what the pipe takes."""
        written = (self._unsent and self._commands.write(self._unsent[:_TURN_BYTES])) or 0
        del self._unsent[:written]

    def lines(self) -> list[bytes]:
        """One turn's worth of what ExaBGP has said. Its log goes to ours."""
        for line in (self._logged.read(_TURN_BYTES) or b"").decode(errors="replace").splitlines():
            if line := line.strip():
                self.last_words = line
                _log.warning("ExaBGP: %s", line)
        *lines, self._unread = (self._unread + (self._events.read(_TURN_BYTES) or b"")).split(b"\n")
        return lines

    def kill(self) -> None:
        """End ExaBGP without a word to its peers. The relay ends with its pipes."""
        self._process.kill()
        self._process.wait()
        self._clean_up()

    def _clean_up(self) -> None:
        for end in (self._commands, self._events, self._logged):
            end.close()
        shutil.rmtree(self._folder, ignore_errors=True)


def _pipe(path: Path) -> io.FileIO:
    """Opened both ways, so that it neither waits for the other end nor fails without it."""
    os.mkfifo(path, 0o600)
    return io.FileIO(os.open(path, os.O_RDWR | os.O_NONBLOCK), "r+")
