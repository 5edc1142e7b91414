"""`gmanet experiment` from Python. The harness measures and `report` draws, and neither imports the other."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from .allocation.errors import WrongTypeError
from .harness.experiment.reading import read_experiment
from .harness.experiment.results import ExperimentResult
from .harness.experiment.sweep import run_sweep
from .harness.options import Scale
from .topologies.saving import check_writable, make_folder, save_all

_FILES = ("series.csv", "summary.csv", "figure.png", "figure.pdf", "report.html", "manifest.json")


def run_experiment(
    experiment: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str],
    *,
    scale: Scale = None,
    raw: bool = False,
    redo_flagged: bool = False,
    announce: Callable[[str], None] = lambda _: None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> ExperimentResult:
    """Run an experiment file, or a dict with its keys, and write the results to the folder `out`.

    It needs root, or user namespaces.

    Runs that the folder holds already are not repeated, unless they are flagged and `redo_flagged` is set.
    `scale` replaces the file's. With `raw`, captures and each UDP frame's times are kept too. `announce`
    hears a sentence about each step, and `progress` the seconds of traffic that are done, and all.
    """
    if not isinstance(out, str | os.PathLike):
        raise WrongTypeError("the folder for the results", "a name or a path", out)
    checked, folder = read_experiment(experiment, scale), Path(out)
    for warning in checked.warnings:
        announce(f"warning: {warning}")
    make_folder(folder)
    for name in _FILES:
        check_writable(folder / name)
    result = run_sweep(
        checked, folder, raw=raw, redo_flagged=redo_flagged, announce=announce, progress=progress
    )
    from .report.experiment_files import experiment_files  # Matplotlib is slow to load.

    save_all({folder / name: [data] for name, data in experiment_files(result).items()})
    return result
