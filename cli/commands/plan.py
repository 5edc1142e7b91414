"""`gmanet plan`: allocations, meters and link loads."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import click

from ...allocation import Network, Plan, make_plan
from ...allocation.advice import bound_remarks, domain_remarks, idle_remarks, meter_remarks
from ...allocation.failover import reroute
from ...allocation.formulas import ALGORITHMS
from ...allocation.judgement import drain_remarks, judge_network
from ...allocation.model.records import link_label
from ...allocation.pairs import all_pairs_have_a_path, knows, pairs_between
from ...report.failures import Table, failure_tables
from ...report.spreadsheet import csv_pieces
from ...topologies.saving import save_bytes, save_text
from ..options import (
    down_option,
    links_down,
    load_with_options,
    network_argument,
    network_source,
    paths_option,
    scale_option,
)
from ..planning import check_outputs, note_whole_plan, plan_with_progress
from ..printing.contracts import note_broken, print_failures
from ..printing.diff_tables import Edit, print_edit
from ..printing.output import echo, json_option, note, print_pieces, versioned
from ..printing.plan_tables import print_conclusion, print_plan
from ..printing.progress import progress

if TYPE_CHECKING:
    from ...allocation.placement.single_failures import Failure


class _PlanCommand(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """In `plan --csv NETWORK`, the one name is the network and not the CSV file."""
        given, _, _ = self.make_parser(ctx).parse_args(list(args))
        if not isinstance(given.get("source"), str):
            args = ["--csv=-" if arg == "--csv" else arg for arg in args]
        return super().parse_args(ctx, args)


@click.command("plan", cls=_PlanCommand)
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
@down_option
@click.option(
    "--failures", is_flag=True, help="List what each link's failure does, and each contract's worst."
)
@click.option("--all", "everything", is_flag=True, help="List every row, however long the tables get.")
@click.option(
    "--csv",
    "csv_file",
    metavar="[FILE]",
    is_flag=False,
    flag_value="-",
    help="Write the allocations as CSV, to FILE or else to standard output.",
)
@click.option("--report", metavar="FILE", help="Write an HTML page that works offline.")
@click.option("--diff", "old_source", metavar="OLD", help="Show who gains and loses against the network OLD.")
@json_option
def command(
    network: Network,
    paths: int | None,
    src: str | None,
    dst: str | None,
    algorithm: str,
    scale: float | None,
    down: tuple[str, ...],
    failures: bool,
    everything: bool,
    csv_file: str | None,
    report: str | None,
    old_source: str | None,
    as_json: bool,
) -> None:
    """Show each path's allocation and meter, and each link's load.

    Exits with 1 if a link or a matrix entry is over-allocated, or a contract is broken. With --from or --to,
    the loads count the chosen paths only. With --diff, every option applies to both networks.
    """
    print_csv = csv_file == "-"
    if print_csv and (as_json or old_source or failures):
        other = "--json" if as_json else "--diff" if old_source else "--failures"
        raise click.UsageError(f"--csv and {other} cannot both use standard output: give --csv a FILE")
    csv_file = None if print_csv else csv_file
    old = None if old_source is None else load_with_options(old_source).adjusted(paths, scale)
    check_outputs([csv_file, report])
    network, partial, edit = network.adjusted(paths, scale), src is not None or dst is not None, None
    dead = links_down(network, down)
    if report is not None:
        _check_report_size(network, src, dst)
    judgement = judge_network(network, algorithm, dead, every_failure=bool(failures or report or old))
    plan = _plan_one_side(network, old, algorithm, src, dst, dead)
    if old is not None:
        old_dead = links_down(old, down)
        before = _plan_one_side(old, network, algorithm, src, dst, old_dead)
        edit = Edit(before, plan, judge_network(old, algorithm, old_dead, every_failure=True), judgement)
    if partial:
        note_whole_plan(network)
    outcomes = _failures(plan, if_quick=not failures) if failures or report else []
    _write_files(plan, csv_file, report, failure_tables(outcomes, judgement.now) if report else [])
    if print_csv or as_json:  # The tables end with the same remarks.
        bounds = bound_remarks(plan) if as_json else domain_remarks(plan)
        for remark in (*meter_remarks(plan), *bounds, *idle_remarks(plan), *drain_remarks(plan)):
            note(remark)
    if print_csv:
        with progress("writing", beside_output=True) as written:
            print_pieces(csv_pieces(plan, written))
    elif as_json:
        more = {"partial": partial, **({"diff": edit.to_json()} if edit else {})}
        more |= {"contracts": [each.to_json() for each in judgement.now]} if judgement.now else {}
        more |= {"down": [link_label(network.links[index]) for index in sorted(dead)]} if down else {}
        more |= {"failures": [each.to_json() for each in outcomes]} if failures else {}
        with progress("writing", beside_output=True) as written:
            print_pieces(plan.json_pieces(versioned(more), written), end="\n")
    else:
        if edit:
            print_edit(edit, everything=everything)
            echo("\nThe new plan:", nl=False)
        if failures:
            print_failures(outcomes, judgement.now, everything=everything)
        show = print_conclusion if edit or failures else print_plan
        show(plan, everything=everything, partial=partial)
    if note_broken(judgement, failed=bool(down)) or plan.over_allocated:
        raise click.exceptions.Exit(1)


def _failures(plan: Plan, *, if_quick: bool) -> list[Failure]:
    from ...allocation.bounds.buffers import failures_wanted
    from ...allocation.placement.single_failures import single_failures

    found: list[Failure] = []
    if if_quick and not failures_wanted(plan.table):
        return found
    with progress("trying failures") as tried:
        for failure in single_failures(plan.table, plan.algorithm, plan.down):
            found.append(failure)
            tried(len(found), len(plan.network.links))
    return found


def _plan_one_side(
    network: Network,
    other: Network | None,
    algorithm: str,
    src: str | None,
    dst: str | None,
    down: frozenset[int],
) -> Plan:
    """A host that only the other network has is no mistake: it has no paths here."""
    names = [name for name in (src, dst) if name is not None]
    if (
        other
        and all(knows(other, name) for name in names)
        and not all(knows(network, name) for name in names)
    ):
        return make_plan(network, algorithm=algorithm, pairs=())
    plan = plan_with_progress(network, algorithm, src, dst)
    return reroute(plan, down) if down else plan


def _check_report_size(network: Network, src: str | None, dst: str | None) -> None:
    """Refuse before planning what is sure to be too large. The page checks the true number of paths."""
    from ...report.html import check_size

    check_size(network, 0)
    if all(knows(network, name) for name in (src, dst) if name is not None) and all_pairs_have_a_path(
        network
    ):
        check_size(network, pairs_between(network, src, dst)[1])


def _write_files(plan: Plan, csv_file: str | None, report: str | None, tables: list[Table]) -> None:
    if report is not None:
        from ...report.html import check_size, plan_page

        check_size(plan.network, len(plan.paths))
        note(f"writing {report}")
        with progress("writing") as written:
            page = plan_page(
                plan,
                os.path.basename(network_source()),
                partial=plan.partial,
                progress=written,
                tables=tables,
            )
        save_text(report, page)
    if csv_file is not None:
        note(f"writing {csv_file}")
        with progress("writing") as written:
            save_bytes(csv_file, map(str.encode, csv_pieces(plan, written)))
