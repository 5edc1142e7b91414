"""Better policies for a network, never worse than the input, and how near they are to the best.

The proportional policy holds a share for every turn, whether or not a path takes it, and each such share
divides the paths that do exist. A fit moves those shares to where they raise the allocations most.
`attempts` finds the result, and `certificates` then bounds what its paths allow.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np

from ..bounds.buffers import failures_wanted
from ..contract_states import ContractState
from ..errors import InputError, quoted
from ..explain import Step, explain_path, why_no_guarantee, why_no_path
from ..model import Contract, Link, Network
from ..model.building.assembly import check_network
from ..model.frozen import as_pair, frozen_mapping
from ..model.network import as_valid, undrained
from ..model.records import link_label
from ..pairs import find_pair
from ..plan import LinkLoad, make_plan
from ..table.wiring import wiring_of
from ..units import Rate, is_between, is_finite
from ..yardsticks import OptimalFlow
from .attempts import Attempts, planned, routed_demands
from .certificates import Bound, bracket
from .optimiser import Tick
from .path_tree import PathTree, targets_of
from .protected_rows import protected_rates
from .score import Demands, Objective, Pair, Score, score
from .to_lanes import with_lanes_that_fit, with_lanes_that_hold
from .turns import RESERVE, Turns

# The work of a fit in which the first proposal wins, as a `Tick` counts it.
_USUAL_WORK = 4
# The optimal flow takes a second with 16,000 unknowns, and ten with 40,000.
_MOST_FLOWS = 25_000


@dataclass(frozen=True, slots=True)
class Unmet:
    """A demand that its meters do not reach.

    Either `reason` says why the pair has no guarantee at all, or `bottleneck` is that of its first path, and
    `link` the one on that path of which all demands together ask the largest share, `link_demand_bps`.
    A protected contract that only a `failure` breaks has that link, and `metered_bps` is what is left then.
    """

    src: str
    dst: str
    demand_bps: float
    metered_bps: int
    reason: str | None = None
    bottleneck: Step | None = None
    link: LinkLoad | None = None
    link_demand_bps: float = 0.0
    failure: Link | None = None


@dataclass(frozen=True, slots=True)
class DemandScale:
    """The factor by which all demands could be scaled at once, on the fitted network's paths.

    Some policies give `reached`, and none give more than `bound.factor`.
    """

    reached: float
    bound: Bound

    @property
    def impossible(self) -> bool:
        """Whether it is proven that the demands cannot all be met on these paths."""
        return self.bound.factor < 1

    def to_json(self) -> dict[str, Any]:
        """What `gmanet fit --json` has under `demand_scale`."""
        return {
            "reached": self.reached,
            "at_most": self.bound.factor,
            "impossible": self.impossible,
            "needs_reserve": self.bound.needs_reserve,
            "binding_links": [{"from": source, "to": target} for source, target in self.bound.links],
        }


@dataclass(frozen=True, slots=True)
class FitResult:
    """The fitted network is `after.plan.network`. `unmet` starts with the demand that is furthest off.

    On its paths, no policies make the smallest allocation larger than `smallest_bound.factor` bit/s. On any
    routes and by any scheme, it cannot exceed `optimal_bps`, which is None for a large network. `lanes` are
    contracts that would meet the `unmet` demands, if the links have room for all demands as lanes.
    """

    before: Score
    after: Score
    unmet: tuple[Unmet, ...]
    smallest_bound: Bound | None = None
    demand_scale: DemandScale | None = None
    optimal_bps: float | None = None
    survive: float | None = None
    lanes: tuple[Contract, ...] = ()

    @property
    def survives(self) -> bool:
        """False if less than the share `survive` of the smallest allocation outlasts the worst failure."""
        return (self.after.after_failure_bps or 0) >= (self.survive or 0) * self.after.smallest_bps * (
            1 - 1e-9
        )

    @property
    def broken_lanes(self) -> list[ContractState]:
        """Those that still miss their delay, or would not outlast a failure although they are protected."""
        return [state for state in self.after.contracts if state.contract.dedicated and not state.holds]

    @property
    def improved(self) -> bool:
        """False if nothing better was found, and the network is the input."""
        return self.after is not self.before

    def to_json(self) -> dict[str, Any]:
        """What `gmanet fit --json` prints."""
        return {
            "improved": self.improved,
            "before": self.before.to_json(),
            "after": self.after.to_json(),
            "smallest_at_most_bps": self.smallest_bound and self.smallest_bound.factor,
            "optimal_bps": self.optimal_bps,
            "every_failure": self.after.every_failure,
            "survives": self.survives if self.survive else None,
            "demand_scale": self.demand_scale and self.demand_scale.to_json(),
            "broken_lanes": [state.to_json() for state in self.broken_lanes],
            "unmet": [
                {
                    "src": unmet.src,
                    "dst": unmet.dst,
                    "demand_bps": unmet.demand_bps,
                    "metered_bps": unmet.metered_bps,
                    "no_guarantee": unmet.reason,
                    "bottleneck": unmet.bottleneck and unmet.bottleneck.entry_json(),
                    "link": unmet.link and {**unmet.link.to_json(), "demand_bps": unmet.link_demand_bps},
                    **({"failure": link_label(unmet.failure)} if unmet.failure else {}),
                    **({"fits_as_lane": True} if self.lanes and not unmet.reason else {}),
                }
                for unmet in self.unmet
            ],
        }


def fit(
    network: Network,
    demands: Demands | None = None,
    *,
    objective: Objective = "smallest",
    reserve: float = RESERVE,
    survive: float | None = None,
    keep_routes: bool = False,
    progress: Callable[[int, int], object] = lambda done, most: None,
) -> FitResult:
    """Fit the policies and routes to `demands`, (source, destination) to bit/s, and then to all pairs.

    The network's contracts count as demands. Its lanes are pinned, on other routes if they do not fit or do
    not hold as they are. What is drained is fitted as if it were not, and stays drained.

    `objective` says whether to raise the smallest allocation or the total. With `survive`, every pair keeps
    that share of the smallest allocation after any one link has failed. With `keep_routes`, the `paths`
    section stays as it is. The result is the input unless `Score.improves_on` holds. Forbidden turns,
    ceilings and pinned routes are kept, and the share `reserve` of each capacity is spread over all allowed
    turns. `progress` hears of each step, and of an estimate of their number.
    """
    if objective not in get_args(Objective):
        raise InputError(f"the objective is smallest or total, not {objective!r}")
    if survive is not None and not is_between(survive, 1e-9, 1):
        raise InputError(f"the share that survives a failure must be above 0 and at most 1, not {survive}")
    if survive and objective != "smallest":
        raise InputError(
            "the share that survives a failure is one of the smallest allocation, not of the total"
        )
    wanted = _checked(network, demands or {})
    tick = _ticker(progress)
    whole = with_lanes_that_fit(undrained(network), tick)
    whole = whole if keep_routes else with_lanes_that_hold(whole)
    result = _fit(whole, wanted, objective, reserve, survive, keep_routes, tick)
    if network.drains:
        before, after = (
            replace(each, plan=planned(_drained_again(each.plan.network, network), tick))
            for each in (result.before, result.after)
        )
        result = replace(result, before=before, after=after if result.improved else before)
    progress(1000, 1000)
    return result


def _fit(
    network: Network,
    wanted: Demands,
    objective: Objective,
    reserve: float,
    survive: float | None,
    keep_routes: bool,
    tick: Tick,
) -> FitResult:
    plan = planned(network, tick)
    if not plan.paths:
        raise InputError("no pair of hosts has a path, so there is nothing to fit the policies to")
    if plan.table.dedicated.all():
        before = score(plan, wanted).with_failures(True)
        return FitResult(before, before, _unmet(before, wanted))
    survive, every = survive and float(survive), bool(survive) or failures_wanted(plan.table)
    before, turns = score(plan, wanted).with_failures(every), Turns(network, reserve)
    attempts = Attempts(before, wanted, objective, survive, tick)
    after = attempts.best(turns, keep_routes)
    after = after if after.after_failure_bps is not None else after.with_failures(every)

    fitted = after.plan.network
    fabric, entries = wiring_of(fitted).fabric, turns.entries_of(fitted)
    tree = PathTree.select(turns, fabric, attempts.targets, tick)
    _, smallest_bound = bracket(tree, entries, np.ones(len(tree.pairs)), tick)
    scale = DemandScale(0.0, Bound(0.0, ())) if len(attempts.routed) < len(wanted) else None
    if wanted and not scale:
        tree = PathTree.select(turns, fabric, targets_of(fabric, wanted), tick)
        rates = np.array([float(wanted[pair]) for pair in tree.named_pairs()])
        scale = DemandScale(*bracket(tree, entries, rates, tick))
    flow = OptimalFlow(plan.table.by_policy())
    optimal_bps = flow.smallest_bps() if flow.size <= _MOST_FLOWS else None
    unmet = _unmet(after, wanted)
    lanes = _as_lanes(fitted, attempts.routed, unmet)
    return FitResult(before, after, unmet, smallest_bound, scale, optimal_bps, survive, lanes)


def _drained_again(fitted: Network, network: Network) -> Network:
    both = zip(fitted.switches, network.switches, strict=True)
    switches = tuple(replace(switch, drained=given.drained) for switch, given in both)
    return as_valid(replace(fitted, switches=switches, links=network.links))


def _as_lanes(network: Network, demands: Demands, unmet: Sequence[Unmet]) -> tuple[Contract, ...]:
    """The unmet demands as lanes, if all demands would fit as lanes. Then only GMA is in their way."""
    if not unmet or network.borders:
        return ()
    protected, own = protected_rates(network), [lane.contract for lane in network.lanes]
    lanes = {pair: Contract(*pair, rate, pair in protected, dedicated=True) for pair, rate in demands.items()}
    try:
        with_lanes_that_fit(replace(network, paths=replace(network.paths, require=(*own, *lanes.values()))))
    except InputError:
        return ()
    return tuple(lanes[each.src, each.dst] for each in unmet if (each.src, each.dst) in lanes)


def _checked(network: Network, demands: Demands) -> dict[Pair, Rate]:
    checked: dict[Pair, Rate] = {}
    for cell, rate in frozen_mapping("the demands", demands).items():
        src, dst = as_pair("a demand's key", cell)
        what = f"the demand from {quoted(src)} to {quoted(dst)}"
        if not (is_finite(rate) and rate > 0):
            raise InputError(f"{what} must be a rate above 0, not {rate}")
        if (pair := find_pair(network, src, dst)) in checked:
            raise InputError(f"{what} is given twice")
        checked[pair] = rate
    check_network(network)
    for contract in (each for each in network.paths.require if not each.is_beside):
        pair = contract.src, contract.dst
        checked[pair] = max(contract.rate_bps, checked.get(pair, 0))
        if contract.dedicated and checked.pop(pair) > contract.rate_bps:
            raise InputError(
                f"the demand from {quoted(contract.src)} to {quoted(contract.dst)} is above the rate of the "
                "pair's lane: raise the lane instead"
            )
    return checked


def _ticker(progress: Callable[[int, int], object]) -> Tick:
    """Counts in thousandths: evenly over the usual work, and ever slower where a fit takes more."""
    done = 0.0

    def tick(work: float) -> None:
        nonlocal done
        done += work / _USUAL_WORK
        progress(int(900 * done if done < 1 else 999 - 99 / done), 1000)

    return tick


def _unmet(result: Score, demands: Demands) -> tuple[Unmet, ...]:
    plan = result.plan
    missed = [pair for pair in demands if pair not in result.met_pairs]
    if not missed:
        return ()
    paths = defaultdict(list)
    for path in make_plan(plan.network, pairs=routed_demands(result, demands)).table.by_policy().planned():
        paths[path.src, path.dst].append(path)
    # A demand loads its pair's paths in proportion to their allocations.
    asked: dict[tuple[str, int], float] = defaultdict(float)
    for pair, rate in demands.items():
        total = sum(path.allocation_bps for path in paths[pair]) or 1
        for path in paths[pair]:
            for end in path.outlets:
                asked[end] += rate * path.allocation_bps / total
    links = {link.outlet: link for link in plan.links}
    failures = {
        (state.contract.src, state.contract.dst): state.worst.link
        for state in result.contracts
        if state.worst and state.has_its_rate and not (state.survives or state.contract.dedicated)
    }
    unmet = []
    for pair in sorted(missed, key=lambda pair: result.metered_bps[pair] / demands[pair]):
        demand = Unmet(*pair, float(demands[pair]), result.metered_bps[pair], failure=failures.get(pair))
        if not paths[pair]:
            reason = why_no_guarantee(plan.network, *pair) or why_no_path(plan.network, *pair)
            unmet.append(replace(demand, reason=reason))
            continue
        end = max(paths[pair][0].outlets, key=lambda end: asked[end] / links[end].capacity_bps)
        bottleneck = explain_path(plan.network, paths[pair][0]).bottleneck
        unmet.append(replace(demand, bottleneck=bottleneck, link=links[end], link_demand_bps=asked[end]))
    return tuple(unmet)
