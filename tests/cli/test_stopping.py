"""A command that is stopped, or runs out of room, leaves no part of its work."""

import resource
import signal
import subprocess
import sys

import pytest

SIGNAL_IN_FSYNC = "import os, signal; os.fsync = lambda _: signal.raise_signal({})\n"
SIGNAL_IN_IMPORT = """\
import signal, sys
class Interrupt:
    def find_spec(self, name, *_):
        if name == {!r}:
            signal.raise_signal(signal.SIGINT)
sys.meta_path.insert(0, Interrupt())
"""


def gmanet(folder, before, *args, **options):
    code = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    code += f"{before}from gmanet.cli.__main__ import run; run()"
    argv = [sys.executable, "-B", "-c", code, *args]
    return subprocess.run(argv, cwd=folder, capture_output=True, text=True, timeout=120, **options)


@pytest.mark.parametrize(("number", "code"), [(signal.SIGTERM, -signal.SIGTERM), (signal.SIGINT, 130)])
def test_a_signal_while_saving_leaves_no_file(tmp_path, number, code):
    done = gmanet(tmp_path, SIGNAL_IN_FSYNC.format(number), "export", "ba:4,1", "-o", "n.yaml")
    assert (done.returncode, "Traceback" in done.stderr, list(tmp_path.iterdir())) == (code, False, [])


@pytest.mark.parametrize("module", ["click", "gmanet.topologies"])
def test_an_early_interrupt_has_no_traceback(tmp_path, module):
    done = gmanet(tmp_path, SIGNAL_IN_IMPORT.format(module), "check", "ba:4,1")
    assert (done.returncode, done.stderr) == (130, "interrupted\n")


def test_split_without_room_for_one_file_writes_none(tmp_path):
    links = "".join(f"{leaf},hub,10Mbps\n" for leaf in "pqrstuvwxy")
    (tmp_path / "star.csv").write_text(f"source,target,capacity\n{links}")

    def room_for_a_leaf_alone():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    done = gmanet(tmp_path, "", "split", "star.csv", "out", preexec_fn=room_for_a_leaf_alone)
    assert (done.returncode, done.stderr) == (2, "error: cannot write out/hub.yaml: File too large\n")
    assert list((tmp_path / "out").iterdir()) == []
