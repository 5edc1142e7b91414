"""`gmanet lab`."""

import click

from ...allocation import Network
from ...harness import LabOptions, interact
from ..lab_options import lab_options
from ..options import network_argument, paths_option
from ..printing.output import note


@click.command("lab")
@network_argument
@paths_option
@lab_options
def command(network: Network, paths: int | None, scale: float | None, lab: LabOptions) -> None:
    """Emulate NETWORK and open Mininet's prompt. Needs root, or user namespaces.

    Commands can also come from a file or a pipe.
    Mark packets with DSCP 46 (TOS 0xb8) to use a pair's guarantee.
    """
    interact(network.adjusted(paths), scale=scale, options=lab, progress=note)
