"""How long the demo takes, against the second release, whose `verify` checked less.

    sudo python benchmarks/demo.py [RUNS]

The two take turns, and each one's shortest run counts. Exits with 1 if this checkout takes over a fifth
longer, and ends early if a run does not pass.
"""

import sys
import tempfile
from pathlib import Path

from release import GMANET, SECOND, measure, report


def main(runs: str = "2") -> int:
    times_s: dict[bool | str, list[float]] = {SECOND: [], False: []}
    with tempfile.TemporaryDirectory() as folder:
        demo = *GMANET, "verify", "ba:16,2", "--report", Path(folder, "report.html")
        for release in [*times_s] * int(runs):
            times_s[release].append(measure(*demo, release=release).wall_s)
            print(f"{release or 'this checkout'}: {times_s[release][-1]:.1f} s")
    share = min(times_s[False]) / min(times_s[SECOND])
    return not report((f"% of the time of {SECOND}", 100 * share, "<=", 120))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
