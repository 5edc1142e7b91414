"""What each scenario sends, worked out from the plan alone.

A host that breaks the rules is not held back by its own link, so only the switches stand in its way.
"""

from __future__ import annotations

import random
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from ...allocation import LinkLoad, Plan, PlannedPath
from ...allocation.units import MAX_FRAME_BYTES
from ...devices.queues import best_effort_frames
from .forgery import disguises
from .streams import Stream

ROGUE_FACTOR = 5
_OVERLOADED_LINKS = 3
# An overloaded link is offered this share of its capacity too much, or what overflows its queue if more.
_EXCESS = 0.3
_LEAST_RATE_BPS = 1000

LinkKey = tuple[str, int]


@dataclass(frozen=True, slots=True)
class Flow:
    """Traffic along one path of the plan.

    A flow that is not `guaranteed` is best effort. One that is not `compliant` exceeds its meter. An
    `affected` one is on a path that the scenario changes or cuts.
    """

    path: PlannedPath
    rate_bps: float
    guaranteed: bool = True
    compliant: bool = True
    forging: bool = False
    affected: bool = False
    max_frame_bytes: int = MAX_FRAME_BYTES


@dataclass(frozen=True, slots=True)
class Load:
    """The flows of a scenario, and the links that they are meant to overload."""

    flows: tuple[Flow, ...]
    targets: tuple[LinkLoad, ...] = ()

    def streams(self, plan: Plan, duration_s: float) -> list[Stream]:
        """One stream for each flow. Rogues start together; the rest are spread out, always alike."""
        phases = random.Random(0)
        streams = []
        for flow in self.flows:
            path = flow.path
            dscp = path.dscp if flow.guaranteed else 0
            phase = phases.random() if flow.compliant else 0.0
            stream = Stream.at_rate(
                path.src, path.dst, dscp, flow.rate_bps, duration_s, phase, flow.max_frame_bytes
            )
            if flow.forging:
                stream = replace(stream, disguises=disguises(plan, path))
            streams.append(replace(stream, unshaped=not flow.compliant))
        return streams


def full(plan: Plan, duration_s: float) -> Load:
    """Every metered path at its full rate."""
    return Load(tuple(Flow(path, path.meter_kbps * 1000) for path in plan.paths if path.meter_kbps))


def rogue(plan: Plan, duration_s: float) -> Load:
    """Every second sending host at five times its rates. Every second one of those also forges headers."""
    flows = full(plan, duration_s).flows
    rogues = list(dict.fromkeys(flow.path.src for flow in flows))[::2]
    forging = {host: n % 2 == 0 for n, host in enumerate(rogues)}
    return Load(
        tuple(
            replace(
                flow,
                rate_bps=ROGUE_FACTOR * flow.rate_bps,
                compliant=False,
                forging=forging[flow.path.src],
            )
            if flow.path.src in forging
            else flow
            for flow in flows
        )
    )


def flood(plan: Plan, duration_s: float) -> Load:
    """`full`, plus best effort that overflows the busiest links. Best effort follows a pair's first path."""
    overload = _Overload(
        plan,
        [path for path in plan.paths if path.rank == 0],
        lambda link: best_effort_frames(link) * MAX_FRAME_BYTES * 8 / duration_s,
    )
    extra = (Flow(path, rate, guaranteed=False, compliant=False) for path, rate in overload.rates_bps.items())
    return Load((*full(plan, duration_s).flows, *extra), tuple(overload.targets))


def control(plan: Plan, duration_s: float) -> Load:
    """`full`, with some paths so far above their rates that, without meters, guaranteed queues overflow."""
    flows = full(plan, duration_s).flows
    overload = _Overload(plan, [flow.path for flow in flows], lambda link: link.buffer_bytes * 8 / duration_s)
    extra = overload.rates_bps
    return Load(
        tuple(
            replace(flow, rate_bps=flow.rate_bps + extra[flow.path], compliant=False)
            if flow.path in extra
            else flow
            for flow in flows
        ),
        tuple(overload.targets),
    )


def links_of(path: PlannedPath) -> list[LinkKey]:
    """The links that a path crosses, from its source's own on."""
    return [(path.src, 0), *((hop.switch, hop.out_port) for hop in path.hops)]


class _Overload:
    """Finds extra rates on `paths` that overflow the busiest links, and fit through the links before those.

    `fill_bps` gives the excess that would just fill a link's queue in the time available.
    """

    def __init__(
        self, plan: Plan, paths: Sequence[PlannedPath], fill_bps: Callable[[LinkLoad], float]
    ) -> None:
        self.rates_bps: dict[PlannedPath, float] = {}
        self.targets: list[LinkLoad] = []
        self._fill_bps = fill_bps
        self._spare: Mapping[LinkKey, float] = {
            (link.source, link.port): link.capacity_bps - link.metered_bps for link in plan.links
        }
        self._crossing: dict[LinkKey, list[PlannedPath]] = defaultdict(list)
        for path in sorted(paths, key=lambda path: len(path.hops)):
            for key in links_of(path):
                self._crossing[key].append(path)
        busiest = sorted(
            plan.links, key=lambda link: (link.link is None, -link.metered_bps / link.capacity_bps)
        )
        for link in busiest:
            if link.port and link.metered_bps and len(self.targets) < _OVERLOADED_LINKS:
                self._try(link)

    def _try(self, link: LinkLoad) -> None:
        target = link.source, link.port
        # A shaper lets a little more through at first, so aim at twice what would fill the queue.
        least = 2 * self._fill_bps(link) + 0.1 * link.capacity_bps
        wanted = max(_EXCESS * link.capacity_bps, 1.5 * least, _LEAST_RATE_BPS)
        spare = dict(self._spare)
        rates = {}
        for path in self._crossing[target]:
            links = links_of(path)
            rate = min([spare[target] + wanted, *(spare[key] for key in links[1 : links.index(target)])])
            if rate >= _LEAST_RATE_BPS:
                rates[path] = rate
                for key in links:
                    spare[key] -= rate
        if rates and -spare[target] >= least:
            self._spare = spare
            self.targets.append(link)
            for path, rate in rates.items():
                self.rates_bps[path] = self.rates_bps.get(path, 0) + rate
