"""What `gmanet fit` gains by choosing routes and by `--survive 25%`, against the release that did neither.

    python benchmarks/routes.py [NETWORK...]

The generated networks get `ties: lowest`, as a stored file has. The target for Geant2009 is for the Topology
Zoo's own file with its link speeds: name that file to try it. Exits with 1 if a target is missed.
"""

import json
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from release import GMANET, SECOND, Cost, measure, report

from gmanet import dump_network, load_network, make_plan
from gmanet.allocation.fit.score import score

# The smallest allocation over that of the optimal flow.
TARGETS = {
    "ba:16,2": 0.8,
    "fat-tree:4": 0.8,
    "leaf-spine:6,4,4": 0.8,
    "ba:64,2": 0.4,
    "Geant2009.graphml": 0.75,
}
NETWORKS = ("ba:16,2", "fat-tree:4", "leaf-spine:6,4,4", "zoo:Geant2009", "ba:64,2", "ba:200,2")


def fit(folder: Path, *options: str, release: bool | str = False) -> tuple[dict[str, Any], Cost]:
    """The JSON and the cost of one fit of the folder's network."""
    arguments = "fit", folder / "network.yaml", "--json", "-o", folder / "fitted.yaml", *options
    cost = measure(*GMANET, *arguments, release=release, output=folder / "fit.json")
    return json.loads((folder / "fit.json").read_text()), cost


def gains(source: str, folder: Path) -> bool:
    network = load_network(source)
    network = replace(network, paths=replace(network.paths, ties="lowest"))
    (folder / "network.yaml").write_text(dump_network(network))
    old, old_cost = fit(folder, release=SECOND)
    old_plan = make_plan(load_network(folder / "fitted.yaml"))
    new, cost = fit(folder)
    slower = cost.cpu_s / old_cost.cpu_s
    print(f"{source}: {cost}; the release {old_cost}", flush=True)
    if not (best_bps := new["optimal_bps"]):
        return report(("  CPU time, % of the release's", 100 * slower, "<=", 100))
    safe, old_failed_bps = (
        fit(folder, "--survive", "25%")[0],
        score(old_plan, {}).with_failures(True).after_failure_bps,
    )
    old["after"]["after_failure_bps"] = old_failed_bps
    for name, result in (("release", old), ("now", new), ("--survive 25%", safe)):
        usual, failed, total = (
            result["after"][f"{key}_bps"] for key in ("smallest", "after_failure", "total")
        )
        print(
            f"  {name:14} over the optimum {usual / best_bps:.3f}, "
            f"after the worst failure {failed / best_bps:.4f}; "
            f"total over the release's {total / old['after']['total_bps']:.2f}"
        )
    target = TARGETS.get(Path(source).name, 0)
    return report(
        ("  smallest, % of the optimum", 100 * new["after"]["smallest_bps"] / best_bps, ">=", 100 * target),
        ("  CPU time over the release's", slower, "<=", 3),
        ("  after a failure, over release", safe["after"]["after_failure_bps"] / old_failed_bps, ">=", 10),
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for release in (SECOND, False):  # The first fit compiles its kernels.
            measure(*GMANET, "fit", "ba:5,2", "--json", release=release)
        missed = [source for source in sys.argv[1:] or NETWORKS if not gains(source, Path(scratch))]
    sys.exit(f"targets missed: {', '.join(missed)}" if missed else 0)
