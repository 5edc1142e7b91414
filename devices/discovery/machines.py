"""Surveying several machines at once. Each runs `gmanet discover --serve`, behind a command such as ssh.

A probe counts only if the far end is listening. So each machine says `ready` once it is, and probes only when
it gets a line, which all get when all are ready. It then prints its survey as one line of JSON.
"""

import json
import shlex
import subprocess
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress

from ...allocation import InputError, MachineError
from ...allocation.errors import quoted
from ...version import __version__
from .listening import listen
from .survey import Survey

_LISTENING = " is listening for probes\n"
_READY = f"gmanet {__version__}{_LISTENING}"


def serve(survey: Survey, duration_s: float) -> None:
    """Play one machine's part, on standard input and output."""

    def ready() -> None:
        print(_READY, end="", flush=True)
        if not sys.stdin.readline():
            raise SystemExit(3)  # The asking machine has given up, and says why.

    print(json.dumps(listen(survey, duration_s, ready).to_json()), flush=True)


def survey_machines(commands: Sequence[str], options: Sequence[str]) -> list[Survey]:
    """`commands` start gmanet on each machine, and `options` go to its `discover`."""
    with ExitStack() as stack:
        machines = []
        # One at a time, since each may ask for a password.
        for command in commands:
            machines.append(machine := stack.enter_context(_start(command, options)))
            stack.callback(_end, machine)
            # A login may print a greeting first.
            if next((line for line in machine.stdout or () if line.endswith(_LISTENING)), "") != _READY:
                raise MachineError(
                    f"--on {quoted(command)} did not get as far as listening. It must start gmanet "
                    f"{__version__} as root, as in: ssh alpha sudo /opt/gmanet/bin/gmanet"
                )
        for machine in machines:
            with suppress(BrokenPipeError):
                print(file=machine.stdin, flush=True)
        return [_survey(command, machine) for command, machine in zip(commands, machines, strict=True)]


def _start(command: str, options: Sequence[str]) -> "subprocess.Popen[str]":
    try:
        if not (words := shlex.split(command)):
            raise ValueError("it is empty")
        argv = [*words, "discover", "--serve", *options]
        return subprocess.Popen(
            argv, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, errors="replace"
        )
    except (ValueError, OSError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"--on {quoted(command)} cannot be run: {cause}") from None


def _end(machine: "subprocess.Popen[str]") -> None:
    with suppress(PermissionError):  # It is sudo, and ends when its input does.
        machine.terminate()


def _survey(command: str, machine: "subprocess.Popen[str]") -> Survey:
    try:
        return Survey.from_json(json.loads(next(machine.stdout or iter(()), "")))
    except (ValueError, LookupError, TypeError):
        raise MachineError(f"--on {quoted(command)} ended without its findings") from None
