"""Path selection and allocation for all pairs, against networkx, with igraph and rustworkx as the peers.

    python benchmarks/paths.py [NETWORK]...

One path: the allocation stage alone. Every contender has its graph and the policy terms ready beforehand.
Three paths: `gmanet cover --paths 3` as a whole process, from start-up to JSON, against the others' search
alone. networkx is followed by GMA in plain Python; the peers only search, and none of the three compares
allocations among equally short paths. They run on a sample, scaled to all pairs.

"networkx, all ties" does compare them, and its allocations must equal gmanet's. Exits with 1 if gmanet is not
150 times as fast as networkx in every row, or not ahead of both peers.
"""

import random
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import igraph
import networkx
import numpy
import rustworkx
from tabulate import tabulate

from gmanet.allocation.paths.fabric import Fabric, flatten
from gmanet.allocation.paths.survey import Survey, usable_cores
from gmanet.topologies import load_network

NETWORKS = ("ba:2048,2", "ba:2048,8", "ba:2048,32")
SAMPLED_SOURCES = 32
SAMPLED_PAIRS = 1000
SAMPLED_PEER_PAIRS = 50
TARGET = 150


class Seconds(NamedTuple):
    """Wall time, and CPU time over all threads and child processes."""

    wall: float
    cpu: float


def timed(work: Callable[[], object], repeats: int, times: float = 1) -> Seconds:
    """The fastest of some runs, multiplied by `times`."""

    def cpu() -> float:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.process_time() + children.ru_utime + children.ru_stime

    runs = []
    for _ in range(repeats):
        start = Seconds(time.perf_counter(), cpu())
        work()
        runs.append(Seconds((time.perf_counter() - start.wall) * times, (cpu() - start.cpu) * times))
    return min(runs)


def plain_gma(fabric: Fabric) -> Callable[[Sequence[int]], float]:
    """GMA along a list of switches, as quick as plain Python makes it: look-ups in lists, and no objects."""
    owner, peer = fabric.owner, list(fabric.peer)
    towards = [{owner[peer[j]]: j for j in fabric.links(v)} for v in range(len(fabric.switch_names))]
    host, column = list(fabric.first_host), list(fabric.column)
    to_link, to_host = list(fabric.to_link), list(fabric.to_host)
    divergent, convergent = list(fabric.divergent), list(fabric.convergent)

    def allocate(path: Sequence[int]) -> float:
        v = path[0]
        i, allocation, share = host[v], float("inf"), 1.0
        for w in path[1:]:
            j = towards[v][w]
            pair = to_link[i] * column[j]
            allocation = pair * min(allocation / divergent[i], share)
            share *= pair / convergent[j]
            v, i = w, peer[j]
        return to_host[i] * column[host[v]] * min(allocation / divergent[i], share)

    return allocate


def compare(source: str) -> dict[int, dict[str, Seconds]]:
    """By number of paths, each contender's time for all pairs."""
    fabric = flatten(load_network(source))
    size, allocate = len(fabric.switch_names), plain_gma(fabric)
    edges = [(fabric.owner[i], fabric.owner[j]) for i, j in enumerate(fabric.peer) if i < j]
    graph, in_igraph, in_rustworkx = networkx.Graph(edges), igraph.Graph(edges), rustworkx.PyGraph()
    in_rustworkx.extend_from_edge_list(edges)
    rng = random.Random(1)
    sources = rng.sample(range(size), min(size, SAMPLED_SOURCES))
    pairs = [rng.sample(range(size), 2) for _ in range(SAMPLED_PAIRS)]

    def by_source(search: Callable[[int], object], count: int = SAMPLED_SOURCES) -> Seconds:
        def work() -> None:
            for v in sources[:count]:
                search(v)

        return timed(work, 3, size / len(sources[:count]))

    def by_pair(search: Callable[[int, int], object], count: int) -> Seconds:
        return timed(lambda: [search(*pair) for pair in pairs[:count]], 3, size * (size - 1) / count)

    def networkx_one(v: int) -> list[float]:
        return [allocate(path) for path in networkx.single_source_shortest_path(graph, v).values()]

    def networkx_all_ties(v: int) -> list[float]:
        paths = dict(networkx.single_source_all_shortest_paths(graph, v))
        return [max(map(allocate, paths[w])) if w != v else 0 for w in range(size)]

    def networkx_three(v: int, w: int) -> list[float]:
        return [allocate(path) for path in islice(networkx.shortest_simple_paths(graph, v, w), 3)]

    def kernels() -> None:
        for _ in Survey(fabric, 1, compiled=True).allocations():
            pass

    first_row = next(Survey(fabric, 1, compiled=True).allocations())[0, :, 0]
    numpy.testing.assert_allclose(first_row, networkx_all_ties(0), rtol=1e-10)
    command = [sys.executable, "-m", "gmanet.cli", "cover", source, "--paths", "3", "--json"]
    return {
        1: {
            "gmanet": timed(kernels, 7),
            "networkx": by_source(networkx_one),
            "networkx, all ties": by_source(networkx_all_ties, 4),
            "igraph": by_source(in_igraph.get_shortest_paths),
            "rustworkx": by_source(partial(rustworkx.dijkstra_shortest_paths, in_rustworkx)),
        },
        3: {
            "gmanet": timed(lambda: subprocess.run(command, check=True, capture_output=True), 3),
            "networkx": by_pair(networkx_three, SAMPLED_PAIRS),
            "igraph": by_pair(partial(in_igraph.get_k_shortest_paths, k=3), SAMPLED_PEER_PAIRS),
        },
    }


def main() -> int:
    """Print a table for each network."""
    headers = ("network", "k", "contender", "wall s", "CPU s", "wall ratio", "CPU ratio")
    missed = False
    for source in sys.argv[1:] or NETWORKS:
        rows = []
        for k, contenders in compare(source).items():
            ours = contenders["gmanet"]
            for name, (wall, cpu) in contenders.items():
                rows.append((source, k, name, wall, cpu, wall / ours.wall, cpu / ours.cpu))
                missed |= wall / ours.wall < (TARGET if name.startswith("networkx") else 1)
        print(tabulate(rows, headers, floatfmt=("", "", "", ".3f", ".3f", ".0f", ".0f")), "\n", flush=True)
    print(f"gmanet ran on {usable_cores()} cores, the others on one.")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
