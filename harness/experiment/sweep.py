"""Running an experiment's points, each in a lab of its own. A finished one is saved, and not run again."""

import json
import math
import os
import platform
import shutil
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import asdict, replace
from importlib.metadata import version
from itertools import pairwise
from pathlib import Path
from typing import Any

import networkx

from ...allocation import MachineError, Network, Plan
from ...devices.programs import run as run_program
from ...devices.programs import search_path
from ...topologies import dump_network
from ...topologies.saving import check_writable, make_folder, save_text
from ...version import __version__
from ..lab import open_idle_lab
from ..lab.calls.base import call_inside
from ..lab.largest_scale import largest_scale
from ..lab.machine import check_machine
from ..traffic.scale import scale_for
from ..traffic.streams import Stream
from .description import SCHEMES, Case, Experiment, Flow, Settings
from .playing import play, stream_of
from .results import ExperimentResult, Run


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
            scales[case.name] = _scale(case, settings, announce)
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


def _scale(case: Case, settings: Settings, announce: Callable[[str], None]) -> float:
    """The scale at which this machine carries the flows all at once, with no meter to hold them back."""
    if isinstance(settings.scale, int | float):
        return settings.scale
    flows = [each for flow in case.flows for each in _as_udp(case.network, flow)]
    ports_bps: dict[tuple[str, str], float] = defaultdict(float)
    for flow in flows:
        for hop, capacity_bps in _route(case.network, flow).items():
            # The generator also sends what a host's own link then drops.
            ports_bps[hop] = min(
                math.inf if hop[0] == flow.src else capacity_bps, ports_bps[hop] + flow.rate_bps
            )

    def loads(plan: Plan, scale: float, duration_s: float) -> list[list[Stream]]:
        at_once = (replace(flow, start_s=0, stop_s=duration_s) for flow in flows)
        return [[stream_of(flow, scale, plan, 0, number) for number, flow in enumerate(at_once)]]

    with open_idle_lab(case.network, settings.lab_options("best-effort"), warn=False) as lab:
        scale = scale_for(lab.speed(), [list(ports_bps.values())], case.network.max_frame_bytes)
        if settings.scale == "max":
            scale = largest_scale(lab, scale, loads, announce)
    if scale != 1:
        announce(f"Scale {scale:g} for {case.name}: every capacity and rate is multiplied by this (--scale).")
    return scale


def _as_udp(network: Network, flow: Flow) -> list[Flow]:
    """UDP flows that load the emulator as much. TCP fills its route, and answers every second segment."""
    if flow.kind != "tcp":
        return [flow] if flow.kind == "udp" else []
    there = replace(
        flow, rate_bps=min(*_route(network, flow).values(), float(network.host_by_name[flow.dst].down_bps))
    )
    return [there, replace(there, src=flow.dst, dst=flow.src, rate_bps=there.rate_bps / 2)]


def _route(network: Network, flow: Flow) -> dict[tuple[str, str], float]:
    """The capacity of each link by which a shortest route enters a switch."""
    graph = networkx.DiGraph()
    for switch, ports in network.interfaces.items():
        graph.add_weighted_edges_from((port.peer, switch, float(port.in_bps)) for port in ports)
    last = network.host_by_name[flow.dst].switch
    if not networkx.has_path(graph, flow.src, last):
        last = network.host_by_name[flow.src].switch
    return {
        hop: graph.edges[hop]["weight"] for hop in pairwise(networkx.shortest_path(graph, flow.src, last))
    }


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
