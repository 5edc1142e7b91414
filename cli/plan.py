"""`gmanet plan`: allocations, meters and link loads."""

import click

from ..allocation import Network
from ..allocation.formulas import ALGORITHMS
from ..report.records import plan_record
from ..report.spreadsheet import plan_csv
from ..topologies.saving import save_text
from .options import network_argument, paths_option, scale_option
from .output import json_option, note, print_json
from .plan_tables import print_plan
from .planning import adjusted, plan_with_progress


@click.command("plan")
@network_argument
@paths_option
@click.option("--from", "src", metavar="HOST", help="Plan only the paths from this host.")
@click.option("--to", "dst", metavar="HOST", help="Plan only the paths to this host.")
@click.option(
    "--algorithm",
    type=click.Choice(list(ALGORITHMS), case_sensitive=False),
    default="gma",
    show_default=True,
    help="a1 and a2 are the paper's steps towards GMA, for comparison.",
)
@scale_option
@click.option("--all", "everything", is_flag=True, help="List every row, however long the tables get.")
@click.option(
    "--csv",
    "csv_file",
    metavar="[FILE]",
    is_flag=False,
    flag_value="-",
    help="Write the allocations as CSV, to FILE or else to standard output.",
)
@json_option
def command(
    network: Network,
    paths: int | None,
    src: str | None,
    dst: str | None,
    algorithm: str,
    scale: float | None,
    everything: bool,
    csv_file: str | None,
    as_json: bool,
) -> None:
    """Show each path's allocation and meter, and each link's load.

    Exits with 1 if a link or a matrix entry is over-allocated. With --from or --to, the loads count the
    chosen paths only.
    """
    if csv_file == "-" and as_json:
        raise click.UsageError("--csv and --json cannot both use standard output: give --csv a FILE")
    plan = plan_with_progress(adjusted(network, paths, scale), algorithm, src, dst)
    partial = src is not None or dst is not None
    if csv_file not in (None, "-"):
        save_text(csv_file, plan_csv(plan))
        note(f"wrote {csv_file}")
    if csv_file == "-":
        click.echo(plan_csv(plan), nl=False)
    elif as_json:
        print_json({**plan_record(plan), "partial": partial})
    else:
        print_plan(plan, everything=everything, partial=partial)
    if plan.over_allocated:
        raise click.exceptions.Exit(1)
