"""An experiment's series as a figure: a column for each scheme, and rows of panels for each network."""

import math
import textwrap
from collections.abc import Sequence
from itertools import cycle, product
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FuncFormatter, NullFormatter

from ..harness.experiment.results import ExperimentResult, FlowResult, Run, means

# Okabe and Ito's colours. Dashes make the figure read in grey too, and no pair of the two recurs in 28 flows.
_COLOURS = ("#0072b2", "#009e73", "#d55e00", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_DASHES = ("-", (0, (5, 1.2)), (0, (1.2, 1)), (0, (5, 1, 1, 1)))
_MARK, _FLAG = "#555555", "#b00020"
_RATE_UNITS = ((1e9, "G"), (1e6, "M"), (1e3, "k"))
# More labels than this would cover each other.
_MOST_MARKS = 8
_PANEL_WIDTH, _PANEL_HEIGHT = 3.1, 1.75
# The size of the legend's letters, and the inches that an entry needs beside them.
_LEGEND_PT, _LEGEND_KEY = 9, 0.7

_Look = dict[str, Any]


class _Mark(NamedTuple):
    at_s: float
    label: str
    is_event: bool


def experiment_figure(result: ExperimentResult, networks: Sequence[str], *, loss: bool = False) -> Figure:
    """Throughput and delay over time, as means over the repeats with their 95% confidence intervals."""
    keys = ["throughput_bps", "delay_s", *["loss"] * loss]
    if all(flow.kind == "ping" for flow in result.runs[0].flows):
        keys = ["delay_s", "loss"]
    width, flows = _width(result), result.runs[0].flows
    labels = [_fitted(flow.name, f" ({_kind(flow)})", width - _LEGEND_KEY, _LEGEND_PT) for flow in flows]
    widest = _LEGEND_KEY + max(_inches(label, _LEGEND_PT) for label in labels)
    columns = max(1, min(len(flows), int(width / widest)))
    legend_height = 0.22 * math.ceil(len(flows) / columns) + 0.28 + 0.13 * (result.runs[-1].run > 1)
    heights = [legend_height, *[0.95 + _PANEL_HEIGHT * len(keys)] * len(networks)]
    figure = Figure((width, sum(heights)), layout="constrained")
    legend, *parts = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    looks: list[_Look] = [
        {"color": colour, "linestyle": dash, "linewidth": 1.5}
        for _, colour, dash in zip(flows, cycle(_COLOURS), cycle(_DASHES), strict=False)
    ]
    handles = [Line2D([], [], **look) for look in looks]
    legend.legend(
        handles,
        list(map(_plain, labels)),
        loc="upper center",
        borderaxespad=0.1,
        ncols=columns,
        frameon=False,
        fontsize=_LEGEND_PT,
        handlelength=2.6,
    )
    legend.text(
        0.5,
        0.12 / legend_height,
        _remark(flows, max(run.run for run in result.runs)),
        ha="center",
        va="bottom",
        fontsize=7.5,
        color=_MARK,
    )
    for network, part in zip(networks, parts, strict=True):
        _draw_network(part, result, network, keys, looks)
    return figure


def rate_unit(highest_bps: float) -> tuple[float, str]:
    """The size and the prefix of the unit for rates up to this one."""
    return next((each for each in _RATE_UNITS if highest_bps >= each[0]), (1, ""))


def _width(result: ExperimentResult) -> float:
    return max(5.5, 0.8 + _PANEL_WIDTH * len(result.schemes))


def _draw_network(
    part: SubFigure,
    result: ExperimentResult,
    network: str,
    keys: Sequence[str],
    looks: Sequence[_Look],
) -> None:
    grid = part.subplots(len(keys), len(result.schemes), sharex=True, sharey="row", squeeze=False)
    own = [run for run in result.runs if run.network == network]
    highest_bps = max(each.throughput_bps for run in own for flow in run.flows for each in flow.series)
    per_unit, unit = rate_unit(highest_bps)
    factors = {"throughput_bps": 1 / per_unit, "delay_s": 1000, "loss": 100}
    names = {"throughput_bps": f"throughput ({unit}bps)", "delay_s": "delay (ms)", "loss": "loss (%)"}
    marks = _marks(own[0], result.duration_s)
    drawn: dict[str, list[float]] = {key: [] for key in keys}
    for (row, key), (column, scheme) in product(enumerate(keys), enumerate(result.schemes)):
        axes, runs = grid[row, column], result.repeats(network, scheme)
        for flows, look in zip(zip(*(run.flows for run in runs), strict=True), looks, strict=True):
            if key != "throughput_bps" or flows[0].kind != "ping":
                drawn[key] += _draw_flow(axes, result, flows, key, factors[key], look)
        for mark in marks:
            axes.axvline(mark.at_s, color=_MARK, lw=0.7, ls="-" if mark.is_event else (0, (2, 2)), zorder=1)
        axes.set(xlim=(0, result.duration_s), ylabel="" if column else names[key])
        axes.tick_params(labelsize=8)
        axes.grid(axis="y", alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
        if not row:
            _head(axes, result.schemes[scheme][0], marks, result.duration_s)
        if key == keys[-1]:
            _foot(axes, runs)
    for key, row_of_axes in zip(keys, grid, strict=True):
        _scale_row(row_of_axes[0], key, drawn[key])
    title = f"all rates at scale {own[0].scale:g}" * (own[0].scale != 1)
    if len(result.networks) > 1:
        title = _fitted(network, title and f", {title}", 0.95 * _width(result), 10)
    if title:
        part.suptitle(_plain(title), fontsize=10, x=0.01, ha="left")


def _draw_flow(
    axes: Axes,
    result: ExperimentResult,
    flows: Sequence[FlowResult],
    key: str,
    factor: float,
    look: _Look,
) -> list[float]:
    """Returns the values that it has drawn."""
    step_s, first = result.interval_s, flows[0]
    touched = range(int(first.start_s / step_s + 1e-9), math.ceil(first.stop_s / step_s - 1e-9))
    # An interval that the flow fills only in part would show a dip that is not there.
    shown = first.inside(step_s) or touched
    times = [(n * step_s + min((n + 1) * step_s, result.duration_s)) / 2 for n in shown]
    found = [means(flow.series[n] for flow in flows)[key] or (None,) * 3 for n in shown]
    value, low, high = (
        [math.nan if v is None else v * factor for v in each] for each in zip(*found, strict=True)
    )
    # A point between two gaps has no line to show it.
    padded = [math.nan, *value, math.nan]
    alone = [n for n in range(len(value)) if math.isnan(padded[n]) and math.isnan(padded[n + 2])]
    axes.plot(times, value, marker=".", markersize=4, markevery=alone, **look)
    axes.fill_between(times, low, high, color=look["color"], alpha=0.18, lw=0)
    return value


def _scale_row(axes: Axes, key: str, drawn: Sequence[float]) -> None:
    """The bands have no say, or one wide interval would flatten all curves."""
    positive = [value for value in drawn if value > 0] or [1]
    least, most = min(positive), max(positive)
    if key == "delay_s" and most > 30 * least:
        axes.set(yscale="log", ylim=(least / 1.5, most * 1.5))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_ylim(-0.02 * most, 1.08 * most)


def _head(axes: Axes, title: str, marks: Sequence[_Mark], duration_s: float) -> None:
    """The title, and the marks' labels in as many lines as keep them apart."""
    ends_s: list[float] = []
    for mark in marks[:_MOST_MARKS]:
        label = (
            textwrap.shorten(mark.label, 28, placeholder="...") if " " in mark.label[:25] else mark.label[:28]
        )
        half_s = (len(label) + 2) * duration_s / 115
        middle_s = min(max(mark.at_s, half_s), duration_s - half_s)
        line = next((n for n, end_s in enumerate(ends_s) if end_s <= middle_s - half_s), len(ends_s))
        ends_s[line : line + 1] = [middle_s + half_s]
        axes.annotate(
            _plain(label),
            (middle_s, 1),
            (0, 2 + 8 * line),
            xycoords=("data", "axes fraction"),
            textcoords="offset points",
            ha="center",
            va="bottom",
            fontsize=7,
            color=_MARK,
        )
    axes.set_title(title, fontsize=11, fontweight="bold", pad=7 + 8 * len(ends_s))


def _foot(axes: Axes, runs: Sequence[Run]) -> None:
    label = axes.set_xlabel("time (s)")
    if flagged := [run for run in runs if run.flags]:
        which = f"{len(flagged)} of {len(runs)} runs flagged" if len(runs) > 1 else "Flagged"
        text = _plain(textwrap.fill(f"{which}: {flagged[0].flags[0]}", 44, max_lines=3, placeholder="..."))
        axes.annotate(text, (0.5, -0.3), xycoords=label, ha="center", va="top", fontsize=8, color=_FLAG)


def _marks(run: Run, duration_s: float) -> list[_Mark]:
    """The events, and where there is room, the flows that start or stop on the way."""
    events = [_Mark(event.at_s, event.label, True) for event in run.events]
    turns = [_Mark(flow.start_s, f"{flow.name} starts", False) for flow in run.flows if flow.start_s]
    turns += [
        _Mark(flow.stop_s, f"{flow.name} stops", False) for flow in run.flows if flow.stop_s < duration_s
    ]
    return sorted(events + turns if len(events + turns) <= _MOST_MARKS else events)


def _kind(flow: FlowResult) -> str:
    kind = flow.kind.split()[0]
    return (kind if kind == "ping" else kind.upper()) + ("" if flow.dscp else ", unmarked")


def _remark(flows: Sequence[FlowResult], repeats: int) -> str:
    kinds = dict.fromkeys(_kind(flow).partition(",")[0] for flow in flows)
    ways = (f"{'one way' if kind == 'UDP' else 'the round trip'} for {kind}" for kind in kinds)
    bands = f"\nLines are means of {repeats} runs, and bands are 95% confidence intervals." * (repeats > 1)
    return f"Delay is {', '.join(ways)}.{bands}"


def _inches(text: str, points: float) -> float:
    return text_to_path.get_text_width_height_descent(text, FontProperties(size=points), False)[0] / 72


def _fitted(name: str, rest: str, inches: float, points: float) -> str:
    """The two together. The name loses its middle until they fit, as names tend to differ at their ends."""
    text, kept = name + rest, len(name) // 2
    while kept > 1 and (found := _inches(text, points)) > inches:
        kept = max(1, int(kept * inches / found))
        text = f"{name[:kept]}...{name[-kept:]}{rest}"
    return text


def _plain(text: str) -> str:
    """Matplotlib takes text between dollar signs for a formula, and an SVG cannot hold control codes."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text).replace("$", r"\$")
