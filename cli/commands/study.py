"""`gmanet study`: the paper's whole evaluation."""

import functools
from pathlib import Path
from typing import Any

import click

from ...allocation.units import Rate
from ..options import Command
from ..printing.output import echo, json_option, note, print_json, print_table
from ..printing.progress import progress
from .cover import alpha_option, percent

_FINDINGS = {
    "median_above_half": "graphs with a median cover above 50%",
    "median_of_medians": "median cover of the middle graph",
    "lowest_median": "lowest median cover",
    "lowest_min": "lowest minimum cover",
    "lowest_max": "lowest maximum cover",
    "largest_gain_k2": "largest gain in median cover, 2 paths",
    "largest_gain_k3": "largest gain in median cover, 3 paths",
}


def workers_options(command: Command) -> Command:
    """Add --workers and --scheduler, which exclude each other."""

    @click.option(
        "--workers", type=click.IntRange(min=1), metavar="N", help="Local processes.  [default: one per core]"
    )
    @click.option(
        "--scheduler", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler instead."
    )
    @functools.wraps(command)
    def with_workers(workers: int | None, scheduler: str | None, **others: Any) -> Any:
        if workers and scheduler is not None:
            raise click.UsageError("--workers is for local runs: a cluster has its own")
        return command(workers=workers, scheduler=scheduler, **others)

    return with_workers


@click.command("study")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="gmanet-study",
    show_default=True,
    help="The folder for tables and figures. A run goes on from what it holds.",
)
@click.option("--max-nodes", type=int, default=2048, show_default=True, help="Leave out larger graphs.")
@click.option(
    "--seed", type=click.IntRange(0, 2**32), default=1, show_default=True, help="For graphs and ties."
)
@alpha_option
@workers_options
@json_option
def command(
    out: Path,
    max_nodes: int,
    seed: int,
    alpha: Rate,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Reproduce the evaluation of the GMA paper, as CSV and figures.

    Measures the cover of 275 Barabasi-Albert graphs with 1, 2 and 3 paths per pair: with random ties, as
    close to the paper as possible, then with gmanet's path selection, and with counted policies.
    """
    from ...report.figures import study_figures
    from ...study.graphs import grid
    from ...study.sweep import findings, run_study
    from ...topologies.saving import save_bytes

    jobs = grid(max_nodes, seed, float(alpha))
    note(f"{len(jobs)} graphs; after an interruption, the same command goes on from what {out} holds")
    with progress("study") as report:
        results = run_study(jobs, out, workers=workers, scheduler=scheduler, progress=report)
    for name, image in study_figures(results, float(alpha)):
        save_bytes(out / name, image)
    found = findings(results)
    if as_json:
        print_json({"graphs": len(results), "folder": str(out), "findings": found})
        return
    rows = [
        (title, *("-" if (share := figures[key]) is None else percent(share) for figures in found.values()))
        for key, title in _FINDINGS.items()
    ]
    print_table(["", *found], rows, "l" + "r" * len(found))
    echo(f"\nTables and figures are in {out}")
