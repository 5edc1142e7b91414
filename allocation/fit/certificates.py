"""Upper bounds on the factor by which all pairs' rates can be met at once, on fixed paths.

Both hold however far the optimiser has come; only their tightness depends on it.

The links' bound. GMA never overbooks a link, so the factor is at most a link's limit over the rates that
must cross it. It holds for any policies within the capacities and ceilings.

The dual bound also knows what GMA wastes, and holds for policies that keep the reserve. A minimum is at most
any weighted mean, and the optimiser ends with weights on the pairs and on each path's bottlenecks. That mean
of log allocations is concave, so it lies below its tangent, `slope @ log(entries)` plus a constant. Charge
a price for each row and column instead of limiting it: that can only raise the maximum, and leaves a problem
for each turn alone, whose best entry is its slope over its price. It needs one path for each pair.
"""

from dataclasses import dataclass

import numpy as np

from ..paths.choice import Floats
from .optimiser import Optimiser, Optimum, Tick, smallest
from .path_tree import PathTree

# Far above the rounding error of the sums below, so that a bound stays one.
_NOISE = 1e-9
# A link binds if it accounts for this share of the most costly one's price.
_BINDING = 0.2


@dataclass(frozen=True, slots=True)
class Bound:
    """No policies give every pair more than `factor` times its rate. `links` bind, as (from, to).

    With `needs_reserve`, that is known only of policies that keep the reserve.
    """

    factor: float
    links: tuple[tuple[str, str], ...]
    needs_reserve: bool = False


def bracket(tree: PathTree, entries: Floats, rates: Floats, tick: Tick) -> tuple[float, Bound]:
    """The largest factor that was reached on these paths, and the tighter bound. `entries` are in force."""
    optimiser, targets = Optimiser(tree, tick), np.log(rates)
    optimum = optimiser.maximise(smallest(targets), entries)
    reached = max((each - targets).min() for each in (optimum.allocations, tree.allocations_under(entries)))
    bounds = [links_bound(tree, rates)]
    # Policies that do not keep the reserve are no part of the dual's problem, and may exceed its bound.
    if (entries >= tree.turns.reserved()).all():
        bounds.append(dual_bound(optimiser, optimum, rates))
    return float(np.exp(reached)), min(bounds, key=lambda bound: bound.factor)


def links_bound(tree: PathTree, rates: Floats) -> Bound:
    """The bound from the link of which `rates` ask the largest share."""
    limits = np.concatenate([tree.turns.incoming, tree.turns.outgoing]) + 1.0
    asked = np.concatenate(tree.unavoidable(rates)) / limits
    return Bound(float((1 + _NOISE) / asked.max()), _links(tree, asked, 1 - _NOISE))


def dual_bound(optimiser: Optimiser, optimum: Optimum, rates: Floats) -> Bound:
    """The bound from an optimum of `smallest(log(rates))` without holds. Infinite with several paths."""
    tree, point, slopes = optimiser.tree, optimum.uncut, optimum.slopes
    if (tree.path_counts > 1).any():
        return Bound(np.inf, ())
    entries = np.exp(point)
    sums = np.maximum(optimiser.fixed + optimiser.sums(entries), 1e-300)
    by_line = np.concatenate([slopes.divergent, slopes.convergent])
    mean = slopes.entry @ point - by_line @ np.log(sums) - optimum.weights @ np.log(rates)
    tangent = slopes.entry - entries * sum((by_line / sums)[line] for line in optimiser.lines)
    prices = optimum.prices * (optimiser.sums(entries) > 0) / sums
    price = sum(prices[line] for line in optimiser.lines)
    # The limits were rounded down to whole bit/s, and other policies may use the fraction.
    best = np.clip(tangent / price, optimiser.least, optimiser.most + 1)
    gain = tangent @ (np.log(best) - point) - price @ best + prices @ (optimiser.limits + 1 - optimiser.fixed)
    return Bound(float(np.exp(min(700, mean + gain + _NOISE))), _links(tree, optimum.prices, _BINDING), True)


def _links(tree: PathTree, by_line: Floats, share: float) -> tuple[tuple[str, str], ...]:
    fabric, found = tree.turns.original, []
    lines = np.flatnonzero(by_line >= share * by_line.max())
    for line in lines[np.argsort(-by_line[lines], kind="stable")].tolist():
        is_column, port = divmod(line, len(fabric.owner))
        ends = fabric.interfaces[port].peer, fabric.switch_names[fabric.owner[port]]
        found.append((ends[1], ends[0]) if is_column else ends)
    return tuple(dict.fromkeys(found))
