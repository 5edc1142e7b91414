"""How long paths are out after a link failure in ba:16,2 under full load. Needs root.

A path's outage runs from the failure to the arrival of its next frame that gets through, by the detour or by
its backup. The baseline, from the same run, is what nothing can avoid: the wait for that frame to be sent,
half of the path's interval. Each round has a lab of its own. Arguments: the rounds of each case, and the
cases' names.

The two switches at the link stand apart, each on an Open vSwitch of its own. They get the CPU before the
other 14, and those before the controller. In the cases named `shared`, one Open vSwitch plays all 16, on a
par with the controller.

A virtual machine's host can withhold the CPU, which lengthens outages. Each case says how much it withheld
from start to end. Only rounds that the judge finds inconclusive are left out, and their number is given.
"""

import statistics
import sys
import time
from pathlib import Path
from typing import NamedTuple

from gmanet import MachineError, make_plan
from gmanet.harness import LabOptions, open_lab
from gmanet.harness.linux import cores_awake
from gmanet.harness.scenarios import failover, orphan
from gmanet.harness.traffic.streams import LOST
from gmanet.topologies import load_network

ROUNDS = 5
STEADY_S = 20
FAST_BFD_S = RESOLUTION_S = 0.01


class Case(NamedTuple):
    """BFD runs at 10 ms on a link that is to fall silent, and with `fast_everywhere` on all."""

    controlled: bool
    target_ms: float | None
    fast_everywhere: bool = False
    silent: bool = False
    flooded: bool = False
    apart: bool = True


CASES = {
    "cut": Case(True, 15),
    "cut-orphaned": Case(False, 15),
    "silent": Case(True, 60, silent=True),
    "silent-orphaned": Case(False, 60, silent=True),
    "overloaded": Case(False, None, flooded=True),
    # At any port's change ovs-vswitchd looks at every port of every bridge, here of all 16.
    "shared-cut": Case(True, None, apart=False),
    "shared-cut-orphaned": Case(False, None, apart=False),
    # Fast BFD on all 28 links takes most of the shared switches' thread, and the controller's changes can
    # then keep that thread from BFD for long enough to end other sessions.
    "fast-cut": Case(True, 15, fast_everywhere=True),
    "fast-cut-orphaned": Case(False, 15, fast_everywhere=True),
    "fast-silent": Case(True, 60, fast_everywhere=True, silent=True),
    "fast-silent-orphaned": Case(False, 60, fast_everywhere=True, silent=True),
}


def one_round(case: Case) -> float | None:
    """Print one failure, and return its median outage beyond the baseline, in ms. None if inconclusive."""
    detection_s = 3 * FAST_BFD_S if case.silent else None
    network = load_network("ba:16,2").scaled(4e-5)
    index = failover.link_with_backups(make_plan(network))
    options = LabOptions(
        bfd_interval_s=FAST_BFD_S if case.fast_everywhere else None,
        apart=(network.links[index].a, network.links[index].b) if case.apart else (),
    )
    with cores_awake(), open_lab(network, options) as lab:
        time.sleep(3)  # A controller that has been running for a while has its failovers prepared.
        try:
            lab.wait_for_links(STEADY_S)
        except MachineError:
            print("  inconclusive: this machine stalls too often for BFD to keep its links")
            return None
        if case.silent:
            lab.set_bfd_interval(index, FAST_BFD_S)
        if case.controlled:
            moved = failover.fail_over(lab, index, 3, None, RESOLUTION_S, detection_s)
            failure, (verdict, reason) = moved.failure, moved.finding
        else:
            failure = orphan.fail_orphaned(lab, index, 3, None, RESOLUTION_S, detection_s, case.flooded)
            verdict, reason = orphan.judge(failure)
    print(f"  {verdict}: {reason}")
    if verdict == "fail":
        raise SystemExit(1)
    if verdict != "pass":
        return None
    if case.flooded:
        others = (link.outlet for link in failure.evidence.plan.links if link.link not in (None, index))
        dropped = sum(failure.evidence.measurement.links[outlet].best_effort.dropped for outlet in others)
        print(f"    the detour dropped {dropped:,} frames")
        return 0.0 if dropped else None
    outages_ms, baselines_ms, last_lost_s = [], [], failure.at_s
    for _, outcome in failure.crossing():
        outage_s = failure.delivered_again_s(outcome)
        outages_ms.append(float("inf") if outage_s is None else 1000 * outage_s)
        baselines_ms.append(500 * outcome.stream.interval_s)
        for number, sent_s in enumerate(outcome.departures_s):
            if outcome.arrivals_s[number] == LOST and number not in outcome.demoted_s:
                last_lost_s = max(last_lost_s, sent_s)
    if case.silent and last_lost_s == failure.at_s:
        print("    no frame was lost, so BFD had given the link up beforehand")
        return None
    outage_ms, baseline_ms = statistics.median(outages_ms), statistics.median(baselines_ms)
    beyond_ms = statistics.median(map(float.__sub__, outages_ms, baselines_ms))
    print(
        f"    {len(outages_ms)} paths: median {outage_ms:.0f} ms, {outage_ms / baseline_ms:.1f} times the "
        f"baseline of {baseline_ms:.0f} ms; {beyond_ms:.0f} ms beyond their own baselines; "
        f"the last frame lost was sent after {1000 * (last_lost_s - failure.at_s):.0f} ms"
    )
    return beyond_ms


def busy_and_stolen_ticks() -> tuple[int, int]:
    """The time that this machine's cores have wanted to run, and the part of it that its host withheld."""
    user, nice, system, _, _, irq, softirq, stolen = map(int, Path("/proc/stat").read_text().split()[1:9])
    return user + nice + system + irq + softirq + stolen, stolen


def main() -> None:
    rounds, missed = int(sys.argv[1]) if sys.argv[1:] else ROUNDS, []
    for name in sys.argv[2:] or CASES:
        case = CASES[name]
        print(f"{name}:", flush=True)
        before = busy_and_stolen_ticks()
        results_ms = [ms for _ in range(rounds) if (ms := one_round(case)) is not None]
        busy, stolen = map(int.__sub__, busy_and_stolen_ticks(), before)
        print(f"  the host withheld {stolen / busy:.0%} of the CPU time")
        print(
            f"  {len(results_ms)} of {rounds} rounds were conclusive; in those the other paths lost nothing"
        )
        if not results_ms:
            missed.append(name)
        elif not case.flooded:
            median_ms = statistics.median(results_ms)
            target = f"; the target is {case.target_ms} ms" if case.target_ms else ""
            print(f"  their median is {median_ms:.1f} ms beyond the baseline{target}")
            if case.target_ms and median_ms > case.target_ms:
                missed.append(name)
    if missed:
        raise SystemExit(f"missed: {', '.join(missed)}")


if __name__ == "__main__":
    main()
