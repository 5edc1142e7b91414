"""`gmanet fit`: policies and routes fitted to all pairs, or to demands."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import redirect_stdout
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import TYPE_CHECKING, Literal

import click

from ...allocation import Network
from ...allocation.errors import some
from ...allocation.model.records import link_label
from ...allocation.units import FLOAT_NOISE, Rate, format_rate
from ...topologies import dump_network
from ...topologies.formats.network_writer import contract_text
from ...topologies.parsing.quantities import parse_share
from ...topologies.parsing.source import Reading
from ...topologies.saving import save_text
from ..options import as_in_its_file, import_options, network_argument, paths_option, scale_option
from ..planning import network_output
from ..printing.listing import EXCERPT_ROWS, counted, excerpt
from ..printing.output import echo, json_option, note, print_json, print_table
from ..printing.progress import progress
from .explain import entry_name

if TYPE_CHECKING:
    from ...allocation.fit import Bound, DemandScale, FitResult, Unmet

_LINKS_NAMED = 5


@click.command("fit")
@network_argument
@click.option("--demands", "demand_file", metavar="FILE", help="A CSV table of source, destination and rate.")
@click.option("-o", "--output", metavar="FILE", help="Write the network to FILE instead of standard output.")
@click.option(
    "--objective",
    type=click.Choice(["smallest", "total"]),
    default="smallest",
    show_default=True,
    help="Raise the smallest allocation, or the sum of all allocations.",
)
@click.option(
    "--reserve",
    type=parse_share,
    metavar="SHARE",
    help="The share of each link that is kept for all allowed paths, backups among them.  [default: 10%]",
)
@click.option(
    "--survive",
    type=parse_share,
    metavar="SHARE",
    help="Keep this share of the smallest allocation for every pair after any one link fails.",
)
@click.option(
    "--keep-routes", is_flag=True, help="Fit the policies only, and leave the `paths` section as it is."
)
@paths_option
@scale_option
@click.option("--all", "everything", is_flag=True, help="List every demand that is not met, however many.")
@json_option
def command(
    network: Network,
    demand_file: str | None,
    output: str | None,
    objective: Literal["smallest", "total"],
    reserve: Rate | None,
    survive: Rate | None,
    keep_routes: bool,
    paths: int | None,
    scale: float | None,
    everything: bool,
    as_json: bool,
) -> None:
    """Write the network with policies and routes fitted to all pairs, or to demands.

    Forbidden turns, ceilings and your own routes are kept. With all links up, the result is never worse than
    the input, unless --survive needs that. Exits with 1 if a demand, a contract or --survive is not met; the
    best network that was found is still written.
    """
    from ...allocation.fit import fit
    from ...allocation.fit.turns import RESERVE
    from ...topologies.formats.demands import read_demands

    output = network_output(output, [demand_file])
    network = network.adjusted(paths, scale)
    demands = {} if demand_file is None else read_demands(demand_file, network, Reading(import_options()))
    with progress("fitting") as report:
        share = RESERVE if reserve is None else float(reserve)
        result = fit(
            network,
            demands,
            objective=objective,
            reserve=share,
            survive=None if survive is None else float(survive),
            keep_routes=keep_routes,
            progress=report,
        )
    text = dump_network(as_in_its_file(result.after.plan.network))
    if output is not None:
        note(f"writing {output}")
        save_text(output, text)
    if as_json:
        print_json({**result.to_json(), **({"network": text} if output is None else {"output": output})})
    else:
        if output is None:
            echo(text.encode(), nl=False)
        with redirect_stdout(sys.stderr if output is None else sys.stdout):
            _print_comparison(network, result, len(result.after.metered_bps))
            _print_demands(result, len(result.after.metered_bps), everything)
    for warning in _failure_warnings(result):
        note(f"warning: {warning}")
    for state in result.broken_lanes:
        note(f"broken contract: {state}")
    if result.unmet or result.broken_lanes or not result.survives:
        raise click.exceptions.Exit(1)


def _print_comparison(network: Network, result: FitResult, demands: int) -> None:
    old, new = result.before, result.after
    failure = (
        "smallest after the worst failure" if new.every_failure else "smallest after a sample of failures"
    )
    rates = (
        ("smallest allocation", old.smallest_bps, new.smallest_bps),
        (failure, old.after_failure_bps or 0, new.after_failure_bps or 0),
        ("median", old.median_bps, new.median_bps),
        ("geometric mean", old.geometric_mean_bps, new.geometric_mean_bps),
        ("total", old.total_bps, new.total_bps),
    )
    rows = [(name, format_rate(a), format_rate(b), f"{b / a:,.2f}x" if a else "") for name, a, b in rates]
    rows.append(("pairs without a meter", f"{old.unmetered_pairs:,}", f"{new.unmetered_pairs:,}", ""))
    if demands:
        rows.append(("demands met", f"{old.met:,} of {demands:,}", f"{new.met:,} of {demands:,}", ""))
        rows.append(("mean share served", _share(old.served), _share(new.served), ""))
    print_table(("pairs of hosts", "before", "after", "change"), rows, "lrrr")
    if bound := result.smallest_bound:
        echo(
            f"\nThe smallest allocation is {_share(new.smallest_bps / bound.factor)} of its upper bound "
            f"on {_scope(bound)}, {format_rate(bound.factor)}."
        )
    if best := result.optimal_bps:
        echo(
            f"It is {_share(new.smallest_bps / best)} of the most that any scheme could give every pair on "
            f"any routes, {format_rate(best)}."
        )
    before, after = old.plan.network.paths, new.plan.network.paths
    if after.ties != before.ties:
        echo(f"The file now says `ties: {after.ties}`.")
    if added := len(after.routes) - len(before.routes):
        echo(
            f"The file pins {counted(added, 'more route' if before.routes else 'route')} under paths.routes."
        )
    pinned = sum(a != b for a, b in zip(network.paths.require, after.require, strict=True))
    if pinned:
        echo(f"The file pins {counted(pinned, 'lane')} with `via`, on routes where all lanes fit.")
    if not result.improved:
        echo(f"\nNo better policies were found, so {'they are' if pinned else 'the network is'} unchanged.")


def _failure_warnings(result: FitResult) -> Iterator[str]:
    old_bps, new_bps = (score.after_failure_bps or 0 for score in (result.before, result.after))
    links = result.after.plan.network.links
    if result.survive and (cutting := [link_label(links[index]) for index in result.after.cutting_links]):
        yield f"--survive cannot help the pairs that have no way round a link, such as {some(cutting)}"
    if result.after.worst_link is None:
        return
    name = link_label(links[result.after.worst_link])
    worst = f"if the link {name} fails, a pair is left with {format_rate(new_bps)}"
    if not result.survives:
        yield f"{worst}, only {_share(new_bps / result.after.smallest_bps)} of the smallest allocation"
    elif new_bps < old_bps * (1 - FLOAT_NOISE):
        cure = "A larger --survive" if result.survive else "`--survive 25%`"
        yield f"{worst}. Before the fit, the worst failure left {format_rate(old_bps)}. {cure} keeps more"


def _print_demands(result: FitResult, demands: int, everything: bool) -> None:
    if result.unmet:
        rows = map(_unmet_row, excerpt("Demands not met", result.unmet, "furthest off", everything))
        print_table(("from", "to", "demand", "metered", "bottleneck", "most wanted link"), rows, "llrrll")
        echo(f"\nNOT MET: {len(result.unmet):,} of {counted(demands, 'demand')}.")
    elif demands:
        echo("\nEvery demand is met.")
    if result.demand_scale:
        echo(_scale_in_words(result.demand_scale, links_bind=not result.lanes))
    if result.lanes:
        echo(
            "\nThe links have room for all demands, but GMA has not: where flows merge and split again, it "
            "holds room for\nevery combination of the ways in and out. A lane sets a rate aside for one pair "
            "instead. Under paths.require:"
        )
        for contract in result.lanes if everything else result.lanes[:EXCERPT_ROWS]:
            echo(f"  - {contract_text(contract)}")


def _scale_in_words(scale: DemandScale, *, links_bind: bool) -> str:
    bound = scale.bound
    if not bound.factor:
        return "A demand whose pair has no guaranteed path cannot be met at any scale."
    links = ", ".join(f"{source} > {target}" for source, target in bound.links[:_LINKS_NAMED])
    more = f" and {len(bound.links) - _LINKS_NAMED:,} more" if len(bound.links) > _LINKS_NAMED else ""
    verdict = f"Together the demands cannot be met on {_scope(bound)}.\n" if scale.impossible else ""
    reached = Context(3, ROUND_FLOOR).create_decimal(scale.reached)
    most = Context(3, ROUND_CEILING).create_decimal(bound.factor)
    return (
        f"{verdict}All demands could be scaled by {reached:,f} at once, and by no more than {most:,f} "
        f"on {_scope(bound)}."
    ) + f"\nThe links that bind: {links}{more}." * links_bind


def _scope(bound: Bound) -> str:
    return "these paths with this reserve" if bound.needs_reserve else "these paths"


def _unmet_row(unmet: Unmet) -> tuple[str, ...]:
    row = unmet.src, unmet.dst, format_rate(unmet.demand_bps), format_rate(unmet.metered_bps)
    if not unmet.bottleneck or not unmet.link:
        return *row, f"no guarantee: {unmet.reason}", ""
    if unmet.failure:
        return *row, f"if the link {link_label(unmet.failure)} fails", ""
    link = unmet.link
    asked = f"{format_rate(unmet.link_demand_bps)} asked of {format_rate(link.capacity_bps)}"
    return *row, entry_name(unmet.bottleneck), f"{link.source} > {link.target}: {asked}"


def _share(share: float) -> str:
    return f"{share * 1000 // 1 / 10:.1f}%"
