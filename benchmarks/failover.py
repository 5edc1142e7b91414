"""How long paths are out after a link failure in ba:16,2 under full load. Needs root.

The outage runs from just before the cut to the arrival of a path's first frame after its last lost one. The
baseline, from the same run, is what no controller can avoid: the cut itself, and the wait for the next frame.
"""

import statistics
import time

from gmanet.harness import open_lab
from gmanet.harness.scenarios import failover
from gmanet.topologies import load_network

ROUNDS = 5


def main() -> None:
    network = load_network("ba:16,2").scaled(4e-5)
    medians_ms = []
    for _ in range(ROUNDS):
        with open_lab(network) as lab:
            time.sleep(3)  # A controller that has been running for a while has its failovers prepared.
            cut = failover.cut_a_link(lab, 3, resolution_s=0.01)
            before = lab.set_link(len(network.links) - 1, up=False)
            cut_ms = (time.time() - before) * 1000
        verdict, reason = cut.finding
        if verdict != "pass":
            raise SystemExit(f"{verdict}: {reason}")
        moved = cut.evidence.outcomes(lambda transfer: transfer.affected)
        baseline_ms = cut_ms + 1000 * statistics.median(outcome.stream.interval_s / 2 for _, outcome in moved)
        outages_ms = [1000 * outage_s for outage_s in cut.outages_s.values()]
        medians_ms.append(statistics.median(outages_ms))
        print(
            f"{len(outages_ms)} paths: median {medians_ms[-1]:.0f} ms, longest {max(outages_ms):.0f} ms; "
            f"{medians_ms[-1] / baseline_ms:.1f} times the baseline of {baseline_ms:.0f} ms"
        )
    print(
        f"median of {ROUNDS} failures: {statistics.median(medians_ms):.0f} ms; the other paths lost nothing"
    )


if __name__ == "__main__":
    main()
