"""Policies that meet demands, found by reweighting: a demand that falls short weighs more in the next round.

This is a search, not a proof: a demand that it leaves unmet may still be feasible.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from ..formulas import gma
from ..model import Hop, Network, outlets
from ..paths import Route, select_paths
from ..plan import Plan
from .score import Demands, Pair
from .to_paths import fit_to_routes

_Routes = Mapping[Pair, Sequence[Route]]

ROUNDS = 150
# Aim a little above each demand, or the weights would only ever approach it from below.
_MARGIN = 1.01
# The most that a demand may weigh, as a multiple of all the plan's paths together.
_GIVEN_UP, _WANTED, _KEPT = 1, 10**3, 10**5
_SPARE_ROUTES = 6


def fit_to_demands(
    plan: Plan, demands: Demands, keep: Collection[Pair], reserve: float, advance: Callable[[], object]
) -> Iterator[Network]:
    """Fitted networks for the caller to judge: on the plan's routes, then on routes spread over equal paths.

    The demands in `keep` come before all others. `advance` is called for each of up to 2 * `ROUNDS` rounds.
    """
    routes: dict[Pair, list[Route]] = {}
    for path in plan.paths:
        if (path.src, path.dst) in demands:
            routes.setdefault((path.src, path.dst), []).append(path.hops)
    yield _search(plan, demands, routes, keep, reserve, advance)
    if (spread := _spread(plan.network, demands, routes)) != routes:
        yield _search(plan, demands, spread, keep, reserve, advance)


@dataclass(slots=True)
class _Weight:
    """How much a demand's routes count, where every path of the plan counts 1."""

    most: float
    value: float = 1.0
    error: float = 0.0
    gain: float = 0.7

    def adjust(self, served: float) -> None:
        """Move against the error: faster while it keeps its sign, and slower after an overshoot."""
        error = math.log(_MARGIN / max(served, 1e-9))
        self.gain = min(20, self.gain * 1.15) if error * self.error > 0 else max(0.3, self.gain / 2)
        self.error = error
        self.value = max(0.01, min(self.most, self.value * math.exp(max(-1, min(1, self.gain * error)))))


def _search(
    plan: Plan,
    demands: Demands,
    routes: _Routes,
    keep: Collection[Pair],
    reserve: float,
    advance: Callable[[], object],
) -> Network:
    """The first network that meets every demand, or else the best of all rounds."""
    background = Counter(hop for path in plan.paths for hop in path.hops)
    weights = {pair: _Weight(len(plan.paths) * (_KEPT if pair in keep else _WANTED)) for pair in routes}
    open_demands = [pair for pair in routes if pair not in keep]
    best, best_rank = plan.network, (-1, 0, 0.0)
    for done in range(ROUNDS):
        counts: dict[Hop, float] = dict(background)
        for pair, own in routes.items():
            for hop in (hop for route in own for hop in route):
                counts[hop] = counts.get(hop, 0) + weights[pair].value
        network = fit_to_routes(plan.network, ((hop,) for hop in counts), counts.values(), reserve=reserve)
        served = _served(network, demands, routes)
        met = [pair for pair, share in served.items() if share >= 1]
        rank = sum(pair in keep for pair in met), len(met), sum(min(1, share) for share in served.values())
        if rank > best_rank:
            best, best_rank = network, rank
        if len(met) == len(routes):
            break
        if done >= ROUNDS // 3 and done % 5 == 0:
            # Give up on the costliest few, in favour of those within reach.
            short = [pair for pair in open_demands if served[pair] < 1]
            short.sort(key=lambda pair: -weights[pair].value / max(served[pair], 1e-9))
            for pair in short[: math.ceil(len(short) / 10)]:
                weights[pair].most = len(plan.paths) * _GIVEN_UP
                open_demands.remove(pair)
        for pair, share in served.items():
            weights[pair].adjust(share)
        advance()
    return best


def _served(network: Network, demands: Demands, routes: _Routes) -> dict[Pair, float]:
    """Each pair's allocation over its demand, with the demand rounded up to what meters can express."""
    terms, served = cache(network.terms), {}
    for pair, own in routes.items():
        rates = [gma([terms(hop) for hop in route]) for route in own]
        lost_to_rounding = sum(rate % 1000 for rate in rates[1:])
        served[pair] = (sum(rates) - lost_to_rounding) / (math.ceil(demands[pair] / 1000) * 1000)
    return served


def _spread(network: Network, demands: Demands, routes: _Routes) -> dict[Pair, list[Route]]:
    """Largest demand first, swap each route for the equally long one whose fullest link is emptiest.

    Path selection prefers the larger allocation among equally long routes, so it will follow the policies.
    """
    choices = {
        (src, dst): found
        for src, dst, found in select_paths(network, routes, network.paths.k + _SPARE_ROUTES)
    }
    load: dict[tuple[str, int], float] = {}
    spread = {}
    for pair in sorted(routes, key=lambda pair: -demands[pair]):
        rate = float(demands[pair] / len(routes[pair]))

        def fullness(route: Route, rate: float = rate) -> list[float]:
            ports = outlets(route)
            return sorted(
                ((load.get(p, 0) + rate) / network.interface(*p).out_bps for p in ports), reverse=True
            )

        spread[pair] = sorted(choices[pair], key=lambda r: (len(r), fullness(r)))[: len(routes[pair])]
        for route in spread[pair]:
            for switch, _, port in route:
                load[switch, port] = load.get((switch, port), 0) + rate
    return spread
