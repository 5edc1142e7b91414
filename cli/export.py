"""`gmanet export`."""

import click

from ..allocation import Network
from ..topologies import dump_network
from ..topologies.saving import save_text
from .options import network_argument, paths_option, scale_option


@click.command("export")
@network_argument
@paths_option
@scale_option
@click.option("--matrices", is_flag=True, help="Spell out every policy, entry by entry.")
@click.option("-o", "--output", metavar="FILE", help="Write to FILE instead of standard output.")
def command(
    network: Network, paths: int | None, scale: float | None, matrices: bool, output: str | None
) -> None:
    """Write any network as a network file that gives the same plan."""
    if paths is not None:
        network = network.with_paths(paths)
    if scale is not None:
        network = network.scaled(scale)
    text = dump_network(network, matrices=matrices)
    if output is None:
        click.echo(text.encode(), nl=False)
    else:
        save_text(output, text)
