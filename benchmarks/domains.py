"""How long simulated domains take to settle, and with how many messages, with and without pruning.

    python benchmarks/domains.py [NETWORK [SCALE]]

Every switch is a domain. A message is an update for one prefix, and takes from 1 to 5 ticks. The baseline,
from the same run, prunes every offer, which leaves plain shortest-path BGP.
"""

import sys
import time
from fractions import Fraction

from tabulate import tabulate

from gmanet import load_network
from gmanet.allocation.limits import MAX_RATE_BPS
from gmanet.domains import Simulation, Split, split

LEAST_BPS = {
    "no offers (baseline)": MAX_RATE_BPS,
    "no pruning": 0,
    "below 1 kbps": 1000,
    "below 1 Mbps": 10**6,
}


def settle(simulation: Simulation) -> tuple[int, int, float]:
    """The ticks, messages and seconds of CPU until nobody has anything to say."""
    ticks, messages, start = simulation.ticks, simulation.messages, time.process_time()
    if not simulation.settle():
        raise SystemExit("the routes do not settle")
    return simulation.ticks - ticks, simulation.messages - messages, time.process_time() - start


def metered_share(simulation: Simulation) -> float:
    """The share of all pairs of hosts that have a meter."""
    routers = simulation.routers.values()
    hosts = sum(len(set(router.domain.owners.values())) for router in routers)
    meters = sum(m.entry not in r.domain.neighbour_by_name for r in routers for m in r.meters())
    return meters / (hosts * (hosts - 1))


def measure(parts: Split, least_bps: int) -> tuple[float, ...]:
    """A cold start, and then the loss of the link between the two best-connected neighbours."""
    simulation = Simulation(parts, least_bps=least_bps)
    start, metered = settle(simulation), metered_share(simulation)
    degree = {name: len(domain.neighbours) for name, domain in parts.domains.items()}
    simulation.set_border(max(parts.borders, key=lambda b: degree[b.a] * degree[b.b]), up=False)
    return *start, metered, *settle(simulation)[:2]


def main(source: str = "ba:256,2", scale: str = "1") -> None:
    parts = split(load_network(source).scaled(Fraction(scale)))
    print(f"{source}: {len(parts.domains):,} domains, {len(parts.borders):,} borders", flush=True)
    results = {name: measure(parts, least_bps) for name, least_bps in LEAST_BPS.items()}
    baseline = next(iter(results.values()))[1]
    rows = [(name, *found[:2], found[1] / baseline, *found[2:]) for name, found in results.items()]
    headers = "pruned", "ticks", "messages", "/ baseline", "CPU s", "pairs metered", "cut: ticks", "messages"
    print(tabulate(rows, headers, intfmt=",", floatfmt=("", "", "", ".2f", ".0f", ".1%")))


if __name__ == "__main__":
    main(*sys.argv[1:])
