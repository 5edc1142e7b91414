"""What `verify` measured, and what it concludes."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

from ..allocation import Plan, PlannedPath

Verdict = Literal["pass", "fail", "inconclusive"]

LEAST_TESTED_SHARE = 0.5

Slot = tuple[str, str, int]


def slot(path: PlannedPath) -> Slot:
    """What a path is known by while its route or meter changes."""
    return path.src, path.dst, path.rank


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    """A failure outweighs a doubt, and a doubt a pass. Nothing measured is no pass."""
    found = set(verdicts)
    return "fail" if "fail" in found else "pass" if found == {"pass"} else "inconclusive"


@dataclass(frozen=True, slots=True)
class PathResult:
    """One guaranteed path in one scenario. `sent` and `received` count frames.

    An `affected` path is one that the scenario itself cut or changed. `longest_delay_s` is that of its
    slowest frame. A scenario with several rounds has a result for each `round`, counted from 0, and a path
    that was tested in a further pass has the `scale` of that pass.
    """

    path: PlannedPath
    compliant: bool
    sent: int
    received: int
    offered_bps: float
    delivered_bps: float
    longest_gap_s: float = 0.0
    affected: bool = False
    longest_delay_s: float | None = None
    delay_bound_s: float | None = None
    round: int = 0
    scale: float | None = None

    def to_json(self) -> dict[str, Any]:
        """The planned path's own JSON, with what was measured on it."""
        return {
            **self.path.to_json(),
            "compliant": self.compliant,
            "affected": self.affected,
            "sent": self.sent,
            "received": self.received,
            "offered_bps": self.offered_bps,
            "delivered_bps": self.delivered_bps,
            "longest_gap_s": self.longest_gap_s,
            "longest_delay_s": self.longest_delay_s,
            "delay_bound_s": self.delay_bound_s,
            "round": self.round,
            "scale": self.scale,
        }


@dataclass(frozen=True, slots=True)
class LinkResult:
    """One direction of a link in one scenario. `source` and `port` are as in the plan's `LinkLoad`.

    `guaranteed_load` is the guaranteed traffic over what the link carries in the scenario's time. Unlike the
    utilizations it can exceed 1, as the queue goes on draining afterwards.
    """

    source: str
    port: int
    target: str
    capacity_bps: float
    utilization: float
    guaranteed_utilization: float
    guaranteed_drops: int
    best_effort_drops: int
    guaranteed_load: float = 0.0

    def merged(self, later: LinkResult) -> LinkResult:
        """The link over two rounds: as busy as in the busier, with the drops of both."""
        return replace(
            self,
            utilization=max(self.utilization, later.utilization),
            guaranteed_utilization=max(self.guaranteed_utilization, later.guaranteed_utilization),
            guaranteed_drops=self.guaranteed_drops + later.guaranteed_drops,
            best_effort_drops=self.best_effort_drops + later.best_effort_drops,
            guaranteed_load=max(self.guaranteed_load, later.guaranteed_load),
        )

    def to_json(self) -> dict[str, Any]:
        """The link as `gmanet verify --json` has it."""
        return {
            "from": self.source,
            "to": self.target,
            "port": self.port,
            "capacity_bps": self.capacity_bps,
            "utilization": self.utilization,
            "guaranteed_utilization": self.guaranteed_utilization,
            "guaranteed_drops": self.guaranteed_drops,
            "best_effort_drops": self.best_effort_drops,
            "guaranteed_load": self.guaranteed_load,
        }


@dataclass(frozen=True, slots=True)
class ScenarioResult:
    """One scenario. `reason` says in a sentence why the verdict is what it is.

    `stall_s` is the longest that the emulator fell behind. `covered` has the kinds of guaranteed traffic
    that arrived.
    """

    name: str
    verdict: Verdict
    reason: str
    metered: bool
    duration_s: float
    paths: tuple[PathResult, ...]
    links: tuple[LinkResult, ...]
    stall_s: float = 0.0
    covered: frozenset[str] = frozenset()

    @property
    def lost(self) -> int:
        """Frames of compliant, unaffected paths that did not arrive."""
        return sum(r.sent - r.received for r in self.paths if r.compliant and not r.affected)

    @property
    def rounds(self) -> int:
        """The number of rounds, those of further passes included."""
        return max((result.round + 1 for result in self.paths), default=0)

    @property
    def delay_share(self) -> float | None:
        """The largest part of its path's delay bound that a frame took, if any was judged."""
        judged = (r for r in self.paths if not r.affected and self.metered)
        return max(
            (r.longest_delay_s / r.delay_bound_s for r in judged if r.longest_delay_s and r.delay_bound_s),
            default=None,
        )

    def merged(self, later: ScenarioResult) -> ScenarioResult:
        """This result with that of more rounds. The worse verdict stands, with every reason for it."""
        verdict = worst([self.verdict, later.verdict])
        reasons = [result.reason for result in (self, later) if result.verdict == verdict]
        done = self.rounds
        links = {(link.source, link.port): link for link in later.links}
        return replace(
            self,
            verdict=verdict,
            reason="; then ".join(reasons),
            duration_s=self.duration_s + later.duration_s,
            paths=(*self.paths, *(replace(r, round=r.round + done) for r in later.paths)),
            links=tuple(k.merged(links[k.source, k.port]) if links else k for k in self.links),
            stall_s=max(self.stall_s, later.stall_s),
            covered=self.covered | later.covered,
        )

    def to_json(self) -> dict[str, Any]:
        """The scenario as `gmanet verify --json` has it."""
        return {
            "name": self.name,
            "verdict": self.verdict,
            "reason": self.reason,
            "metered": self.metered,
            "duration_s": self.duration_s,
            "stall_s": self.stall_s,
            "paths": [path.to_json() for path in self.paths],
            "links": [link.to_json() for link in self.links],
        }


@dataclass(frozen=True)
class Verification:
    """A whole run. `plan` is that of the network as emulated, so at `scale`.

    Paths too small for a meter at that scale are tested in further passes. `too_small` counts the paths that
    have no meter at the network's own capacities either, and so no guarantee to test. Of the other paths that
    were not tested, `untested_reason` says why, and `overlooked` counts those for which there is no reason.
    `kinds` are the kinds of guaranteed traffic that the network has, such as "IPv6" or "to TCP 5432".
    """

    plan: Plan
    scale: float
    scenarios: tuple[ScenarioResult, ...]
    too_small: int = 0
    overlooked: int = 0
    untested_reason: str = ""
    kinds: tuple[str, ...] = ()
    delays_left_out: bool = False
    """Whether the links have delays that this machine could not emulate."""

    @property
    def verdict(self) -> Verdict:
        """The worst verdict of any scenario. No pass leaves most paths untested, or any without a reason."""
        enough = self.tested_share >= LEAST_TESTED_SHARE and not self.overlooked
        coverage: Verdict = "pass" if enough else "inconclusive"
        return worst([worst(scenario.verdict for scenario in self.scenarios), coverage])

    @property
    def further_scales(self) -> tuple[float, ...]:
        """The scale of each further pass."""
        return tuple(sorted({r.scale for scenario in self.scenarios for r in scenario.paths if r.scale}))

    @cached_property
    def unmetered(self) -> tuple[PlannedPath, ...]:
        """The paths below 1 kbps at this scale that no further pass took up. They were not tested."""
        return tuple(p for p in self.plan.paths if not p.meter_kbps and slot(p) not in self.tested)

    @cached_property
    def tested(self) -> set[Slot]:
        """The paths that sent in some scenario."""
        return {slot(result.path) for scenario in self.scenarios for result in scenario.paths if result.sent}

    @property
    def tested_paths(self) -> int:
        """How many paths sent in some scenario."""
        return len(self.tested)

    @property
    def tested_share(self) -> float:
        """The part of the paths with a guarantee that was tested."""
        return self.tested_paths / max(1, self._guaranteed_paths)

    @property
    def coverage(self) -> str:
        """The share of paths tested, in words."""
        share = 100 * self.tested_paths // max(1, self._guaranteed_paths)
        return f"{self.tested_paths:,} of {self._guaranteed_paths:,} paths tested ({share}%)"

    @property
    def covered(self) -> tuple[str, ...]:
        """The `kinds` of which frames arrived with their guarantee."""
        return tuple(kind for kind in self.kinds if any(kind in each.covered for each in self.scenarios))

    @property
    def not_covered(self) -> tuple[str, ...]:
        """The other `kinds`."""
        return tuple(kind for kind in self.kinds if kind not in self.covered)

    @property
    def unmetered_share(self) -> float:
        """The part of all allocated bandwidth that belongs to `unmetered` paths."""
        return self._share(sum(path.allocation_bps for path in self.unmetered))

    @property
    def metered_share(self) -> float:
        """The part of all allocated bandwidth that the meters let through, after rounding down."""
        return self._share(sum(1000 * path.meter_kbps for path in self.plan.paths))

    @property
    def summary(self) -> str:
        """The verdict in a sentence."""
        if self.verdict == "pass":
            names = ", ".join(scenario.name for scenario in self.scenarios)
            small = f"; {self.too_small:,} more are too small for a meter" if self.too_small else ""
            pathless = f"; {len(self.plan.unreachable):,} pairs have no path" if self.plan.unreachable else ""
            others = f"; the others {self.untested_reason}" if self.untested_reason else ""
            delays = " The links' delays were left out." if self.delays_left_out else ""
            remarks = f"{self._variety}{delays}"
            return f"pass: {names} passed, with {self.coverage}{others}{small}{pathless}.{remarks}"
        causes: dict[str, list[str]] = {}
        for scenario in self.scenarios:
            if scenario.verdict == self.verdict:
                causes.setdefault(scenario.reason, []).append(scenario.name)
        text = "; ".join(f"{', '.join(names)}: {reason}" for reason, names in causes.items())
        cure = "include the scenario full and leave out --scale, so that small paths get a pass of their own"
        if self.overlooked:
            cure = f"{self.overlooked:,} paths that have a meter were left out for no known reason"
        return f"{self.verdict}: {text or f'only {self.coverage}; {cure}'}."

    def to_json(self) -> dict[str, Any]:
        """What `gmanet verify --json` prints."""
        return {
            "verdict": self.verdict,
            "summary": self.summary,
            "scale": self.scale,
            "further_scales": list(self.further_scales),
            "tested_paths": self.tested_paths,
            "tested_share": self.tested_share,
            "untested_reason": self.untested_reason or None,
            "covered": list(self.covered),
            "not_covered": list(self.not_covered),
            "delays_left_out": self.delays_left_out,
            "metered_share": self.metered_share,
            "unmetered_share": self.unmetered_share,
            "unmetered_paths": [path.to_json() for path in self.unmetered],
            "no_guarantee": [{"src": src, "dst": dst} for src, dst in self.plan.unreachable],
            "scenarios": [scenario.to_json() for scenario in self.scenarios],
        }

    @property
    def _variety(self) -> str:
        """A sentence on the kinds of traffic, where there is more than plain IPv4."""
        parts = (("Covered", self.covered), ("Not sent", self.not_covered)) if len(self.kinds) > 1 else ()
        return "".join(f" {title}: {', '.join(kinds)}." for title, kinds in parts if kinds)

    @property
    def _guaranteed_paths(self) -> int:
        # At a scale above 1, paths are tested that have no meter otherwise.
        return max(len(self.plan.paths) - self.too_small, self.tested_paths)

    def _share(self, rate_bps: float) -> float:
        return rate_bps / sum(path.allocation_bps for path in self.plan.paths) if rate_bps else 0.0
