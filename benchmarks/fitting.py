"""What `gmanet fit` gains and costs. Needs the `zoo` extra. Run: python benchmarks/fitting.py"""

import random
import time
from statistics import median_low

from tabulate import tabulate

from gmanet.allocation import Network, Plan, make_plan
from gmanet.allocation.fit import fit
from gmanet.allocation.fit.to_paths import fit_to_routes
from gmanet.topologies import read_network

NETWORKS = ("ba:16,1", "ba:16,2", "ba:64,2", "zoo:Geant2009", "sndlib:germany50")
DEMANDS = 40


def backup_median_bps(plan: Plan) -> float:
    """The median allocation of the pairs' second paths, to which nothing was fitted."""
    paths = make_plan(plan.network.with_paths(2)).paths
    return median_low([path.allocation_bps for path in paths if path.rank] or [0])


def demands_met(network: Network, share: float) -> str:
    """Ask for `share` of what random pairs get under policies that favour them by random weights."""
    rng = random.Random(1)
    paths = rng.sample(make_plan(network).paths, DEMANDS)
    witness = fit_to_routes(network, [path.hops for path in paths], [10 ** rng.uniform(0, 2) for _ in paths])
    feasible = make_plan(witness, pairs=[(path.src, path.dst) for path in paths]).paths
    result = fit(network, {(path.src, path.dst): int(share * 1000 * path.meter_kbps) for path in feasible})
    return f"{result.before.met} to {result.after.met}"


def row(source: str) -> list[str]:
    """After over before, for one network."""
    network = read_network(source).network
    start = time.process_time()
    result = fit(network)
    cpu_s = time.process_time() - start
    old, new = result.before, result.after
    pairs = [
        (old.smallest_bps, new.smallest_bps),
        (old.median_bps, new.median_bps),
        (old.total_bps, new.total_bps),
        (backup_median_bps(old.plan), backup_median_bps(new.plan)),
    ]
    ratios = [f"{after / before:,.2f}x" if before else "-" for before, after in pairs]
    return [source, *ratios, f"{cpu_s:.1f}", demands_met(network, 0.8), demands_met(network, 0.95)]


if __name__ == "__main__":
    headers = ["network", "smallest", "median", "total", "second path", "CPU s", "met at 80%", "met at 95%"]
    print(tabulate([row(source) for source in NETWORKS], headers, "github", disable_numparse=True))
