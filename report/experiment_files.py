"""The files of an experiment's folder."""

import io
import json
import warnings
from collections.abc import Iterable
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from ..harness.experiment.results import ExperimentResult
from .experiment_figure import experiment_figure
from .experiment_page import experiment_page
from .spreadsheet import table_csv

# Type 3 fonts, the default, are refused by many publishers.
_FOR_PAPERS: Any = {"pdf.fonttype": 42, "font.size": 9}
_UNDATED: dict[str, dict[str, None]] = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


def experiment_files(result: ExperimentResult) -> dict[str, bytes]:
    """Each file's name and contents."""
    with matplotlib.rc_context(_FOR_PAPERS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A box stands in for the letter.
        figure = experiment_figure(result, result.networks)
        drawings = [_image(experiment_figure(result, [name], loss=True), "svg") for name in result.networks]
        images = {f"figure.{kind}": _image(figure, kind) for kind in ("png", "pdf")}
    texts = {
        "series.csv": _csv(result.series()),
        "summary.csv": _csv(result.summary()),
        "report.html": experiment_page(result, drawings),
        "manifest.json": json.dumps(result.to_json(), indent=1, allow_nan=False) + "\n",
    }
    return images | {name: text.encode(errors="replace") for name, text in texts.items()}


def _image(figure: Figure, kind: str) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format=kind, dpi=min(200, 30_000 / figure.get_figheight()), metadata=_UNDATED[kind])
    return image.getvalue()


def _csv(rows: Iterable[dict[str, Any]]) -> str:
    """Nine digits are more than any clock here has."""
    return table_csv(
        {key: f"{value:.9g}" if isinstance(value, float) else value for key, value in row.items()}
        for row in rows
    )
