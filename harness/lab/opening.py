"""Opening a lab: a process in namespaces of its own, and a handle to it.

The lab has its own network, mount and process namespaces. When their first process ends, the kernel ends
every other one and removes every interface, so there is nothing to clean up, however the run ends.
"""

from __future__ import annotations

import os
import socket
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection

from ...allocation import Network
from ...allocation.errors import WrongTypeError
from ...allocation.model.building.assembly import check_deployable
from ...devices.programs import search_path
from ...topologies.parsing.source import log_warning
from ..domains.prediction import with_domains
from ..options import LabOptions
from .handle import Lab
from .machine import check_machine, unshare_command


@contextmanager
def open_lab(network: Network, options: LabOptions | None = None) -> Iterator[Lab]:
    """Emulate `network` at its own capacities, with the controller running and every switch in sync."""
    with open_idle_lab(network, options) as lab:
        lab.start(1)
        yield lab


@contextmanager
def open_idle_lab(network: Network, options: LabOptions | None = None, *, warn: bool = True) -> Iterator[Lab]:
    """Build `network` with no queues or controller yet. `start` on the result adds them, at some scale.

    Without `warn`, it is for the caller to tell of `delays_refused`.
    """
    check_deployable(network)
    if not isinstance(options, LabOptions | None):
        raise WrongTypeError("the options", "a LabOptions", options)
    options = options or LabOptions()
    network = with_domains(network, options.domains)
    check_machine(options.datapath)
    ours, theirs = socket.socketpair()
    # The lab ends when this pipe closes, which it also does when this process is killed.
    lifeline, held = os.pipe()
    passed = (theirs.detach(), lifeline)
    with Connection(ours.detach()) as connection:
        try:
            try:
                process = subprocess.Popen(
                    [
                        *unshare_command(),
                        sys.executable,
                        "-P",
                        "-m",
                        f"{__package__}.inside",
                        *map(str, passed),
                    ],
                    pass_fds=passed,
                    env={**os.environ, "PATH": _path_with_gmanet()},
                )
            finally:
                for descriptor in passed:
                    os.close(descriptor)
        except BaseException:
            os.close(held)
            raise
        try:
            lab = Lab(connection)
            lab.build(network, options)
            if warn and (refusal := lab.delays_refused()):
                log_warning(f"the links' delays were left out, as they need netem and mirred ({refusal})")
            yield lab
        finally:
            os.close(held)
            process.wait()


def _path_with_gmanet() -> str:
    """So that `sh gmanet status` at the prompt finds this gmanet, even if its environment is not active."""
    started_as = os.path.abspath(sys.argv[0])
    is_command = os.path.basename(started_as) == "gmanet"
    folder = os.path.dirname(started_as) if is_command else sysconfig.get_path("scripts")
    return os.pathsep.join([folder, search_path()])
