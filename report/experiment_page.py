"""An experiment as one HTML page that needs no network, and runs no script."""

from base64 import b64encode
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

from ..allocation.units import format_rate
from ..harness.experiment.results import ExperimentResult, Run, interval_keys
from .experiment_figure import rate_unit

SUMMARY_HEADS = ("flow", "scheme", "sends", "allocation", "throughput", "worst interval", "loss", "delay")


def experiment_page(result: ExperimentResult, drawings: Sequence[bytes]) -> str:
    """`drawings` has each network's figure, as SVG."""
    inputs, flagged, repeats = result.inputs, len(result.flagged), max(run.run for run in result.runs)
    lead = f"{len(result.runs)} run{'s' * (len(result.runs) > 1)} of {result.duration_s:g} s."
    lead += f" Lines and figures are means of {repeats} repeats, with 95% confidence intervals." * (
        repeats > 1
    )
    doubts = [
        f"{run.network}, {run.scheme}, run {run.run}: {'; '.join(run.flags)}." for run in result.flagged
    ]
    warning = (
        f"<section class='flags'><h2>Flagged: {flagged} of {len(result.runs)} runs</h2>{_list(doubts)}"
        "<p>A flagged run may say more about the machine than about the network, and still counts "
        "below. Remove the cause, such as the machine's other work, and give "
        "<code>--redo-flagged</code>.</p></section>"
    )
    versions = {"gmanet": inputs["gmanet_version"], **inputs["versions"], **inputs["machine"]}
    return Template((files(__package__) / "page" / "experiment.html").read_text(encoding="utf-8")).substitute(
        title=escape(result.name),
        lead=lead,
        flags=warning if flagged else "",
        networks="".join(_network(result, *each) for each in zip(result.networks, drawings, strict=True)),
        schemes=_table(("scheme", "has"), result.schemes.values(), 2),
        interval=f"{result.interval_s:g}",
        file=escape(inputs["experiment"]["text"]),
        hashes=_table(("file", "SHA-256"), inputs["sha256"].items(), 2),
        versions=escape(", ".join(f"{name.replace('_', ' ')} {value}" for name, value in versions.items())),
    )


def summary_rows(result: ExperimentResult, network: str) -> list[list[str]]:
    """A network's summary for people to read, under `SUMMARY_HEADS`. A flow's schemes stand together."""
    rows = [row for row in result.summary() if row["network"] == network]
    order = list(dict.fromkeys(row["flow"] for row in rows))
    size, name = rate_unit(max(row["throughput_bps"] for row in rows))
    factor, unit = 1 / size, f" {name}bps"
    return [
        [
            row["flow"],
            row["scheme"] + " (flagged)" * bool(row["flagged"]),
            row["kind"] + (f" {format_rate(row['rate_bps'])}" if row["rate_bps"] else ""),
            format_rate(row["allocation_bps"]) if row["allocation_bps"] else "-",
            "-" if row["kind"] == "ping" else _with_margin(row, "throughput_bps", factor, ".2f", unit),
            "-"
            if row["kind"] == "ping" or row["lowest_bps"] is None
            else f"{row['lowest_bps'] * factor:.2f}{unit}",
            _with_margin(row, "loss", 100, ".1f", "%"),
            _with_margin(row, "delay_s", 1000, ".1f", " ms"),
        ]
        for row in sorted(rows, key=lambda row: order.index(row["flow"]))
    ]


def remarks(runs: Iterable[Run]) -> list[str]:
    """What the machine left out of these runs, and their notes, once each."""
    found = (
        text
        for run in runs
        for text in (
            *(f"left out: {each}" for each in run.left_out),
            *(f"{run.scheme}: {n}" for n in run.notes),
        )
    )
    return list(dict.fromkeys(found))


def _with_margin(row: Mapping[str, Any], key: str, factor: float, form: str, unit: str) -> str:
    value, low, high = (row[each] for each in interval_keys(key))
    if value is None:
        return "-"
    margin = "" if high is None else f" ± {max(high - value, value - low) * factor:{form}}"
    return f"{value * factor:{form}}{margin}{unit}"


def _network(result: ExperimentResult, name: str, drawing: bytes) -> str:
    runs = [run for run in result.runs if run.network == name]
    first = runs[0]
    notes = [f"All capacities and rates are the file's, times {first.scale:g}."] * (first.scale != 1)
    notes += [
        each[0].upper() + each[1:] + "." if each.startswith("left") else f"{each}." for each in remarks(runs)
    ]
    flows = (
        (
            flow.name,
            f"{flow.src} to {flow.dst}",
            flow.kind,
            f"DSCP {flow.dscp}" if flow.dscp else "unmarked",
            "yes" if any(run.flows[number].paced for run in runs) else "no",
            f"{flow.start_s:g} to {flow.stop_s:g} s",
        )
        for number, flow in enumerate(first.flows)
    )
    buffers = (
        (
            f"{each.source} to {each.target}",
            format_rate(each.capacity_bps),
            f"{each.queue_bytes:,} B",
            f"{8000 * each.queue_bytes / each.capacity_bps:,.0f} ms",
        )
        for each in first.buffers
    )
    return (
        f"<section><h2>{escape(name)}</h2>{_list(notes)}"
        f"<img alt='Throughput, delay and loss of each flow over time' "
        f"src='data:image/svg+xml;base64,{b64encode(drawing).decode()}'>"
        "<h3>Each flow, from its start to its stop</h3>"
        f"{_table(SUMMARY_HEADS, summary_rows(result, name), 3)}"
        f"<h3>Flows</h3>{_table(('flow', 'hosts', 'kind', 'mark', 'paced under GMA', 'time'), flows, 6)}"
        + "".join(_events(runs))
        + "<details><summary>Buffers: the size of each queue, the same under every scheme</summary>"
        + f"{_table(('link', 'capacity', 'size', 'drains in'), buffers, 1)}</details></section>"
    )


def _events(runs: Sequence[Run]) -> Iterator[str]:
    rows = [
        (each[0].label, f"{each[0].at_s:g} s", f"{1000 * max(e.began_s - e.at_s for e in each):.0f} ms")
        for each in zip(*(run.events for run in runs), strict=True)
    ]
    if rows:
        yield f"<h3>Events</h3>{_table(('event', 'at', 'late by at most'), rows, 1)}"
    for run in runs:
        for event in (event for event in run.events if event.output):
            title = escape(f"Output of {event.label}: {run.scheme}, run {run.run}")
            yield f"<details><summary>{title}</summary><pre>{escape(event.output)}</pre></details>"


def _list(items: Sequence[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>" if items else ""


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]], words: int) -> str:
    """The first `words` columns are text, and the others numbers."""

    def line(cells: Sequence[str], tag: str) -> str:
        marked = (
            f"<{tag}{' class=number' * (n >= words)}>{escape(cell)}</{tag}>" for n, cell in enumerate(cells)
        )
        return f"<tr>{''.join(marked)}</tr>"

    body = "".join(line(row, "td") for row in rows)
    return f"<div class='table'><table>{line(heads, 'th')}{body}</table></div>" if body else ""
