"""How good a plan is, and when one plan is better than another."""

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import fmean
from typing import Any, Literal

import numpy as np

from ..plan import Plan
from ..table.contracts import contract_states, metered_bps
from ..units import Rate

Pair = tuple[str, str]
Demands = Mapping[Pair, Rate]
Objective = Literal["smallest", "total"]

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
    def kept_contracts(self) -> dict[Pair, Rate]:
        """The contracts that hold, as they may where a larger demand for the same pair is not met."""
        kept = (state.contract for state in contract_states(self.plan.table) if state.holds)
        return {(contract.src, contract.dst): contract.rate_bps for contract in kept}

    def improves_on(self, old: "Score", objective: Objective = "smallest") -> bool:
        """Whether this is better than `old` in some way, and worse in none of those that count.

        Contracts and demands come first: each that was met must stay met, and `served` must not fall. Where
        they fare the same, neither the smallest allocation, the median nor the geometric mean may fall, and
        no more pairs may be left without a meter. The total counts as well where it is the `objective`.
        """
        if old.kept_contracts.keys() - self.kept_contracts.keys():
            return False
        if not self.met_pairs >= old.met_pairs or self.served < old.served:
            return False
        if self.met > old.met or self.served > old.served * _WORTHWHILE:
            return True
        figures = [
            (self.smallest_bps, old.smallest_bps),
            (self.median_bps, old.median_bps),
            (self.geometric_mean_bps, old.geometric_mean_bps),
        ]
        if objective == "total":
            figures.append((self.total_bps, old.total_bps))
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
    table = plan.table
    _, of_path = np.unique(table.pairs, return_inverse=True)
    rates = np.sort(np.bincount(of_path, table.allocation_bps))
    meters_kbps = np.bincount(of_path, table.meter_kbps)
    metered = dict(zip(demands, metered_bps(table, list(demands)), strict=True))
    return Score(
        plan,
        float(rates[0]),
        float(rates[(len(rates) - 1) // 2]),
        float(np.exp(np.log(rates).mean())) if rates[0] else 0.0,
        float(rates.sum()),
        int((meters_kbps == 0).sum()),
        metered,
        frozenset(pair for pair, rate in demands.items() if metered[pair] >= rate),
        fmean(min(1, metered[pair] / rate) for pair, rate in demands.items()) if demands else 1.0,
    )
