"""The lab's namespaces: furnishing them, and lending them to a function of the user's."""

import ctypes
import multiprocessing
import os
import signal
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NoReturn, TypeVar

from ...allocation import MachineError
from ...devices.programs import run, search_path
from .daemons.ovs import PrivateOpenVSwitch
from .machine import check_machine

# On a tmpfs that only the lab sees, and that also hides the sockets of a system Open vSwitch.
FOLDER = Path("/run/openvswitch")

_NEW_MOUNT, _NEW_USER, _NEW_PID, _NEW_NET = 0x20000, 0x10000000, 0x20000000, 0x40000000
_PR_SET_PDEATHSIG = 1

_Result = TypeVar("_Result")


def furnish_namespaces() -> None:
    """Give new namespaces what Open vSwitch and Mininet need."""
    run("mount", "-t", "sysfs", "sysfs", "/sys")
    run("mount", "-t", "tmpfs", "tmpfs", str(FOLDER if FOLDER.is_dir() else FOLDER.parent))
    FOLDER.mkdir(exist_ok=True)
    run("ip", "link", "set", "lo", "up")
    # Router solicitations would show in the counts.
    if (ipv6 := Path("/proc/sys/net/ipv6/conf/default/disable_ipv6")).exists():
        ipv6.write_text("1")


def isolated(function: Callable[[], _Result]) -> _Result:
    """Call a function in namespaces like the lab's, with an Open vSwitch of their own, and return its result.

    It can start any `Mininet` and any controller there, and need not stop them: the kernel ends all that it
    leaves. It runs in a copy of this process, so its result or its error must be fit for pickling.
    """
    check_machine()
    ours, theirs = multiprocessing.Pipe(duplex=False)
    sys.stdout.flush()
    if not (holder := os.fork()):
        _answer_from_namespaces(function, theirs)
    try:
        theirs.close()
        with ours:
            error, result = ours.recv()
    except EOFError:
        raise MachineError("the isolated function ended without a result") from None
    finally:
        os.kill(holder, signal.SIGKILL)
        os.waitpid(holder, 0)
    if error:
        raise error
    return result  # type: ignore[no-any-return]


def _answer_from_namespaces(function: Callable[[], object], answer: Connection) -> NoReturn:
    try:
        try:
            _enter_namespaces()
            from mininet.net import Mininet

            Mininet.inited = True  # Its initialisation would change limits of the whole machine.
            os.environ["PATH"] = search_path()
            run("mount", "--make-rprivate", "/")
            run("mount", "-t", "proc", "proc", "/proc")
            furnish_namespaces()
            PrivateOpenVSwitch(FOLDER)
            # The lab's own setting also holds back `is_connected`, which Mininet's `waitConnected` reads.
            run("ovs-vsctl", "remove", "Open_vSwitch", ".", "other_config", "stats-update-interval")
            result = function()
            sys.stdout.flush()
            answer.send((None, result))
        except BaseException as error:
            error.add_note(f"In isolation:\n{traceback.format_exc()}")
            with suppress(Exception):
                answer.send((error, None))
    finally:
        os._exit(0)


def _enter_namespaces() -> None:
    """Returns in a child, which is the namespaces' first process. Each of the two ends with its parent."""
    libc, user, group = ctypes.CDLL(None, use_errno=True), os.geteuid(), os.getegid()
    if libc.unshare(_NEW_MOUNT | _NEW_PID | _NEW_NET | (_NEW_USER if user else 0)):
        cause = os.strerror(ctypes.get_errno())
        raise MachineError(f"cannot make namespaces ({cause}): in a container, use --privileged")
    if user:
        for name, text in (("setgroups", "deny"), ("uid_map", f"0 {user} 1"), ("gid_map", f"0 {group} 1")):
            Path("/proc/self", name).write_text(text)
    libc.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if first := os.fork():
        os.waitpid(first, 0)
        os._exit(0)
    libc.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
