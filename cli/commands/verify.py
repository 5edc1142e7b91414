"""`gmanet verify`."""

from pathlib import Path

import click

from ...allocation import Network
from ...allocation.units import format_rate
from ...harness import LabOptions, Verification, verify
from ...harness.options import DEFAULT_DURATION_S, Scale
from ...harness.scenarios import DEFAULT_SCENARIOS, SCENARIOS
from ...topologies.saving import save_text
from ..lab_options import lab_options
from ..options import network_argument, network_source, paths_option
from ..planning import check_outputs
from ..printing.output import echo, json_option, note, print_json, print_table

_EXIT_CODES = {"pass": 0, "fail": 1, "inconclusive": 3}
_FILE = click.Path(dir_okay=False)


@click.command("verify")
@network_argument
@paths_option
@click.option(
    "--scenario",
    "scenarios",
    multiple=True,
    metavar="NAME",
    help=f"One of {', '.join(SCENARIOS)}; can be repeated.  [default: the first five, and with domains liar]",
)
@click.option(
    "--duration",
    type=float,
    default=DEFAULT_DURATION_S,
    show_default=True,
    metavar="S",
    help="Seconds of traffic in each scenario.",
)
@lab_options
@click.option("--report", type=_FILE, help="Write the result as one HTML page.")
@click.option("--junit", type=_FILE, help="Write the result as JUnit XML.")
@click.option(
    "--pcap",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Save what each host receives, as DIR/SCENARIO-HOST.pcap.",
)
@json_option
def command(
    network: Network,
    paths: int | None,
    scenarios: tuple[str, ...],
    duration: float,
    scale: Scale,
    lab: LabOptions,
    report: str | None,
    junit: str | None,
    pcap: Path | None,
    as_json: bool,
) -> None:
    """Prove with real packets that the guarantees hold. Needs root, or user namespaces.

    Emulates NETWORK, sends from all hosts at once, and counts the frames that arrive. Exits with 0 for pass,
    1 for fail and 3 for inconclusive.
    """
    check_outputs([report, junit], [network_source()])
    network = network.adjusted(paths)
    result = verify(
        network,
        scenarios or DEFAULT_SCENARIOS,
        duration_s=duration,
        scale=scale,
        options=lab,
        pcap=pcap,
        progress=note,
    )
    if as_json:
        print_json(result.to_json())
    else:
        _print_result(result)
    if report:
        from ...report.html import verification_page

        save_text(report, verification_page(result, Path(network_source()).name))
        note(f"Report: {report}")
    if junit:
        from ...report.junit import junit_xml

        save_text(junit, junit_xml(result))
    raise SystemExit(_EXIT_CODES[result.verdict])


def _print_result(result: Verification) -> None:
    print_table(
        [
            "scenario",
            "verdict",
            "offered",
            "delivered",
            "frames",
            "compliant lost",
            "busiest link",
            "delay / bound",
        ],
        (
            [
                scenario.name,
                scenario.verdict,
                format_rate(sum(path.offered_bps for path in scenario.paths if not path.round)),
                format_rate(sum(path.delivered_bps for path in scenario.paths if not path.round)),
                f"{sum(path.sent for path in scenario.paths):,}",
                f"{scenario.lost:,}",
                f"{max((link.utilization for link in scenario.links), default=0):.0%}",
                "-" if scenario.delay_share is None else f"{scenario.delay_share:.0%}",
            ]
            for scenario in result.scenarios
        ),
        "llrrrrrr",
    )
    echo()
    for scenario in result.scenarios:
        echo(f"{scenario.name}: {scenario.reason}")
    echo(f"\nAt scale {result.scale:g}, meters carry {result.metered_share:.1%} of the allocated bandwidth.")
    if result.unmetered:
        echo(
            f"{len(result.unmetered):,} paths, with {result.unmetered_share:.2%} of it, "
            "are below the 1 kbps that a meter needs and were not tested."
        )
    echo(f"\n{result.summary}")
