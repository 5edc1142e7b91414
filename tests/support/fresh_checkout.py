"""A copy of this checkout as a user would get it, for the checks that install it."""

import shutil
import subprocess
from pathlib import Path

ROOT = Path(__file__).parents[2]


def succeed(*command, timeout=3600, **options):
    """Run a command that must exit with 0, and return all that it printed."""
    done = subprocess.run(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=timeout,
        **options,
    )
    assert done.returncode == 0, done.stdout[-8000:]
    return done.stdout


def copy_checkout(target):
    """Copy the files that git does not ignore, changes included, and commit them there."""
    listing = ("ls-files", "-z", "--cached", "--others", "--exclude-standard")
    for name in succeed("git", "-c", f"safe.directory={ROOT}", *listing, cwd=ROOT).split("\0"):
        if (ROOT / name).is_file():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, target / name)
    identity = ("-c", "user.name=check", "-c", "user.email=check@example.org")
    for command in (("init",), ("add", "."), (*identity, "commit", "--no-gpg-sign", "-m", "Copy")):
        succeed("git", *command, cwd=target)
    return target
