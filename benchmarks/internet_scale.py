"""`gmanet cover` on a graph the size of the Internet's AS graph: all sources, and the peak of memory.

    python benchmarks/internet_scale.py [NETWORK]

Takes minutes. Exits with 1 if the process needs 2 GB or more.
"""

import json
import resource
import subprocess
import sys
import time

LIMIT_BYTES = 2 * 10**9


def main() -> int:
    """Run it once and print the figures."""
    source = sys.argv[1] if len(sys.argv) > 1 else "ba:75000,6"
    start = time.perf_counter()
    output = subprocess.check_output([sys.executable, "-m", "gmanet.cli", "cover", source, "--json"])
    wall, usage = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    result, peak_bytes = json.loads(output), usage.ru_maxrss * 1024
    print(f"{source}: {len(result.pop('nodes')):,} sources, cover {result}")
    print(f"{wall:.0f} s wall, {usage.ru_utime + usage.ru_stime:.0f} s CPU, {peak_bytes / 1e9:.2f} GB peak")
    return int(peak_bytes >= LIMIT_BYTES)


if __name__ == "__main__":
    sys.exit(main())
