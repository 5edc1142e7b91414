"""`gmanet experiment`."""

from pathlib import Path

import click

from ...harness.options import Scale
from ..lab_options import lab_scale_option
from ..printing.output import echo, json_option, note, print_json, print_table
from ..printing.progress import progress


@click.command("experiment")
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="gmanet-experiment",
    show_default=True,
    metavar="DIR",
    help="The folder for the results. A sweep goes on from what it holds.",
)
@lab_scale_option("the file's, or what this machine carries with ease")
@click.option("--check", is_flag=True, help="Only check the file, and say what would run. Needs no root.")
@click.option(
    "--raw", is_flag=True, help="Also keep what each host receives, and the times of each UDP frame."
)
@click.option("--redo-flagged", is_flag=True, help="Run again those runs in DIR that are flagged.")
@json_option
def command(
    file: Path, out: Path, scale: Scale, check: bool, raw: bool, redo_flagged: bool, as_json: bool
) -> None:
    """Run the flows and events in FILE under GMA and its baselines. Needs root, or user namespaces.

    Writes throughput, loss and delay over time as a figure, CSV and an HTML report. Exits with 3 if a run is
    flagged, as when the machine stalled.
    """
    if check:
        _check(file, scale, as_json)
        return
    from ...experiments import run_experiment

    with progress("experiment") as report:
        result = run_experiment(
            file, out, scale=scale, raw=raw, redo_flagged=redo_flagged, announce=note, progress=report
        )
    from ...report.experiment_page import SUMMARY_HEADS, remarks, summary_rows

    if as_json:
        counts = {"runs": len(result.runs), "reused_runs": result.reused, "flagged_runs": len(result.flagged)}
        print_json({"folder": str(out), **counts, "summary": list(result.summary())})
    else:
        for network in result.networks:
            echo(f"\n{network}\n")
            print_table(SUMMARY_HEADS, summary_rows(result, network), "lllrrrrr")
        echo(f"\nThe figure is {out / 'figure.png'}, and the report {out / 'report.html'}")
    for remark in remarks(result.runs):
        note(f"warning: {remark}")
    for run in result.flagged:
        note(f"flagged: {run.network}, {run.scheme}, run {run.run}: {'; '.join(run.flags)}")
    if result.flagged:
        note(
            "Remove the cause, such as other work on this machine, and give --redo-flagged. Or lower --scale."
        )
        raise SystemExit(3)


def _check(file: Path, scale: Scale, as_json: bool) -> None:
    from dataclasses import asdict

    from ...allocation.units import format_rate
    from ...harness.experiment.reading import read_experiment

    experiment = read_experiment(file, scale)
    for warning in experiment.warnings:
        note(f"warning: {warning}")
    runs, firsts = len(list(experiment.points())), [case for case in experiment.cases if case.run == 1]
    if as_json:
        networks = [
            {
                "name": case.name,
                "flows": list(map(asdict, case.flows)),
                "events": [{"at_s": event.at_s, "label": event.label} for event in case.events],
            }
            for case in firsts
        ]
        print_json(
            {"runs": runs, **asdict(experiment.settings), "schemes": experiment.schemes, "networks": networks}
        )
        return
    for case in firsts:
        echo(f"{case.name}\n")
        rows = (
            (
                flow.name,
                f"{flow.src} to {flow.dst}",
                {"udp": f"udp {format_rate(flow.rate_bps)}", "tcp": f"tcp {flow.congestion}"}.get(
                    flow.kind, "ping"
                ),
                (f"DSCP {flow.dscp}" if flow.dscp else "unmarked") + ", paced" * flow.paced,
                f"{flow.start_s:g} to {flow.stop_s:g} s",
            )
            for flow in case.flows
        )
        print_table(["flow", "hosts", "sends", "as", "time"], rows, "lllll")
        echo("".join(f"\nAt {event.at_s:g} s: {event.label}" for event in case.events))
    schemes = ", ".join(experiment.schemes)
    echo(f"\nThe file is valid. Runs: {runs}, of {experiment.settings.duration_s:g} s each, under {schemes}.")
