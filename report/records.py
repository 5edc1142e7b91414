"""Results as plain data: what the commands print with `--json`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..allocation import LinkLoad, Plan
from ..allocation.diff import KINDS, PlanDiff
from ..allocation.explain import Explanation, PairExplanation, Step

if TYPE_CHECKING:
    from ..allocation.fit import FitResult
    from ..allocation.fit.score import Score

Record = dict[str, Any]


def plan_record(plan: Plan) -> Record:
    """A plan. `links` join switches and `host_links` a host and its switch, with a row for each direction."""
    network = plan.network
    return {
        "switches": len(network.switches),
        "algorithm": plan.algorithm,
        "over_allocated": plan.over_allocated,
        "paths": [path.to_json() for path in plan.paths],
        "links": [_link(link) for link in plan.links if link.link is not None],
        "host_links": [_link(link) for link in plan.links if link.link is None],
        "over_allocated_entries": [
            {
                "switch": load.hop.switch,
                "from": network.interface(load.hop.switch, load.hop.in_port).name,
                "to": network.interface(load.hop.switch, load.hop.out_port).name,
                "limit_bps": load.limit_bps,
                "allocated_bps": load.allocated_bps,
            }
            for load in plan.over_allocated_pairs
        ],
        "no_guarantee": [{"src": src, "dst": dst} for src, dst in plan.unreachable],
    }


def explanation_record(pair: PairExplanation) -> Record:
    """The paths of a pair, hop by hop."""
    return {
        "src": pair.src,
        "dst": pair.dst,
        "no_guarantee": pair.caveat,
        "paths": [_explained_path(explanation) for explanation in pair.paths],
    }


def diff_record(diff: PlanDiff) -> Record:
    """The difference between two plans."""
    return {
        "counts": {**{kind: len(diff.of_kind(kind)) for kind in KINDS}, "unchanged": diff.unchanged},
        "pairs": [
            {
                "src": change.src,
                "dst": change.dst,
                "change": change.kind,
                "rerouted": change.rerouted,
                "old_bps": change.old_bps,
                "new_bps": change.new_bps,
                "old_paths": [path.to_json() for path in change.old],
                "new_paths": [path.to_json() for path in change.new],
            }
            for change in diff.changes
        ],
    }


def fit_record(result: FitResult) -> Record:
    """Before and after a fit, and the demands that are not met."""
    return {
        "improved": result.improved,
        "before": _score(result.before),
        "after": _score(result.after),
        "unmet": [
            {
                "src": unmet.src,
                "dst": unmet.dst,
                "demand_bps": unmet.demand_bps,
                "metered_bps": unmet.metered_bps,
                "no_guarantee": unmet.reason,
                "bottleneck": unmet.bottleneck and _entry(unmet.bottleneck),
                "link": unmet.link and {**_link(unmet.link), "demand_bps": unmet.link_demand_bps},
            }
            for unmet in result.unmet
        ],
    }


def _score(score: Score) -> Record:
    return {
        "smallest_bps": score.smallest_bps,
        "median_bps": score.median_bps,
        "geometric_mean_bps": score.geometric_mean_bps,
        "total_bps": score.total_bps,
        "unmetered_pairs": score.unmetered_pairs,
        "demands_met": score.met,
        "served": score.served,
    }


def _link(link: LinkLoad) -> Record:
    return {
        "from": link.source,
        "to": link.target,
        "port": link.port,
        "capacity_bps": link.capacity_bps,
        "allocated_bps": link.allocated_bps,
        "metered_bps": link.metered_bps,
        "buffer_bytes": link.buffer_bytes,
        "delay_s": link.delay_s,
    }


def _explained_path(explanation: Explanation) -> Record:
    advice = explanation.advice
    return {
        **explanation.path.to_json(),
        "hops": [
            {
                **_entry(step),
                "divergent_bps": step.terms.divergent,
                "convergent_bps": step.terms.convergent,
                "running_bps": step.running_bps,
                "limit_bps": step.limit_bps,
                "bottleneck": step.bottleneck,
            }
            for step in explanation.steps
        ],
        "bottleneck": _entry(explanation.bottleneck),
        "best_increase": advice
        and {
            **_entry(explanation.steps[advice.step]),
            "increase_bps": advice.increase_bps,
            "allocation_bps": advice.allocation_bps,
            "room_bps": advice.room_bps,
        },
    }


def _entry(step: Step) -> Record:
    return {
        "switch": step.hop.switch,
        "from": step.incoming,
        "to": step.outgoing,
        "pair_bps": step.terms.pair,
    }
