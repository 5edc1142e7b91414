"""What `verify` measured, and what it concludes."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

from ..allocation import Plan, PlannedPath

Verdict = Literal["pass", "fail", "inconclusive"]


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    """A failure outweighs a doubt, and a doubt a pass. Nothing measured is no pass."""
    found = set(verdicts)
    return "fail" if "fail" in found else "pass" if found == {"pass"} else "inconclusive"


@dataclass(frozen=True, slots=True)
class PathResult:
    """One guaranteed path in one scenario. `sent` and `received` count frames.

    An `affected` path is one that the scenario itself cut or changed.
    """

    path: PlannedPath
    compliant: bool
    sent: int
    received: int
    offered_bps: float
    delivered_bps: float
    longest_gap_s: float = 0.0
    affected: bool = False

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
        }


@dataclass(frozen=True, slots=True)
class LinkResult:
    """One direction of a link in one scenario. `source` and `port` are as in the plan's `LinkLoad`."""

    source: str
    port: int
    target: str
    capacity_bps: float
    utilization: float
    guaranteed_utilization: float
    guaranteed_drops: int
    best_effort_drops: int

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
        }


@dataclass(frozen=True, slots=True)
class ScenarioResult:
    """One scenario. `reason` says in a sentence why the verdict is what it is.

    `stall_s` is the longest that the emulator fell behind.
    """

    name: str
    verdict: Verdict
    reason: str
    metered: bool
    duration_s: float
    paths: tuple[PathResult, ...]
    links: tuple[LinkResult, ...]
    stall_s: float = 0.0

    @property
    def lost(self) -> int:
        """Frames of compliant, unaffected paths that did not arrive."""
        return sum(r.sent - r.received for r in self.paths if r.compliant and not r.affected)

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
    """A whole run. `plan` is that of the network as emulated, so at `scale`."""

    plan: Plan
    scale: float
    scenarios: tuple[ScenarioResult, ...]

    @property
    def verdict(self) -> Verdict:
        """The worst verdict of any scenario."""
        return worst(scenario.verdict for scenario in self.scenarios)

    @property
    def unmetered(self) -> tuple[PlannedPath, ...]:
        """The paths below 1 kbps at this scale. They were not tested."""
        return tuple(path for path in self.plan.paths if not path.meter_kbps)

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
            metered = len(self.plan.paths) - len(self.unmetered)
            pathless = f"; {len(self.plan.unreachable):,} pairs have no path" if self.plan.unreachable else ""
            return (
                f"pass: {names} passed, with {metered:,} of {len(self.plan.paths):,} paths metered{pathless}."
            )
        causes = (f"{s.name}: {s.reason}" for s in self.scenarios if s.verdict == self.verdict)
        return f"{self.verdict}: {'; '.join(causes)}."

    def to_json(self) -> dict[str, Any]:
        """What `gmanet verify --json` prints."""
        return {
            "verdict": self.verdict,
            "summary": self.summary,
            "scale": self.scale,
            "metered_share": self.metered_share,
            "unmetered_share": self.unmetered_share,
            "unmetered_paths": [path.to_json() for path in self.unmetered],
            "no_guarantee": [{"src": src, "dst": dst} for src, dst in self.plan.unreachable],
            "scenarios": [scenario.to_json() for scenario in self.scenarios],
        }

    def _share(self, rate_bps: float) -> float:
        return rate_bps / sum(path.allocation_bps for path in self.plan.paths) if rate_bps else 0.0
