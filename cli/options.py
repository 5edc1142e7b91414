"""Arguments and options that several commands share."""

import functools
from collections.abc import Callable
from typing import Any

import click

from ..topologies import load_network

Command = Callable[..., Any]

paths_option = click.option(
    "--paths",
    type=click.IntRange(min=1),
    metavar="K",
    help="Guarantee K paths for each pair of hosts.  [default: as the network says, or 1]",
)
scale_option = click.option(
    "--scale", type=float, metavar="X", help="Multiply every capacity and policy entry by X."
)


def network_argument(command: Command) -> Command:
    """Add NETWORK and the importers' options. The command gets `network`, a `Network`.

    `paths` and `scale` reach the command as they were given, or as None: applying them is its job.
    """

    @click.argument("network")
    @functools.wraps(command)
    def with_network(network: str, **others: Any) -> Any:
        return command(network=load_network(network), **others)

    return with_network
