"""`gmanet check`."""

import click

from ..allocation import Network
from .options import network_argument


@click.command("check")
@network_argument
def command(network: Network) -> None:
    """Validate a network, and report every error at once."""
    click.echo(
        f"ok: {len(network.switches)} switches, {len(network.hosts)} hosts, {len(network.links)} links"
    )
