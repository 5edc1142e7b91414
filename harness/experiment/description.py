"""An experiment as plain data. Rates are at the network's own capacities, and times count from its start."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ...allocation import Network
from ...topologies import dump_network
from ...version import __version__
from ..options import LabOptions, Scale


class Scheme(NamedTuple):
    """All schemes run gmanet's controller, and so have the same routes. Hosts pace only under `meters`."""

    title: str
    meters: bool
    queues: Literal["equal", "plain"]
    meaning: str


SCHEMES = {
    "gma": Scheme("GMA", True, "equal", "a meter for each path, a priority queue, and hosts that pace"),
    "priority": Scheme("Priority queue", False, "equal", "a strict priority queue, and no meters"),
    "best-effort": Scheme("Best effort", False, "plain", "one queue for all traffic, and no meters"),
}
KINDS = ("tcp", "udp", "ping")


@dataclass(frozen=True, slots=True)
class Flow:
    """Traffic of one of the `KINDS`. `dscp` is 0 unless it is marked, and only a marked flow is `paced`.

    `rate_bps` is for UDP, `congestion` for TCP and `every_s` for ping.
    """

    name: str
    kind: str
    src: str
    dst: str
    start_s: float
    stop_s: float
    dscp: int
    paced: bool
    rate_bps: float
    congestion: str
    every_s: float


@dataclass(frozen=True, slots=True)
class Event:
    """Something that happens at `at_s`, to `link`, with `network`, or as `command` on `node`."""

    at_s: float
    action: str
    label: str
    link: int = 0
    node: str = ""
    command: str = ""
    network: Network | None = field(default=None, repr=False)


@dataclass(frozen=True, slots=True)
class Settings:
    """What all runs have in common. `interval_s` is the time from one point of a series to the next."""

    duration_s: float
    interval_s: float
    scale: Scale
    buffer_s: float | None
    bfd_interval_s: float | None
    datapath: Literal["user", "kernel"]

    def lab_options(self, scheme: str) -> LabOptions:
        """The lab for one of the `SCHEMES`."""
        return LabOptions(
            self.datapath,
            SCHEMES[scheme].meters,
            bfd_interval_s=self.bfd_interval_s,
            queues=SCHEMES[scheme].queues,
            buffer_s=self.buffer_s,
        )


@dataclass(frozen=True, slots=True)
class Case:
    """The network that the file calls `name`, as drawn for one run, with the flows and events on it."""

    name: str
    run: int
    seed: int
    network: Network = field(repr=False)
    flows: tuple[Flow, ...]
    events: tuple[Event, ...]


@dataclass(frozen=True, slots=True)
class Point:
    """One run in the lab."""

    case: Case
    scheme: str
    settings: Settings

    @property
    def key(self) -> str:
        """A name for its files, which changes with all that its result depends on."""
        networks = self.case.network, *(event.network for event in self.case.events if event.network)
        inputs = repr((__version__, self, *map(dump_network, networks)))
        return f"{self.scheme}-{self.case.run}-{hashlib.sha256(inputs.encode()).hexdigest()[:12]}"


@dataclass(frozen=True, slots=True)
class Experiment:
    """A checked file. `files` has the SHA-256 of each file that was read, and `text` is its own."""

    name: str
    text: str
    files: Mapping[str, str]
    warnings: tuple[str, ...]
    settings: Settings
    schemes: tuple[str, ...]
    cases: tuple[Case, ...]

    def points(self) -> Iterator[Point]:
        """The schemes take turns, so that a change in the machine's speed favours none of them."""
        for case in sorted(self.cases, key=lambda case: case.run):
            yield from (Point(case, scheme, self.settings) for scheme in self.schemes)
