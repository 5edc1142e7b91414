"""`gmanet plan` on rings, whose routes are long, against Barabási-Albert graphs of the same size.

    python benchmarks/rings.py [SIZE...]

Each size is planned three ways: as the networks stand, and with `failure_bounds` true and false on both.
Exits with 1 if a target is missed.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from release import GMANET, Cost, measure, report

from gmanet import dump_network, load_network

SIZES = (16, 40, 64, 100, 130, 200)


def plan(source: str, failure_bounds: bool | None, file: Path) -> Cost:
    """The cheaper of two runs. Ties are not spread, as in a stored file."""
    network = load_network(source)
    paths = replace(network.paths, ties="lowest", failure_bounds=failure_bounds)
    file.write_text(dump_network(replace(network, paths=paths)))
    return min((measure(*GMANET, "plan", file) for _ in range(2)), key=lambda cost: cost.cpu_s)


def main(sizes: list[int]) -> bool:
    met = True
    with tempfile.TemporaryDirectory() as folder:
        for size in sizes:
            for failures in (None, True, False):
                file = Path(folder, "network.yaml")
                ring, mesh = (plan(source, failures, file) for source in (f"ring:{size}", f"ba:{size},2"))
                print(f"{size} switches, failure_bounds {failures}: ring {ring}; mesh {mesh}")
                met &= report(
                    ("  ring over mesh, CPU time", ring.cpu_s / mesh.cpu_s, "<=", 3),
                    ("  ring, MB", ring.peak_mb, "<=", 500),
                )
    return met


if __name__ == "__main__":
    sys.exit(not main(list(map(int, sys.argv[1:])) or list(SIZES)))
