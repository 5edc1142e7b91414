"""Running programs on the lab's hosts, and beside its switches."""

import os
import signal
import subprocess
from collections.abc import Sequence
from contextlib import suppress

from ....allocation import InputError
from ....allocation.errors import listed
from .base import Calls, check_name, in_lab, item

_LAST_WORDS_S = 0.5


class Finished(subprocess.CompletedProcess[str]):
    """A program's result. If it `timed_out`, it was killed, and the last line of `stderr` says so."""

    timed_out = False


class ProgramCalls(Calls):
    """A program finds each host by its name, as in `ping srv`."""

    def run(self, node: str, argv: Sequence[str], timeout_s: float = 60) -> Finished:
        """Run a program on a host or beside a switch. Unless that is `apart`, the controller is there too."""
        return self.wait(self.spawn(node, argv), timeout_s)

    def spawn(self, node: str, argv: Sequence[str]) -> int:
        """As `run`, in the background. Returns a handle for `wait`."""
        words: Sequence[object] = listed("the program and its arguments", argv)
        return self._spawn(
            node, [os.fsdecode(each) if isinstance(each, bytes) else str(each) for each in words]
        )

    @in_lab
    def _spawn(self, node: str, argv: Sequence[str]) -> int:
        lab = self._emulation
        check_name("switch or host", node, lab.nodes)
        if not argv:
            raise InputError("name a program to run")
        own = lab.switches.of(node).variables if node in lab.network.switch_by_name else {}
        lab.programs.append(
            lab.nodes[node].popen(
                list(argv), stdin=subprocess.DEVNULL, errors="replace", env=os.environ | own
            )
        )
        return len(lab.programs) - 1

    @in_lab
    def wait(self, handle: int, timeout_s: float = 60) -> Finished:
        """The result of a spawned program, which is killed if it does not end in time."""
        process, timed_out = item("spawned program", handle, self._emulation.programs), False
        try:
            out, err = process.communicate(timeout=timeout_s)
        except subprocess.TimeoutExpired:
            out, err = _kill(process)
            err, timed_out = "\n".join([*err.splitlines(), f"timed out after {timeout_s:g} s\n"]), True
        finished = Finished(process.args, process.returncode, out, err)
        finished.timed_out = timed_out
        return finished


def _kill(process: subprocess.Popen[str]) -> tuple[str, str]:
    """Returns its output. A daemon that has left its group may hold the pipes until the lab ends."""
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    try:
        return process.communicate(timeout=_LAST_WORDS_S)
    except subprocess.TimeoutExpired as late:
        process.wait()
        return (late.stdout or b"").decode(errors="replace"), (late.stderr or b"").decode(errors="replace")
