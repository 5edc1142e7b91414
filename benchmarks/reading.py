"""Reading a network: start-up time of `gmanet check`, and how time and memory grow with the size.

    python benchmarks/reading.py [NETWORK]

Exits with 1 if a network of ten times the size costs more than 15 times as much in any format.
"""

import gc
import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import networkx

from gmanet.topologies import dump_network, load_network

SIZES = (200, 2000)
MAX_RATIO = 15


def write_files(folder: Path, switches: int) -> dict[str, Path]:
    """The same network in every format."""
    network = load_network(f"ba:{switches},2")
    graph = networkx.Graph((link.a, link.b, {"capacity_bps": float(link.ab_bps)}) for link in network.links)
    texts = {
        "yaml": dump_network(network),
        "matrices.yaml": dump_network(network, matrices=True),
        "graphml": "\n".join(networkx.generate_graphml(graph)),
        "gml": "\n".join(networkx.generate_gml(graph)),
        "json": json.dumps(networkx.node_link_data(graph, edges="edges"), indent=1),
        "csv": "source,target,bps\n" + "".join(f"{k.a},{k.b},{k.ab_bps}\n" for k in network.links),
    }
    paths = {kind: folder / f"{switches}.{kind}" for kind in texts}
    for kind, text in texts.items():
        paths[kind].write_text(text)
    return paths


def cost(path: Path) -> tuple[float, float, float, float]:
    """The file's size, the least CPU and wall time of five readings, and the peak of allocated bytes."""
    cpu_s, wall_s = [], []
    for _ in range(5):
        gc.collect()
        cpu, wall = time.process_time(), time.perf_counter()
        load_network(path)
        cpu_s.append(time.process_time() - cpu)
        wall_s.append(time.perf_counter() - wall)
    gc.collect()
    tracemalloc.start()
    load_network(path)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return path.stat().st_size, min(cpu_s), min(wall_s), peak_bytes


def time_process(label: str, *arguments: str) -> None:
    """Print the median CPU and wall time of eleven runs of Python."""
    cpu_s, wall_s = [], []
    for _ in range(11):
        cpu, wall = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        cpu_s.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - cpu)
        wall_s.append(time.perf_counter() - wall)
    print(f"{label}: {statistics.median(cpu_s):.2f} s CPU, {statistics.median(wall_s):.2f} s wall")


def main() -> int:
    """Print the figures, and return the exit code."""
    gc.freeze()  # Else only the larger readings would pay for sweeping over the imported libraries.
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        checked = sys.argv[1] if len(sys.argv) > 1 else str(write_files(folder, 6)["matrices.yaml"])
        time_process("empty Python", "-c", "")
        time_process("gmanet check", "-m", "gmanet.cli", "check", checked)
        small, large = (write_files(folder, size) for size in SIZES)
        print(f"{'':14} {SIZES[1]} switches        ratio to {SIZES[0]}: bytes   CPU  wall  memory")
        worst = 0.0
        for kind in small:
            before, after = cost(small[kind]), cost(large[kind])
            size, cpu, wall, memory = (b / a for a, b in zip(before, after, strict=True))
            print(
                f"{kind:14} {after[1]:.2f} s CPU {after[3] / 1e6:5.1f} MB {'':16}"
                f"{size:5.1f} {cpu:5.1f} {wall:5.1f} {memory:7.1f}"
            )
            worst = max(worst, cpu, memory)
    return int(worst > MAX_RATIO)


if __name__ == "__main__":
    sys.exit(main())
