"""What the commands print with `--json`, as functions. Each record's own `to_json` defines its form."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..allocation import Plan
    from ..allocation.diff import PlanDiff
    from ..allocation.explain import PairExplanation
    from ..allocation.fit import FitResult

Record = dict[str, Any]


def plan_record(plan: Plan) -> Record:
    """A plan."""
    return plan.to_json()


def explanation_record(pair: PairExplanation) -> Record:
    """The paths of a pair, hop by hop."""
    return pair.to_json()


def diff_record(diff: PlanDiff) -> Record:
    """The difference between two plans."""
    return diff.to_json()


def fit_record(result: FitResult) -> Record:
    """Before and after a fit, and the demands that are not met."""
    return result.to_json()
