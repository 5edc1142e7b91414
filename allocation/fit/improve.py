"""Better policies for a network: try fitted ones, keep the best, and never return worse than the input.

The proportional policy holds a share for every turn, whether or not a path takes it, and each such share
divides the paths that do exist. A fit moves those shares to the turns in use. `to_paths` does that by
counting paths, and `to_demands` by raising the weight of each demand that falls short. Both only propose:
their results are ordinary matrices within the capacities, so GMA's guarantee does not depend on them.

Here each proposal is planned afresh, because new policies can change which paths are chosen, and is scored
on that plan. One that is better in some figure and worse in another is tried again part of the way from the
input, where the loss may be gone and some of the gain left.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import count
from typing import Any

from ..errors import InputError, quoted
from ..explain import Step, explain, explain_path
from ..model import Network
from ..model.frozen import as_pair, frozen_mapping
from ..model.network import as_valid
from ..model.policy import Explicit
from ..pairs import find_pair
from ..plan import LinkLoad, Plan, make_plan
from ..units import Rate, is_finite
from .score import Demands, Pair, Score, score
from .to_demands import ROUNDS, fit_to_demands
from .to_paths import RESERVE, fit_to_all_pairs, fit_to_routes

# Where a fit is worse in some figure, a part of the way towards it may not be.
_PARTIAL_STEPS = (0.75, 0.5, 0.25, 0.1)


@dataclass(frozen=True, slots=True)
class Unmet:
    """A demand that its meters do not reach.

    Either `reason` says why the pair has no guarantee at all, or `bottleneck` is that of its first path, and
    `link` the one on that path of which all demands together ask the largest share, `link_demand_bps`.
    """

    src: str
    dst: str
    demand_bps: float
    metered_bps: int
    reason: str | None = None
    bottleneck: Step | None = None
    link: LinkLoad | None = None
    link_demand_bps: float = 0.0


@dataclass(frozen=True, slots=True)
class FitResult:
    """The fitted network is `after.plan.network`. `unmet` starts with the demand that is furthest off."""

    before: Score
    after: Score
    unmet: tuple[Unmet, ...]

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
            "unmet": [
                {
                    "src": unmet.src,
                    "dst": unmet.dst,
                    "demand_bps": unmet.demand_bps,
                    "metered_bps": unmet.metered_bps,
                    "no_guarantee": unmet.reason,
                    "bottleneck": unmet.bottleneck and unmet.bottleneck.entry_json(),
                    "link": unmet.link and {**unmet.link.to_json(), "demand_bps": unmet.link_demand_bps},
                }
                for unmet in self.unmet
            ],
        }


def fit(
    network: Network,
    demands: Demands | None = None,
    *,
    reserve: float = RESERVE,
    progress: Callable[[int, int], object] = lambda done, most: None,
) -> FitResult:
    """Fit the policies to the guaranteed paths, or to `demands`: (source, destination) to bit/s.

    The result is the input unless `Score.improves_on` holds. Forbidden turns and ceilings are kept, and the
    share `reserve` of each capacity is spread over all allowed turns. `progress` hears of each round.
    """
    wanted = _checked(network, demands or {})
    plan = make_plan(network)
    if not plan.paths:
        raise InputError("no pair of hosts has a path, so there is nothing to fit the policies to")
    best = before = score(plan, wanted)

    rounds, most = count(1), 2 * (ROUNDS + 1 + len(_PARTIAL_STEPS)) if wanted else 1 + len(_PARTIAL_STEPS)

    def advance() -> None:
        progress(next(rounds), most)

    def improves(candidate: Network) -> bool:
        nonlocal best
        result = score(make_plan(candidate), wanted)
        advance()
        if better := result.improves_on(before):
            best = result if best is before or result.rank > best.rank else best
        return better

    for candidate in _candidates(plan, wanted, before, reserve, advance):
        if not improves(candidate) and best is before:
            any(improves(_part_way(network, candidate, step)) for step in _PARTIAL_STEPS)
        if wanted and best is not before and best.met == len(wanted):
            break
    return FitResult(before, best, _unmet(best, wanted))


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
    return checked


def _candidates(
    plan: Plan, demands: Demands, before: Score, reserve: float, advance: Callable[[], object]
) -> Iterator[Network]:
    network = plan.network
    if demands:
        yield from fit_to_demands(plan, demands, before.met_pairs, reserve, advance)
    elif network.paths.pairs is None:
        yield fit_to_all_pairs(network, reserve=reserve)
    else:
        yield fit_to_routes(network, (path.hops for path in plan.paths), reserve=reserve)


def _part_way(start: Network, end: Network, step: float) -> Network:
    """The weighted geometric mean of two networks' matrices, entry by entry.

    It keeps every zero, and no row or column sum exceeds the larger of the two. A route gets at least the
    same mean of its two allocations, because GMA is concave in the logarithms of the entries.
    """
    switches = []
    for switch in start.switches:
        old, new = start.matrix(switch.name), end.matrix(switch.name)
        names = [interface.name for interface in start.interfaces[switch.name]]
        means = {
            (a, b): old.entry(i, j) ** (1 - step) * new.entry(i, j) ** step * (1 - 1e-12)
            for i, a in enumerate(names)
            for j, b in enumerate(names)
        }
        entries: dict[Pair, Rate] = {
            cell: int(mean) or Fraction(mean) for cell, mean in means.items() if mean
        }
        switches.append(replace(switch, policy=Explicit(entries)))
    return as_valid(replace(start, switches=tuple(switches)), like=start)


def _unmet(result: Score, demands: Demands) -> tuple[Unmet, ...]:
    plan = result.plan
    missed = [pair for pair in demands if pair not in result.met_pairs]
    if not missed:
        return ()
    paths = defaultdict(list)
    for path in plan.paths:
        paths[path.src, path.dst].append(path)
    # A demand loads its pair's paths in proportion to their allocations.
    asked: dict[tuple[str, int], float] = defaultdict(float)
    for pair, rate in demands.items():
        total = sum(path.allocation_bps for path in paths[pair]) or 1
        for path in paths[pair]:
            for end in path.outlets:
                asked[end] += rate * path.allocation_bps / total
    links = {link.outlet: link for link in plan.links}
    unmet = []
    for pair in sorted(missed, key=lambda pair: result.metered_bps[pair] / demands[pair]):
        demand = Unmet(*pair, float(demands[pair]), result.metered_bps[pair])
        if not paths[pair]:
            unmet.append(replace(demand, reason=explain(plan.network, *pair).caveat))
            continue
        end = max(paths[pair][0].outlets, key=lambda end: asked[end] / links[end].capacity_bps)
        bottleneck = explain_path(plan.network, paths[pair][0]).bottleneck
        unmet.append(replace(demand, bottleneck=bottleneck, link=links[end], link_demand_bps=asked[end]))
    return tuple(unmet)
