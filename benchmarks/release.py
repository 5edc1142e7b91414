"""A release, taken from git, as the baseline of a benchmark; and a way to time a whole process.

The release is unpacked into build/, where its compiled kernels stay for the next run. It runs on the same
interpreter and libraries as this checkout.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

RELEASES = FIRST, SECOND = "b2417cd", "dab0f34"
ROOT = Path(__file__).resolve().parents[1]
GMANET = ("-m", "gmanet.cli")
_PACKAGES = ("allocation", "topologies", "enforcement", "controller", "harness", "study", "report", "cli")
_FOLDERS = {FIRST: _PACKAGES, SECOND: (*_PACKAGES, "api", "devices", "domains")}


class Cost(NamedTuple):
    """What a process took from its start to its end."""

    wall_s: float
    cpu_s: float
    peak_mb: float

    def __str__(self) -> str:
        return f"{self.wall_s:.1f} s ({self.cpu_s:.1f} s of CPU), {self.peak_mb:,.0f} MB"


@cache
def environment(release: bool | str) -> Mapping[str, str]:
    """The environment in which `import gmanet` finds a release, or else this checkout. Kernels are warm.

    True stands for the first release.
    """
    commit = FIRST if release is True else release
    found = os.environ | ({"PYTHONPATH": str(_unpacked(commit))} if commit else {})
    probe = "from gmanet import allocation; print(allocation.__file__)"
    where = subprocess.check_output(python("-c", probe), env=found, text=True)
    if [each for each in RELEASES if each in where] != [commit] * bool(commit):
        raise SystemExit(f"gmanet is imported from the wrong place: {where}")
    for paths in "12":
        warm_up = python(*GMANET, "cover", "ba:256,2", "--paths", paths, "--json")
        subprocess.run(warm_up, env=found, stdout=subprocess.DEVNULL, check=True)
    return found


def python(*arguments: object) -> list[str]:
    """The command for this interpreter, without the current folder on its path."""
    return [sys.executable, "-P", *map(str, arguments)]


def measure(*arguments: object, release: bool | str = False, output: Path | None = None) -> Cost:
    """Run Python with these arguments, such as `*GMANET, "plan", "ba:16,2"`. It prints to `output`."""
    found = environment(release)
    with open(output or os.devnull, "wb") as file:
        start = time.perf_counter()
        process = subprocess.Popen(python(*arguments), env=found, stdout=file)
        _, status, usage = os.wait4(process.pid, 0)
        wall_s = time.perf_counter() - start
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{' '.join(process.args)} ended with {process.returncode}")
    return Cost(wall_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6)


def report(*targets: tuple[str, float, str, float]) -> bool:
    """Print each (what, figure, ">=" or "<=", target), and return whether all are met."""
    met = [
        figure >= target if relation == ">=" else figure <= target for _, figure, relation, target in targets
    ]
    for (what, figure, relation, target), is_met in zip(targets, met, strict=True):
        print(f"{what:34} {figure:8,.1f}  target {relation} {target:,.1f}{'' if is_met else '  MISSED'}")
    return all(met)


def _unpacked(commit: str) -> Path:
    folder = ROOT / "build" / f"release-{commit}"
    if not folder.exists():
        git = ("git", "-c", f"safe.directory={ROOT}", "-C", ROOT)
        archive = subprocess.run(
            [*git, "archive", commit, *_FOLDERS[commit]], stdout=subprocess.PIPE, check=False
        )
        if archive.returncode:
            raise SystemExit(f"the baseline is commit {commit}: run this in a clone with the whole history")
        folder.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            package = Path(scratch, "draft", "gmanet")
            package.mkdir(parents=True)
            subprocess.run(["tar", "--extract", "--directory", package], input=archive.stdout, check=True)
            for file in package.glob("api/*"):
                file.rename(package / file.name)
            (package / "__init__.py").touch()  # Or the installed gmanet would be preferred.
            shutil.move(package.parent, folder)
    return folder
