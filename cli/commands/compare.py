"""`gmanet compare`: GMA beside equal shares, max-min fairness and the optimal flow."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ...allocation.units import format_rate
from ...topologies import ImportOptions
from ...topologies.generators import with_seed
from ...topologies.saving import save_bytes, save_text
from ..options import load_with_options, paths_option, scale_option, source_argument
from ..planning import check_outputs
from ..printing.output import echo, json_option, print_json, print_table
from ..printing.progress import progress
from .study import workers_options

if TYPE_CHECKING:
    from ...study.results import Compared, Estimate

_PLOTS = (".png", ".pdf", ".svg")
_COST_OF_LOCALITY = """\
GMA needs only the switches on a path, and holds room for every path that they allow. The gap to the
other schemes is what that costs. Equal shares and max-min fairness take the same routes, but must know
every pair. Fitted GMA was told the pairs in advance, and chose its routes. The optimal flow splits
each pair over any routes. It raises the smallest rate and then the total, and neglects the median."""


@click.command("compare")
@source_argument
@click.argument("more", nargs=-1, metavar="[NETWORK]...")
@click.option(
    "--seeds",
    type=click.IntRange(1, 10_000),
    default=1,
    metavar="N",
    help="Draw each ba:N,M with the seeds 1 to N, and give 95% confidence intervals.",
)
@paths_option
@scale_option
@click.option("--csv", "csv_file", metavar="FILE", help="Write the table as CSV.")
@click.option("--plot", metavar="FILE", help="Draw the table, as PNG, PDF or SVG.")
@workers_options
@json_option
def command(
    source: str,
    options: ImportOptions,
    more: tuple[str, ...],
    seeds: int,
    paths: int | None,
    scale: float | None,
    csv_file: str | None,
    plot: str | None,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Compare GMA and fitted GMA with equal shares, max-min fairness and the optimal flow.

    Shows the smallest, the median and the total rate of the guaranteed pairs under each scheme.
    """
    from ...report.spreadsheet import comparison_csv
    from ...study.comparison import compare_schemes

    if plot is not None and Path(plot).suffix.lower() not in _PLOTS:
        raise click.UsageError(f"the name of a plot ends in one of {', '.join(_PLOTS)}, unlike {plot!r}")
    drawn = {name: _draws(name, seeds) for name in (source, *more)}
    if seeds > 1 and all(len(names) == 1 for names in drawn.values()):
        raise click.UsageError("--seeds needs a random network without a seed of its own, such as ba:16,2")
    networks = {
        name: [load_with_options(each).adjusted(paths, scale) for each in names]
        for name, names in drawn.items()
    }
    check_outputs([csv_file, plot])
    with progress("comparing") as report:
        results = compare_schemes(networks, workers=workers, scheduler=scheduler, progress=report)
    if csv_file is not None:
        save_text(csv_file, comparison_csv(results))
    if plot is not None:
        from ...report.figures import comparison_figure

        save_bytes(plot, comparison_figure(results, Path(plot).suffix[1:].lower()))
    if as_json:
        print_json({"networks": [result.to_json() for result in results]})
        return
    for result in results:
        _print(result)
    echo(_COST_OF_LOCALITY)


def _draws(source: str, seeds: int) -> list[str]:
    names = dict.fromkeys(with_seed(source, seed) for seed in range(1, seeds + 1))
    return list(names) if len(names) > 1 else [source]


def _print(result: Compared) -> None:
    from ...study.results import SCHEMES

    seeds = len(result.runs)
    echo(result.name + f": the mean of {seeds:,} seeds, and its 95% confidence interval" * (seeds > 1))
    best = result.schemes.get("optimal")
    rows = [
        (
            SCHEMES[scheme],
            *map(_cell, own.values()),
            f"{100 * own['smallest_bps'].mean / best['smallest_bps'].mean:.3g}%" if best else "-",
        )
        for scheme, own in result.schemes.items()
    ]
    print_table(("scheme", "smallest", "median", "total", "smallest / optimal"), rows, "lrrrr")
    echo("" if best else "The optimal flow is left out: this network is too large for the solver.\n")


def _cell(estimate: Estimate) -> str:
    margin = f" +/- {format_rate(estimate.interval[1] - estimate.mean)}" if estimate.interval else ""
    return format_rate(estimate.mean) + margin
