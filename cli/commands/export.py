"""`gmanet export`."""

import click

from ...allocation import Network
from ...allocation.model.lanes import with_lanes_pinned
from ...topologies import dump_network
from ...topologies.saving import save_text
from ..options import as_in_its_file, network_argument, paths_option, scale_option
from ..planning import network_output
from ..printing.output import echo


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
    output = network_output(output)
    text = dump_network(as_in_its_file(with_lanes_pinned(network.adjusted(paths, scale))), matrices=matrices)
    if output is None:
        echo(text.encode(), nl=False)
    else:
        save_text(output, text)
