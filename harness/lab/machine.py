"""What the lab needs from the machine, and the command that supplies it."""

import importlib.util
import os
import shlex
import shutil
import socket
import sys
from collections.abc import Iterator

from ...allocation import MachineError
from ...devices.programs import run, search_path

_PACKAGE_OF = {
    "ovs-vswitchd": "openvswitch-switch",
    "ovsdb-server": "openvswitch-switch",
    "ovs-vsctl": "openvswitch-switch",
    "mnexec": "mininet",
    "ifconfig": "net-tools",
    "ip": "iproute2",
    "tc": "iproute2",
    "ethtool": "ethtool",
    "sysctl": "procps",
    "unshare": "util-linux",
}
_UNSHARE = ("unshare", "--net", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child")
_TUN = "/dev/net/tun"
# Without root, these cap the lab's socket buffers. `verify` passes with 4 MiB. With Linux's long-time default
# of 208 KiB, Open vSwitch drops the frames that time it.
_BUFFER_CAPS = {"wmem_max": socket.SO_SNDBUF, "rmem_max": socket.SO_RCVBUF}
_LEAST_BUFFER_BYTES = 4 * 2**20


def unshare_command() -> tuple[str, ...]:
    """What starts a program in the lab's namespaces. A normal user is root in a user namespace there."""
    return _UNSHARE if os.geteuid() == 0 else (*_UNSHARE, "--user", "--map-root-user")


def check_machine(datapath: str = "user") -> None:
    """Raise `MachineError`, with every cure at once, unless the lab can run here."""
    if sys.platform != "linux":
        raise MachineError("the lab needs Linux. To run it in a VM, see docs/vm.md")
    lacks = []
    missing = [program for program in _PACKAGE_OF if not shutil.which(program, path=search_path())]
    if missing:
        packages = " ".join(sorted({_PACKAGE_OF[program] for program in missing}))
        lacks.append(f"the lab needs {', '.join(missing)}. Run: sudo apt-get install {packages}")
    if not importlib.util.find_spec("mininet"):
        lacks.append(f"the lab needs Mininet's Python package. Run: {sys.executable} -m pip install mininet")
    if os.geteuid() != 0 and (obstacles := list(_obstacles_without_root(datapath))):
        lacks.append(f"the lab needs root to make its namespaces. Run: sudo {_this_command()}")
        lacks += ["It runs without root once nothing is in the way:", *(f"  {each}" for each in obstacles)]
    if lacks:
        raise MachineError("\n".join(lacks))


def _obstacles_without_root(datapath: str) -> Iterator[str]:
    if datapath == "kernel":
        yield "the kernel datapath's meters are for root alone: leave out --datapath kernel"
    try:
        run(*unshare_command(), "mount", "-t", "sysfs", "sysfs", "/sys")
    except (MachineError, OSError) as error:
        yield (
            f"user namespaces are not allowed ({str(error).rpartition(' failed: ')[2]}): see the sysctls "
            "user.max_user_namespaces, kernel.unprivileged_userns_clone and, on Ubuntu, "
            "kernel.apparmor_restrict_unprivileged_userns"
        )
    if not os.path.exists(_TUN):
        yield f"Open vSwitch needs {_TUN}, which is missing: sudo modprobe tun"
    elif not os.access(_TUN, os.R_OK | os.W_OK):
        yield f"Open vSwitch needs {_TUN}, which you may not open: sudo chmod 666 {_TUN}"
    for name, option in _BUFFER_CAPS.items():
        if _buffer_cap_bytes(option) < _LEAST_BUFFER_BYTES:
            yield f"socket buffers are too small: sudo sysctl -w net.core.{name}={_LEAST_BUFFER_BYTES}"


def _buffer_cap_bytes(option: int) -> int:
    """Asked of a socket, because many kernels hide the sysctl from a container that it still binds."""
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setsockopt(socket.SOL_SOCKET, option, 2**29)
        return probe.getsockopt(socket.SOL_SOCKET, option) // 2  # Linux grants twice what is asked.


def _this_command() -> str:
    script = sys.argv[0]
    return shlex.join(sys.argv if os.access(script, os.X_OK) else [sys.executable, *sys.orig_argv[1:]])
