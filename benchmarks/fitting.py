"""What `gmanet fit` gains and costs, against the first release. Needs the `zoo` extra.

Run: python benchmarks/fitting.py [gains] [demands] [large]. Exits with 1 if a target is missed.
"""

import json
import random
import subprocess
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path
from statistics import median_low

from release import GMANET, environment, measure, python
from tabulate import tabulate

from gmanet.allocation import Network, make_plan
from gmanet.allocation.fit import fit
from gmanet.allocation.fit.counting import fit_to_routes
from gmanet.topologies import read_network

NETWORKS = ("ba:16,1", "ba:16,2", "ba:64,2", "zoo:Geant2009", "sndlib:germany50")
# The smallest allocation, as a multiple of the release's.
TARGETS = {"ba:64,2": 4, "ba:200,2": 7, "zoo:Geant2009": 5}
DEMANDS = 40
LARGE = "ba:1000,2"
LONGEST_SILENCE_S = 6


def show(headers: list[str], rows: list[list[str]]) -> None:
    print(tabulate(rows, headers, "github", disable_numparse=True), end="\n\n", flush=True)


def second_path_bps(network: Network) -> float:
    """The median allocation of the pairs' second paths, to which nothing was fitted."""
    table = make_plan(network.with_paths(2)).table
    return median_low(table.allocation_bps[table.rank > 0].tolist() or [0])


def gains(folder: Path) -> bool:
    """The figures with --keep-routes over the input's, and over those of the release's command."""
    rows, passed, printed, fitted = [], True, folder / "fit.json", folder / "fitted.yaml"
    for source in dict.fromkeys((*NETWORKS, *TARGETS)):
        measure(*GMANET, "fit", source, "--json", release=True, output=printed)
        old = json.loads(printed.read_text())["after"]
        cost = measure(*GMANET, "fit", source, "--keep-routes", "--json", "-o", fitted, output=printed)
        result = json.loads(printed.read_text())
        new, before = result["after"], result["before"]
        figures = ("smallest_bps", "median_bps", "total_bps")
        ratios = [f"{new[key] / base[key]:,.2f}x" for base in (before, old) for key in figures]
        first, second = (second_path_bps(read_network(str(each)).network) for each in (source, fitted))
        near = f"{new['smallest_bps'] / result['smallest_at_most_bps']:.0%}"
        rows.append([source, *ratios, near, f"{second / first:.2f}x" if first else "-", f"{cost.cpu_s:.1f}"])
        if source in TARGETS:
            passed &= new["smallest_bps"] >= TARGETS[source] * old["smallest_bps"]
            passed &= new["total_bps"] >= old["total_bps"]
    names = ["smallest", "median", "total"]
    show(
        ["network", *names, *(f"{name} / release" for name in names), "of bound", "second path", "CPU s"],
        rows,
    )
    return passed


def demands(folder: Path) -> bool:
    """Ask for 95% of what random pairs get under policies that favour them by random weights."""
    rows, passed = [], True
    for source in NETWORKS:
        network, rng = read_network(source).network, random.Random(1)
        paths = rng.sample(make_plan(network).paths, DEMANDS)
        known = fit_to_routes(
            network, [path.hops for path in paths], [10 ** rng.uniform(0, 2) for _ in paths]
        )
        feasible = make_plan(known, pairs=[(path.src, path.dst) for path in paths]).paths
        result = fit(network, {(path.src, path.dst): 950 * path.meter_kbps for path in feasible})
        rows.append([source, str(result.before.met), str(result.after.met)])
        passed &= not result.unmet
    show(["network", "met before", f"met after, of {DEMANDS}"], rows)
    return passed


def large(folder: Path) -> bool:
    """The time of a large fit, and the longest that it prints nothing."""
    arguments = (*GMANET, "fit", LARGE, "-o", str(folder / "large.yaml"))
    old, found = measure(*arguments, release=True), environment(False)
    moments = [time.perf_counter()]
    with subprocess.Popen(
        python(*arguments), env=found, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        for line in process.stdout or ():
            moments.append(time.perf_counter())
            print(line, end="")
    moments.append(time.perf_counter())
    wall_s, silence_s = moments[-1] - moments[0], max(end - start for start, end in pairwise(moments))
    print(f"\nfit {LARGE}: {wall_s:.1f} s, silent for {silence_s:.1f} s at most. The release: {old}")
    return not process.returncode and wall_s <= old.wall_s and silence_s <= LONGEST_SILENCE_S


if __name__ == "__main__":
    parts = {part.__name__: part for part in (gains, demands, large)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"unknown part {min(unknown)!r}: choose from {', '.join(parts)}")
    with tempfile.TemporaryDirectory() as scratch:
        missed = [name for name in sys.argv[1:] or parts if not parts[name](Path(scratch))]
    sys.exit(f"targets missed: {', '.join(missed)}" if missed else 0)
