"""The GMA paper's five result figures, with our variants beside the reproduction, and the comparison."""

import io
import math
from collections.abc import Callable, Iterator, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import (
    EngFormatter,
    MaxNLocator,
    NullFormatter,
    NullLocator,
    PercentFormatter,
    ScalarFormatter,
)

from ..allocation.units import format_rate
from ..study.results import FIGURES, SCHEMES, VARIANTS, Compared, Estimate, GraphResult, Variant

# Okabe and Ito's colours, and a marker each, so that the figures also read in grey.
_BLUE, _ORANGE, _GREEN = "#0072b2", "#d55e00", "#009e73"
_SCHEME_LOOKS = (("o", _BLUE), ("D", _ORANGE), ("s", _GREEN), ("^", "#cc79a7"), ("*", "black"))
_STATISTICS = {
    "max": ("maximum", "P", _GREEN),
    "median": ("median", "o", _BLUE),
    "min": ("minimum", "X", _ORANGE),
}


def study_figures(results: Sequence[GraphResult], alpha_bps: float) -> Iterator[tuple[str, bytes]]:
    """File names and contents: each figure as PNG and as PDF."""
    largest = [result for result in results if result.nodes == max(r.nodes for r in results)]
    shown = largest[len(largest) // 2]
    cover = f"cover above {format_rate(alpha_bps)}"
    figures = {
        "cover-by-nodes": _cover_by(results, shown, cover, "nodes", lambda result: result.nodes),
        "cover-by-diameter": _cover_by(results, shown, cover, "diameter", lambda result: result.diameter),
        "multipath-gain": _multipath_gain(results, cover),
        "degree-and-diameter": _degree_and_diameter(results),
        "single-graph": _single_graph(shown, cover),
    }
    for name, figure in figures.items():
        for kind in ("png", "pdf"):
            yield f"{name}.{kind}", _image(figure, kind)


def comparison_figure(results: Sequence[Compared], kind: str) -> bytes:
    """Each scheme's figures on each network, with their confidence intervals, as "png", "pdf" or "svg"."""
    figure = Figure((12, 1.6 + 0.9 * len(results)), layout="constrained")
    row = figure.subplots(1, len(FIGURES), sharey=True)
    for key, axes in zip(FIGURES, row, strict=True):
        for n, ((scheme, label), (marker, colour)) in enumerate(
            zip(SCHEMES.items(), _SCHEME_LOOKS, strict=True)
        ):
            own = {
                y + (n - 2) / 7: r.schemes[scheme][key] for y, r in enumerate(results) if scheme in r.schemes
            }
            axes.scatter(
                [each.mean for each in own.values()], list(own), 40, colour, marker=marker, label=label
            )
            for y, each in own.items():
                if each.interval:
                    axes.hlines(y, *each.interval, colour)
        _decades(axes, [own[key] for result in results for own in result.schemes.values()])
        axes.set(xlabel=f"{key.removesuffix('_bps')} rate (bit/s)", ylim=(len(results) - 0.5, -0.5))
        axes.set_axisbelow(True)
        axes.grid(axis="x", which="both", alpha=0.25)
    row[0].set_yticks(range(len(results)), [result.name for result in results], parse_math=False)
    _legend(figure, len(SCHEMES))
    return _image(figure, kind)


def _decades(axes: Axes, estimates: Sequence[Estimate]) -> None:
    """Whole powers of ten. An axis that fitted the rates would blow the solver's noise up into a gap."""
    powers = [math.log10(x) for each in estimates for x in (each.mean, *(each.interval or ())) if x > 0]
    low, high = math.floor(min(powers) - 0.05), math.ceil(max(powers) + 0.05)
    axes.set(xscale="log", xlim=(10.0**low, 10.0**high))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _image(figure: Figure, kind: str) -> bytes:
    image, undated = io.BytesIO(), {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}
    figure.savefig(image, format=kind, dpi=130, metadata=undated[kind])
    return image.getvalue()


def _panels(
    variants: Sequence[Variant], title: str, x_label: str, y_label: str
) -> tuple[Figure, list[tuple[Variant, Axes]]]:
    figure = Figure((1 + 3.7 * len(variants), 4.3), layout="constrained")
    figure.suptitle(title)
    row = figure.subplots(1, len(variants), sharex=True, sharey=True, squeeze=False)[0]
    row[0].set_ylabel(y_label)
    for variant, axes in zip(variants, row, strict=True):
        axes.set_title(variant.title, fontsize="medium")
        axes.set_xlabel(x_label)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.grid(alpha=0.25)
    return figure, list(zip(variants, row, strict=True))


def _doubling(axes: Axes) -> None:
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.xaxis.set_minor_locator(NullLocator())


def _legend(figure: Figure, columns: int = 4) -> None:
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=columns, frameon=False
    )


def _name(result: GraphResult) -> str:
    return f"ba:{result.nodes},{result.attachment},{result.seed}"


def _cover_by(
    results: Sequence[GraphResult],
    shown: GraphResult,
    cover: str,
    x_label: str,
    x: Callable[[GraphResult], int],
) -> Figure:
    title = f"Single-path cover of {len(results)} graphs; the large markers are {_name(shown)}"
    figure, panels = _panels(VARIANTS, title, x_label, cover)
    for variant, axes in panels:
        summaries = [result.cover(variant).summary() for result in results]
        for key, (label, marker, colour) in _STATISTICS.items():
            values = [summary[key] for summary in summaries]
            axes.scatter(
                list(map(x, results)), values, 34, colour, marker=marker, alpha=0.6, lw=0, label=label
            )
            marked = shown.cover(variant).summary()[key]
            axes.scatter(x(shown), marked, 110, colour, marker=marker, edgecolors="black", zorder=3)
        axes.set_ylim(-0.03, 1.04)
        if x_label == "nodes":
            _doubling(axes)
        else:
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    _legend(figure)
    return figure


def _multipath_gain(results: Sequence[GraphResult], cover: str) -> Figure:
    variants = [variant for variant in VARIANTS if len(variant.paths) > 1]
    figure, panels = _panels(
        variants, f"What more paths add to the median {cover}", "nodes", "gain over one path"
    )
    for variant, axes in panels:
        for k, marker, colour in ((3, "^", _ORANGE), (2, "o", _BLUE)):
            gains = [(r.nodes, gain) for r in results if (gain := r.gain(variant, k)) is not None]
            x, y = [nodes for nodes, _ in gains], [gain for _, gain in gains]
            axes.scatter(x, y, 22, colour, marker=marker, alpha=0.65, lw=0, label=f"{k} paths")
        axes.set_xlim(results[0].nodes / 1.3, results[-1].nodes * 1.3)
        _doubling(axes)
    _legend(figure)
    return figure


def _degree_and_diameter(results: Sequence[GraphResult]) -> Figure:
    figure = Figure((6.4, 5.2), layout="constrained")
    figure.suptitle(f"The {len(results)} graphs by degree and diameter")
    (top, corner), (axes, side) = figure.subplots(
        2, 2, sharex="col", sharey="row", width_ratios=(5, 1), height_ratios=(1, 5)
    )
    corner.remove()
    degrees, diameters = [r.mean_degree for r in results], [r.diameter for r in results]
    axes.scatter(degrees, diameters, 22, _BLUE, alpha=0.5, lw=0)
    axes.set(xlabel="average degree", ylabel="diameter")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.25)
    top.hist(degrees, 32, color=_BLUE)
    top.set_ylabel("graphs")
    side.hist(diameters, [n + 0.5 for n in range(max(diameters) + 1)], color=_BLUE, orientation="horizontal")
    side.set_xlabel("graphs")
    return figure


def _single_graph(shown: GraphResult, cover: str) -> Figure:
    figure, panels = _panels(VARIANTS, f"Single-path cover of each node of {_name(shown)}", "degree", cover)
    for variant, axes in panels:
        covers = [shown.cover(variant).nodes[name] for name in shown.degrees]
        axes.scatter(list(shown.degrees.values()), covers, 12, _BLUE, alpha=0.4, lw=0)
        axes.set_ylim(-0.03, 1.04)
        _doubling(axes)
    return figure
