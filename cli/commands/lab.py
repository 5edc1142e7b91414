"""`gmanet lab`."""

import shlex
from dataclasses import replace

import click

from ...allocation import Network
from ...harness import LabOptions, interact
from ...harness.options import Scale
from ..lab_options import lab_options
from ..options import network_argument, paths_option
from ..printing.output import note

# Not the controller's own default, which one on this machine may have.
_PAGE_PORT = 8653


@click.command("lab")
@network_argument
@paths_option
@lab_options
@click.option("--page", is_flag=True, help="Offer the controller's live page on this machine's loopback.")
@click.option(
    "--page-port",
    type=click.IntRange(0, 65535),
    metavar="N",
    help=f"As --page, at this port.  [default: {_PAGE_PORT}]",
)
@click.option(
    "--controller",
    type=shlex.split,
    metavar="COMMAND",
    help="Run your own controller, which listens on TCP port 6653. Each link then has one plain queue.",
)
def command(
    network: Network,
    paths: int | None,
    scale: Scale,
    lab: LabOptions,
    page: bool,
    page_port: int | None,
    controller: list[str] | None,
) -> None:
    """Emulate NETWORK and open Mininet's prompt. Needs root, or user namespaces.

    Commands can also come from a file or a pipe.
    Mark packets with DSCP 46 (TOS 0xb8) to use a pair's guarantee.
    """
    page_port = _PAGE_PORT if page and page_port is None else page_port
    if controller is not None and (
        not controller or page_port is not None or lab.controller_args or lab.domains
    ):
        raise click.UsageError(
            "--controller needs a command, and goes with none of --page, --app, --framework and --domains"
        )
    lab = replace(lab, controller=tuple(controller or ()))
    interact(network.adjusted(paths), scale=scale, options=lab, progress=note, page_port=page_port)
