"""How good a plan is, and when one plan is better than another."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import fmean, geometric_mean, median_low
from typing import Any

from ..plan import Plan
from ..units import Rate

Pair = tuple[str, str]
Demands = Mapping[Pair, Rate]

# A gain below this is not worth replacing a user's policies for.
_WORTHWHILE = 1.001


@dataclass(frozen=True, slots=True)
class Score:
    """A plan in figures. The rates are over the pairs that have a path, each with the sum of its paths.

    A demand is met when its pair's meters add up to it. `served` is the mean share of a demand that they
    give, counting no demand as more than met.
    """

    plan: Plan
    smallest_bps: float
    median_bps: float
    geometric_mean_bps: float
    total_bps: float
    unmetered_pairs: int
    metered_bps: Mapping[Pair, int]
    met_pairs: frozenset[Pair]
    served: float

    @property
    def met(self) -> int:
        """The number of demands that are met."""
        return len(self.met_pairs)

    @property
    def rank(self) -> tuple[int, float, float]:
        """Orders plans that each improve on the same input."""
        return self.met, self.served, self.geometric_mean_bps

    def improves_on(self, old: "Score") -> bool:
        """Whether this is better than `old` in some way, and worse in none of those that count.

        Demands come first: each that was met must stay met, and `served` must not fall. Where they fare the
        same, neither the smallest allocation, the median nor the geometric mean may fall, and no more pairs
        may be left without a meter.
        """
        if not self.met_pairs >= old.met_pairs or self.served < old.served:
            return False
        if self.met > old.met or self.served > old.served * _WORTHWHILE:
            return True
        figures = (
            (self.smallest_bps, old.smallest_bps),
            (self.median_bps, old.median_bps),
            (self.geometric_mean_bps, old.geometric_mean_bps),
        )
        return (
            self.unmetered_pairs <= old.unmetered_pairs
            and all(new >= before for new, before in figures)
            and any(new > before * _WORTHWHILE for new, before in figures)
        )

    def to_json(self) -> dict[str, Any]:
        """The figures, as `gmanet fit --json` has them."""
        return {
            "smallest_bps": self.smallest_bps,
            "median_bps": self.median_bps,
            "geometric_mean_bps": self.geometric_mean_bps,
            "total_bps": self.total_bps,
            "unmetered_pairs": self.unmetered_pairs,
            "demands_met": self.met,
            "served": self.served,
        }


def score(plan: Plan, demands: Demands) -> Score:
    """The figures of a plan that has at least one path."""
    allocated: dict[Pair, float] = {}
    metered: Counter[Pair] = Counter()
    for path in plan.paths:
        allocated[path.src, path.dst] = allocated.get((path.src, path.dst), 0) + path.allocation_bps
        metered[path.src, path.dst] += 1000 * path.meter_kbps
    rates = list(allocated.values())
    return Score(
        plan,
        min(rates),
        median_low(rates),
        geometric_mean(rates) if all(rates) else 0.0,
        sum(rates),
        sum(not rate for rate in metered.values()),
        {pair: metered[pair] for pair in demands},
        frozenset(pair for pair, rate in demands.items() if metered[pair] >= rate),
        fmean(min(1, metered[pair] / rate) for pair, rate in demands.items()) if demands else 1.0,
    )
