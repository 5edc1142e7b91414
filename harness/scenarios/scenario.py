"""What every scenario is."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...allocation import InputError, Plan
from ..judging.evidence import Evidence, Finding
from ..lab import Lab
from ..traffic.workload import Workload, full_load

Round = tuple[Evidence, Finding]


class NothingToTest(Exception):
    """The network has nothing that the scenario could measure. The text says why."""


@dataclass(frozen=True, slots=True)
class Trial:
    """Where a scenario runs. `senders` is the lab's plan, or the part of it whose paths are to send."""

    lab: Lab
    senders: Plan
    duration_s: float
    pcap: Path | None = None

    def capture(self, number: int) -> Path | None:
        """Where to save what arrives in this round, counted from 0."""
        return Path(f"{self.pcap}.{number + 1}") if self.pcap and number else self.pcap


@dataclass(frozen=True, slots=True)
class Scenario:
    """One way to put a network to the test, in one round of traffic or several.

    `workloads` takes a plan and a duration, and is what the lab's scale must leave room for. Without
    `metered`, the meters are taken out first. One that is `per_path` tests each path on its own account, and
    so is run again for the paths that need a larger scale. A `lasting` one leaves the network broken.
    `domains` is true if it needs several, and false if it takes none.
    """

    name: str
    workloads: Callable[[Plan, float], Sequence[Workload]]
    run: Callable[[Trial], Iterable[Round]]
    metered: bool = True
    per_path: bool = False
    lasting: bool = False
    check_machine: Callable[[], object] = lambda: None
    """Raises `MachineError` if a program that only this scenario needs is missing."""
    domains: bool | None = None

    def check_domains(self, count: int) -> None:
        """Raise `InputError` unless the scenario can run with so many domains. 0 is a lab without any."""
        if self.domains and count < 2:
            raise InputError(f"the scenario {self.name} needs two domains or more: give --domains")
        if self.domains is False and count:
            raise InputError(f"the scenario {self.name} cannot run with domains")


def steady(
    name: str,
    workloads: Callable[[Plan, float], Sequence[Workload]],
    judge: Callable[[Evidence], Finding],
    *,
    metered: bool = True,
    per_path: bool = False,
) -> Scenario:
    """A scenario that sends each workload in turn, from full buckets, and does nothing else meanwhile."""

    def run(trial: Trial) -> Iterator[Round]:
        lab, plan = trial.lab, trial.lab.plan()
        for number, workload in enumerate(workloads(trial.senders, trial.duration_s)):
            duration_s = workload.duration_s or trial.duration_s
            lab.fill_buckets()
            measurement = lab.measure(workload.streams(plan, duration_s), duration_s, trial.capture(number))
            evidence = Evidence(plan, workload, measurement)
            yield evidence, judge(evidence)

    return Scenario(name, workloads, run, metered, per_path)


def disruptive(
    name: str, disrupt: Callable[[Lab, float, Path | None], Round], *, lasting: bool = False
) -> Scenario:
    """A scenario that disturbs the fully loaded network. `disrupt` takes the lab, duration and capture."""

    def run(trial: Trial) -> Iterator[Round]:
        trial.lab.fill_buckets()
        yield disrupt(trial.lab, trial.duration_s, trial.pcap)

    return Scenario(name, lambda plan, duration_s: [full_load(plan, duration_s)], run, lasting=lasting)
