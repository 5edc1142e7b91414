"""`gmanet plan` as a whole process, against the release, and its growth with the network.

    python benchmarks/planning.py [NETWORK [SMALLER]]

The release takes minutes. Exits with 1 if a target is missed, or if any path differs from the release's.
"""

import json
import sys
import tempfile
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path
from typing import Any

from release import GMANET, Cost, measure, report

# The most whole kbit below 2^32 bits. The release let bursts grow beyond it.
MOST_BURST_KBIT = 4_294_967


def plan(source: str, *options: str, release: bool = False, output: Path | None = None) -> Cost:
    """One run of the release, or the median of three of this checkout."""
    arguments = *GMANET, "plan", source, *options
    costs = sorted(measure(*arguments, release=release, output=output) for _ in range(1 if release else 3))
    cost = costs[len(costs) // 2]
    print(f"plan {' '.join([source, *options])}, {'release' if release else 'now'}: {cost}", flush=True)
    return cost


def paths_in(file: Path) -> Iterator[dict[str, Any]]:
    """The paths of a plan's JSON, one at a time."""
    text, decode = file.read_text(), json.JSONDecoder().raw_decode
    place = text.index('"paths": [') + len('"paths": [')
    while text[place] == "{":
        path, place = decode(text, place)
        yield path
        place += len(", ") * (text[place] == ",")


def differing_paths(old_file: Path, new_file: Path) -> int:
    """How many paths differ in any key that the release has, apart from the limit on bursts."""
    differing = 0
    for old, new in zip_longest(paths_in(old_file), paths_in(new_file), fillvalue={}):
        expected = {**old, "burst_kbit": min(old.get("burst_kbit", -1), MOST_BURST_KBIT)}
        differing += not expected.items() <= new.items()
    return differing


def main(source: str = "ba:1000,2", smaller: str = "ba:316,2") -> int:
    with tempfile.TemporaryDirectory() as folder:
        small_file, new_file, old_file = (Path(folder, name) for name in ("small", "new", "old"))
        small, small_json = plan(smaller), plan(smaller, "--json", output=small_file)
        new, new_json = plan(source), plan(source, "--json", output=new_file)
        old, old_json = plan(source, release=True), plan(source, "--json", release=True, output=old_file)
        small_hops, hops = (
            sum(len(path["switches"]) for path in paths_in(f)) for f in (small_file, new_file)
        )
        differing = differing_paths(old_file, new_file)
    growth = hops / small_hops
    return not report(
        ("plan, times as fast", old.wall_s / new.wall_s, ">=", 10),
        ("plan, MB", new.peak_mb, "<=", 400),
        ("plan --json, times as fast", old_json.wall_s / new_json.wall_s, ">=", 5),
        ("plan --json, MB", new_json.peak_mb, "<=", 400),
        ("paths that differ", differing, "<=", 0),
        ("growth of plan's time", new.wall_s / small.wall_s, "<=", growth),
        ("growth of plan's memory", new.peak_mb / small.peak_mb, "<=", growth),
        ("growth of --json's time", new_json.wall_s / small_json.wall_s, "<=", growth),
        ("growth of --json's memory", new_json.peak_mb / small_json.peak_mb, "<=", growth),
    )


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
