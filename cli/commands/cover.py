"""`gmanet cover`: the paper's metric for every switch."""

import math
from statistics import fmean
from typing import Literal

import click

from ...allocation import Network
from ...allocation.units import Rate, format_rate
from ...topologies.parsing.quantities import parse_rate
from ..options import network_argument, paths_option, scale_option
from ..printing.output import echo, json_option, note, print_json, print_table
from ..printing.progress import progress

_ROWS = 40

alpha_option = click.option(
    "--alpha",
    type=lambda text: parse_rate(text),
    default="100kbps",
    show_default=True,
    metavar="RATE",
    help="A pair is covered when its allocations add up to more than this.",
)


def percent(share: float) -> str:
    """A share in percent, rounded down: 100% means all."""
    return f"{int(share * 1000 + 1e-9) / 10:.1f}%"


@click.command("cover")
@network_argument
@paths_option
@alpha_option
@click.option(
    "--ties",
    type=click.Choice(["best", "random"]),
    default="best",
    show_default=True,
    help="Among equally short paths, take those with the largest allocation, as `plan` does, or random ones.",
)
@click.option(
    "--policy",
    type=click.Choice(["proportional", "counted", "fitted"]),
    help="Use the paper's policy everywhere, policies that follow the number of paths through each turn, or "
    "ones that are optimised for this cover.  [default: the network's own]",
)
@click.option("--seed", type=click.IntRange(min=0), default=1, show_default=True, help="For random ties.")
@scale_option
@json_option
def command(
    network: Network,
    paths: int | None,
    alpha: Rate,
    ties: Literal["best", "random"],
    policy: Literal["proportional", "counted", "fitted"] | None,
    seed: int,
    scale: float | None,
    as_json: bool,
) -> None:
    """Show how much of the network each switch reaches with a useful guarantee.

    A switch's cover is the share of the other hosts to which its hosts are allocated more than alpha.
    """
    from ...study import cover

    network = network.adjusted(paths, scale)
    with progress("cover") as report:
        result = cover(network, alpha_bps=float(alpha), ties=ties, policy=policy, seed=seed, progress=report)
    mean = fmean(result.nodes[host.switch] for host in network.hosts)
    if as_json:
        bounds = {"mean": mean, "at_most": result.at_most} if result.at_most else {}
        print_json({**result.summary(), **bounds, "nodes": result.nodes})
        return
    lowest = sorted(result.nodes.items(), key=lambda item: item[1])[:_ROWS]
    print_table(["switch", "cover"], [(name, percent(share)) for name, share in lowest], "lr")
    if len(result.nodes) > _ROWS:
        note(f"(the lowest {_ROWS} of {len(result.nodes):,} switches; --json lists all)")
    figures = ", ".join(f"{name} {percent(share)}" for name, share in result.summary().items())
    echo(f"\nCover above {format_rate(alpha)} with k = {network.paths.k}: {figures}")
    if result.at_most:
        least, most = (f"{math.ceil(result.at_most[key] * 1000 - 1e-9) / 10:.1f}%" for key in ("min", "mean"))
        echo(f"The mean is {percent(mean)}. On these paths the links allow at most: min {least}, mean {most}")
