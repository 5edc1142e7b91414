"""Lanes: how much of real demands they carry, and how long a thousand protected ones take to plan.

    python benchmarks/lanes.py

The demands are SNDlib's, from the topohub package, on links of equal capacity. They are scaled up for as long
as they fit as unprotected lanes: in the file's order, and on the routes that `fit` finds. The yardstick is
HiGHS's bound on the scale that any single routes allow. Exits with 1 if a target is missed.
"""

import json
import random
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from itertools import permutations
from pathlib import Path

import numpy as np
from release import GMANET, measure, report
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array, eye_array, hstack, kron

from gmanet import (
    Contract,
    Host,
    InputError,
    Link,
    Network,
    PathOptions,
    Switch,
    build_network,
    dump_network,
    load_network,
)
from gmanet.allocation.fit.to_lanes import with_lanes_that_fit
from gmanet.topologies.catalogue import find_in_catalogue

CAPACITY_BPS = 10**10
SOLVER_S = 20
Demands = dict[tuple[int, int], float]


def sndlib(name: str) -> tuple[Network, Demands]:
    """Hosts' links are no limit."""
    graph = json.loads(find_in_catalogue("sndlib", name).read_text())
    nodes, edges = [node["id"] for node in graph["nodes"]], graph.get("edges") or graph["links"]
    network = build_network(
        [Switch(f"s{node}") for node in nodes],
        [Link(f"s{edge['source']}", f"s{edge['target']}", CAPACITY_BPS, CAPACITY_BPS) for edge in edges],
        [Host(f"h{node}", f"s{node}", 100 * CAPACITY_BPS, 100 * CAPACITY_BPS) for node in nodes],
    )
    rows = graph["graph"]["demands"].items()
    return network, {(int(a), int(b)): rate for a, row in rows for b, rate in row.items() if rate and a != b}


def best_scale(network: Network, demands: Demands) -> float:
    """No single routes allow more. Unknowns: a binary for each demand and arc, and the fullest load."""
    number = {switch.name: n for n, switch in enumerate(network.switches)}
    arcs = [(number[a], number[b]) for k in network.links for a, b in ((k.a, k.b), (k.b, k.a))]
    ends = np.array(arcs).T.ravel(), np.tile(np.arange(len(arcs)), 2)
    incidence = coo_array((np.repeat([1, -1], len(arcs)), ends), (len(number), len(arcs)))
    supply = np.zeros((len(demands), len(number)))
    for row, (src, dst) in enumerate(demands):
        supply[row, [number[f"s{src}"], number[f"s{dst}"]]] = 1, -1
    largest = max(demands.values())
    rates, flows = np.array([list(demands.values())]) / largest, len(demands) * len(arcs)
    balance = hstack([kron(eye_array(len(demands)), incidence), np.zeros((supply.size, 1))])
    loads = hstack([kron(rates, eye_array(len(arcs))), -np.ones((len(arcs), 1))])
    found = milp(
        np.append(np.zeros(flows), 1),
        constraints=[
            LinearConstraint(balance, supply.ravel(), supply.ravel()),
            LinearConstraint(loads, ub=0),
        ],
        integrality=np.append(np.ones(flows), 0),
        bounds=Bounds(np.append(np.zeros(flows), 1), np.append(np.ones(flows), np.inf)),
        options={"time_limit": SOLVER_S, "mip_rel_gap": 0.005},
    )
    return float(CAPACITY_BPS / (found.mip_dual_bound * largest))


def largest_share(
    network: Network, demands: Demands, most: float, place: Callable[[Network], object]
) -> float:
    """The share of the scale `most` at which `place` finds room for the lanes, by bisection."""
    low, high = 0.0, 1.0
    for _ in range(8):
        share = (low + high) / 2
        lanes = [
            Contract(f"h{src}", f"h{dst}", int(rate * most * share) + 1, dedicated=True)
            for (src, dst), rate in demands.items()
        ]
        try:
            place(replace(network, paths=PathOptions(require=tuple(lanes))))
            low = share
        except InputError:
            high = share
    return low


def planning_ratio() -> float:
    network = load_network("ba:200,2")
    pairs = random.Random(0).sample(list(permutations(network.host_by_name, 2)), 1000)
    lanes = tuple(Contract(*pair, 10**8, protect=True, dedicated=True) for pair in pairs)
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, name) for name in ("without.yaml", "with.yaml")]
        for file, require in zip(files, ((), lanes), strict=True):
            file.write_text(dump_network(replace(network, paths=replace(network.paths, require=require))))
        rounds = [[measure(*GMANET, "plan", file) for file in files] for _ in range(3)]
    without, with_lanes = (min(costs, key=lambda cost: cost.cpu_s) for costs in zip(*rounds, strict=True))
    print(f"plan ba:200,2: {without}; with 1,000 protected lanes: {with_lanes}")
    return with_lanes.cpu_s / without.cpu_s


def main() -> bool:
    met = True
    for name in ("abilene", "geant"):
        network, demands = sndlib(name)
        most = best_scale(network, demands)
        in_order = largest_share(network, demands, most, lambda each: each.lanes)
        print(f"{name}: {len(demands)} lanes; in the file's order {in_order:.1%} of the bound")
        met &= report(
            (
                "  by fit, % of the bound",
                100 * largest_share(network, demands, most, with_lanes_that_fit),
                ">=",
                85,
            )
        )
    return report(("with lanes over without, CPU time", planning_ratio(), "<=", 2)) and met


if __name__ == "__main__":
    sys.exit(not main())
