"""How good a plan is, and when one plan is better than another."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any, Literal

import numpy as np

from ..contract_states import ContractState, metered_bps
from ..judgement import judge_contracts
from ..placement.backups import distinct_failures
from ..plan import Plan
from ..table.path_table import PathTable
from ..units import Rate

Pair = tuple[str, str]
Demands = Mapping[Pair, Rate]
Objective = Literal["smallest", "total"]

# A gain below this is not worth replacing a user's policies for.
_WORTHWHILE = 1.001
# The failures of this many paths take well under a second in a network of a thousand switches.
_SAMPLED_PATHS = 16


@dataclass(frozen=True, slots=True)
class Score:
    """A plan in figures. The rates are over the pairs that have a path, each with the sum of its paths.

    A demand is met when its pair's meters add up to it. `served` is the mean share of a demand that they
    give, counting no demand as more than met.

    Lanes are in none of the figures. A protected contract counts with the least that a failure leaves it, if
    that is too little.

    `after_failure_bps` is the smallest allocation after the worst single failure, that of the link with the
    index `worst_link`, among the pairs that still have a path. Without `every_failure` only the longest paths
    were tried, and it may be lower. `cutting_links` are those of the links tried whose failure leaves a pair
    no path. `with_failures` fills in these four.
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
    after_failure_bps: float | None = None
    worst_link: int | None = None
    every_failure: bool = False
    cutting_links: tuple[int, ...] = ()
    contracts: tuple[ContractState, ...] = ()

    @property
    def met(self) -> int:
        """The number of demands that are met."""
        return len(self.met_pairs)

    @property
    def kept_contracts(self) -> dict[Pair, Rate]:
        """The contracts that hold, as they may where a larger demand for the same pair is not met."""
        kept = (state.contract for state in self.contracts if state.holds and not state.contract.dedicated)
        return {(contract.src, contract.dst): contract.rate_bps for contract in kept}

    def improves_on(
        self, old: "Score", objective: Objective = "smallest", survive: float | None = None
    ) -> bool:
        """Whether this is better than `old` in some way, and worse in none of those that count.

        Contracts and demands come first: each that was met must stay met, and `served` must not fall. Where
        they fare the same, neither the smallest allocation, the median nor the geometric mean may fall, and
        no more pairs may be left without a meter. The total counts as well where it is the `objective`.
        With `survive`, those figures give way to the smallest allocation of which that share outlasts a
        failure.
        """
        if old.kept_contracts.keys() - self.kept_contracts.keys():
            return False
        if not self.met_pairs >= old.met_pairs or self.served < old.served:
            return False
        if self.met > old.met or self.served > old.served * _WORTHWHILE:
            return True
        if survive:
            new_bps, old_bps = (
                min(s.smallest_bps, (s.after_failure_bps or 0) / survive) for s in (self, old)
            )
            return new_bps > old_bps * _WORTHWHILE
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

    def with_failures(self, every: bool) -> "Score":
        """These figures with those of the worst failure: out of `every` one, or of a sample."""
        table, least_bps, worst, cutting = _scored(self.plan), self.smallest_bps, None, []
        if not every:
            longest = np.argsort(table.lengths.astype(np.int16), kind="stable")[-_SAMPLED_PATHS:]
            table = table.take(np.flatnonzero(np.isin(table.pairs, table.pairs_of(longest))))
        for link, part, moved in distinct_failures(
            table, compiled=table.fabric.is_large(table.network.paths.k)
        ):
            if moved.cut_off:
                cutting.append(link)
            after = moved.applied_to(part)
            if (rate_bps := after.by_pair(after.allocation_bps).min(initial=np.inf)) < least_bps:
                least_bps, worst = float(rate_bps), link
        return replace(
            self,
            after_failure_bps=least_bps,
            worst_link=worst,
            every_failure=every,
            cutting_links=tuple(cutting),
        )

    def to_json(self) -> dict[str, Any]:
        """The figures, as `gmanet fit --json` has them."""
        return {
            "smallest_bps": self.smallest_bps,
            "after_failure_bps": self.after_failure_bps,
            "median_bps": self.median_bps,
            "geometric_mean_bps": self.geometric_mean_bps,
            "total_bps": self.total_bps,
            "unmetered_pairs": self.unmetered_pairs,
            "demands_met": self.met,
            "served": self.served,
        }


def score(plan: Plan, demands: Demands) -> Score:
    """The figures of a plan that has at least one path."""
    table, contracts = _scored(plan), judge_contracts(plan).planned
    rates, meters_kbps = np.sort(table.by_pair(table.allocation_bps)), table.by_pair(table.meter_kbps)
    metered = dict(zip(demands, metered_bps(plan.table, list(demands)), strict=True))
    for state in (each for each in contracts if not each.contract.dedicated):
        if (
            (pair := (state.contract.src, state.contract.dst)) in metered
            and state.worst
            and not state.survives
        ):
            metered[pair] = state.worst.bps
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
        contracts=contracts,
    )


def _scored(plan: Plan) -> PathTable:
    return plan.table.by_policy() or plan.table
