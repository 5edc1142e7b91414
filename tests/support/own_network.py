"""A network namespace for one test, so that the servers that it starts are out of everybody's reach."""

import subprocess
from contextlib import contextmanager

from gmanet.harness.linux import network_namespace_of


@contextmanager
def own_network(*addresses):
    """This thread's sockets and programs see only a loopback interface, which also has these addresses."""
    steps = [
        "ip link set lo up",
        *(f"ip address add {each} dev lo" for each in addresses),
        "echo",
        "exec cat",
    ]
    argv = ["unshare", "--net", "sh", "-c", " && ".join(steps)]
    with subprocess.Popen(argv, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline(), "cannot make a network namespace"
        with network_namespace_of(holder.pid):
            yield
