"""What the lab needs from the machine, and the command that supplies it."""

import importlib.util
import os
import shlex
import shutil
import sys

from ...allocation import MachineError
from ...devices.programs import search_path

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


def check_machine() -> None:
    """Raise `MachineError`, with every cure at once, unless the lab can run here."""
    if sys.platform != "linux":
        raise MachineError("the lab needs Linux. Start the VM: cd vagrant && vagrant up")
    lacks = []
    missing = [program for program in _PACKAGE_OF if not shutil.which(program, path=search_path())]
    if missing:
        packages = " ".join(sorted({_PACKAGE_OF[program] for program in missing}))
        lacks.append(f"the lab needs {', '.join(missing)}. Run: sudo apt-get install {packages}")
    if not importlib.util.find_spec("mininet"):
        lacks.append(f"the lab needs Mininet's Python package. Run: {sys.executable} -m pip install mininet")
    if os.geteuid() != 0:
        lacks.append(f"the lab needs root to make its namespaces. Run: sudo {_this_command()}")
    if lacks:
        raise MachineError("\n".join(lacks))


def _this_command() -> str:
    script = sys.argv[0]
    return shlex.join(sys.argv if os.access(script, os.X_OK) else [sys.executable, *sys.orig_argv[1:]])
