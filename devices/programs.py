"""Running the machine's programs, with failures as `MachineError`."""

import os
import shutil
import subprocess

from ..allocation import MachineError

Command = tuple[str, ...]


def search_path() -> str:
    """PATH with the system's sbin folders, which a plain `su` leaves out."""
    return os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/local/sbin", "/usr/sbin", "/sbin"])


def run(*argv: str, timeout_s: float = 300, text: str = "", may_fail: bool = False) -> str:
    """Run a program to its end with `text` as its input, and return what it printed."""
    try:
        done = subprocess.run(
            argv,
            executable=shutil.which(argv[0], path=search_path()),
            input=text,
            capture_output=True,
            text=True,
            timeout=timeout_s,
            process_group=0,
        )
    except subprocess.TimeoutExpired:
        raise MachineError(f"{argv[0]} did not finish within {timeout_s:g} s") from None
    if done.returncode and not may_fail:
        raise MachineError(f"{' '.join(argv)[:200]} failed: {done.stderr.strip()}")
    return done.stdout
