"""Running an experiment's points, each in a lab of its own. A finished one is saved, and not run again."""

import json
import math
import os
import platform
import shutil
import time
from collections.abc import Callable
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ...allocation import MachineError
from ...devices.programs import run as run_program
from ...devices.programs import search_path
from ...topologies import dump_network
from ...topologies.saving import check_writable, make_folder, save_text
from ...version import __version__
from ..lab import open_idle_lab
from ..lab.calls.base import call_inside
from ..lab.machine import check_machine
from .description import SCHEMES, Experiment
from .playing import play
from .results import ExperimentResult, Run
from .scaling import choose_scale


def run_sweep(
    experiment: Experiment,
    folder: Path,
    *,
    raw: bool,
    redo_flagged: bool,
    announce: Callable[[str], None],
    progress: Callable[[int, int], None],
) -> ExperimentResult:
    """Run what `folder` does not hold yet. `progress` gets the seconds of traffic that are done, and all."""
    settings, points = experiment.settings, {point.key: point for point in experiment.points()}
    files = {key: folder / "runs" / f"{key}.json" for key in points}
    make_folder(folder / "runs")
    check_writable(folder / "runs" / "run")
    runs = {key: run for key, file in files.items() if (run := _saved(file))}
    # A network's runs can be compared only at one scale, so those to come take that of the finished ones.
    scales = {run.network: run.scale for run in runs.values()}
    runs = {
        key: run
        for key, run in runs.items()
        if run.scale == scales[run.network] and run.raw >= raw and not (redo_flagged and run.flags)
    }
    left, reused = [key for key in points if key not in runs], len(runs)
    if reused:
        announce(f"{reused} of {len(points)} runs are in {folder} already.")
    if left:
        _check_machine(experiment)
    for case in experiment.cases:
        if case.name not in scales:
            scales[case.name] = choose_scale(case, settings, announce)
    each_s = math.ceil(settings.duration_s)
    if left:
        announce(
            f"Runs to go: {len(left)}, of {each_s} s each. After an interruption, the same command goes on."
        )
    for done, key in enumerate(left):
        point, scale = points[key], scales[points[key].case.name]
        with open_idle_lab(point.case.network, settings.lab_options(point.scheme), warn=False) as lab:
            lab.start(scale)

            def tick(began: float = time.monotonic(), before_s: int = done * each_s) -> None:
                progress(before_s + min(each_s, int(time.monotonic() - began)), len(left) * each_s)

            stem = files[key].resolve().with_suffix("")
            runs[key] = call_inside(lab, play, point, scale, stem, raw, meanwhile=tick)
            save_text(files[key], json.dumps(runs[key].to_json(), allow_nan=False))
    order = {
        name: number for number, name in enumerate(dict.fromkeys(case.name for case in experiment.cases))
    }
    return ExperimentResult(
        experiment.name,
        settings.duration_s,
        settings.interval_s,
        {name: (SCHEMES[name].title, SCHEMES[name].meaning) for name in experiment.schemes},
        _inputs(experiment, scales),
        tuple(
            sorted(runs.values(), key=lambda r: (order[r.network], experiment.schemes.index(r.scheme), r.run))
        ),
        reused,
    )


def _saved(file: Path) -> Run | None:
    """A finished run, unless its file is missing or damaged."""
    try:
        return Run.from_json(json.loads(file.read_bytes()))
    except (OSError, ValueError, LookupError, TypeError):
        return None


def _check_machine(experiment: Experiment) -> None:
    check_machine(experiment.settings.datapath)
    case = experiment.cases[0]
    paces = "gma" in experiment.schemes and any(flow.paced for flow in case.flows)
    if (paces or any(each.action == "silence" for each in case.events)) and not shutil.which(
        "nft", path=search_path()
    ):
        raise MachineError("paced flows and silent links need nft. Run: sudo apt-get install nftables")


def _inputs(experiment: Experiment, scales: dict[str, float]) -> dict[str, Any]:
    networks: dict[str, dict[str, Any]] = {}
    for case in experiment.cases:
        own = networks.setdefault(case.name, {"name": case.name, "scale": scales[case.name], "files": {}})
        own["files"].setdefault(dump_network(case.network), []).append(case.run)
    for own in networks.values():
        own["drawn"] = [{"runs": runs, "text": text} for text, runs in own.pop("files").items()]
    reloaded = {each.label: dump_network(each.network) for each in experiment.cases[0].events if each.network}
    has_switch = shutil.which("ovs-vswitchd", path=search_path())
    return {
        "gmanet_version": __version__,
        "experiment": {"name": experiment.name, "text": experiment.text},
        "sha256": dict(experiment.files),
        "settings": asdict(experiment.settings),
        "schemes": {name: SCHEMES[name].meaning for name in experiment.schemes},
        "networks": list(networks.values()),
        "reloaded": reloaded,
        "warnings": list(experiment.warnings),
        "versions": {
            "python": platform.python_version(),
            "linux": platform.release(),
            "open_vswitch": run_program("ovs-vswitchd", "--version").split()[3] if has_switch else None,
            **{name.replace("-", "_"): version(name) for name in ("mininet", "os-ken", "scapy")},
        },
        "machine": {"architecture": platform.machine(), "cores": os.cpu_count()},
    }
