"""What every scenario is."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ...allocation import Plan
from ..judging.evidence import Evidence, Finding
from ..lab import Lab
from ..traffic.workload import Workload


class NothingToTest(Exception):
    """The network has nothing that the scenario could measure. The text says why."""


@dataclass(frozen=True, slots=True)
class Scenario:
    """One way to put a network to the test.

    `workload` takes a plan and a duration, and is what the lab's scale must leave room for. `run` takes an
    open lab, the duration, and where to save captures. Without `metered`, the meters are taken out first.
    """

    name: str
    workload: Callable[[Plan, float], Workload]
    run: Callable[[Lab, float, Path | None], tuple[Evidence, Finding]]
    metered: bool = True


def steady(
    name: str,
    workload: Callable[[Plan, float], Workload],
    judge: Callable[[Evidence], Finding],
    metered: bool = True,
) -> Scenario:
    """A scenario that sends its workload and does nothing else meanwhile."""

    def run(lab: Lab, duration_s: float, pcap: Path | None) -> tuple[Evidence, Finding]:
        plan = lab.plan()
        sent = workload(plan, duration_s)
        evidence = Evidence(plan, sent, lab.measure(sent.streams(plan, duration_s), duration_s, pcap))
        return evidence, judge(evidence)

    return Scenario(name, workload, run, metered)
