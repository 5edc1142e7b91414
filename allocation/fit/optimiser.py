"""The best matrix entries for fixed paths.

Why there is one best. A path's GMA allocation is the smallest of several products, each of entries over row
and column sums (`formulas.limits`). Take the logarithms of the entries as the unknowns. The logarithm of a
sum of entries is then convex, so that of each product is concave, and so is their minimum. The capacities
bound such sums from above, and the reserve bounds each unknown from below: both leave a convex set. So
raising the smallest allocation, or the geometric mean, is a geometric program, and has no local optimum to
get stuck in. That holds for one path per pair. A sum of allocations is not concave, so with several paths
for a pair, or with the total or the cover as the goal, the same method finds a local optimum.

How it is found. A general solver would need a constraint for every hop of every path. L-BFGS-B needs only
gradients, which `PathTree` gives in time linear in the paths, but it wants a smooth function and knows no
limits but the lower bounds. So:

- Each minimum is softened, by an amount of about 1 / sharpness in the logarithm.
- Each capacity, and each allocation that must be held, becomes a penalty that grows as
  exp(sharpness * excess), times a price. After a round, the price becomes the slope that the penalty has
  reached. That moves the excess to zero without infinite sharpness: the exponential method of multipliers.
- The first rounds are blunt and cover the distance. Each later one is sharper, and starts where the last
  one ended.
- A turn that carries a million paths curves the function a million times as much as one that carries one.
  Each round measures every unknown in a unit that evens this out.

A turn that no path takes only dilutes the others, so it stays at its reserve and is no unknown. What a round
leaves above a capacity is cut off at the end. Nothing here decides a guarantee: the entries are rounded down
to whole bit/s by `Turns`, and planned like any others.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize
from threadpoolctl import threadpool_limits

from ..paths.choice import Floats
from .path_tree import PathTree, Slopes

# From the pairs' log allocations and the sharpness, to the value to be raised and its gradient, a new array.
Goal = Callable[[Floats, float], tuple[float, Floats]]
# Hears of the work done since its last call, where one call of `Optimiser.maximise` is at most 1.
Tick = Callable[[float], object]

# Tuned on the networks of benchmarks/fitting.py. With these rounds and steps the smallest allocation ends
# within 2% of its dual bound; with a sixth of the steps it is still within 1% of that result.
_SHARPNESS = (3.0, 8.0, 20.0, 50.0, 120.0, 300.0)
_STEPS = 900
# Nodes times steps: about ten seconds. A larger tree gets fewer steps, and leaves out the sharpest rounds.
_WORK = 2e8
_NODES_PER_UNKNOWN = 20
_FEWEST_ROUNDS, _FEWEST_STEPS_A_ROUND = 4, 12
# GMA's own minimum is rounded off over this, divided by the sharpness. At 6 the dual bound suffers.
_BLUR = 2
# A price falls at most this far below its first value, as a logarithm, so that it can rise again in time.
_PRICE_DROP = 3
# How far above a hold the penalty aims, so that the end of the last round seldom misses it.
_HOLD_MARGIN = 0.003


class Round(NamedTuple):
    """One run of L-BFGS-B. `choosiness` is the tree's during it."""

    sharpness: float
    steps: int
    choosiness: float = 1.0


def smallest(targets: Floats) -> Goal:
    """The soft minimum of log allocation less `targets`. A pair whose target is -inf does not count."""

    def goal(allocations: Floats, sharpness: float) -> tuple[float, Floats]:
        weights = targets - allocations
        worst = weights.max()
        weights -= worst
        weights *= sharpness
        np.exp(np.maximum(weights, -60, out=weights), out=weights)
        total = weights.sum()
        weights /= total
        return -worst - np.log(total) / sharpness, weights

    return goal


def geometric_mean(allocations: Floats, sharpness: float) -> tuple[float, Floats]:
    """The goal that weighs a gain of one percent alike for every pair."""
    return allocations.mean(), np.full(len(allocations), 1 / len(allocations))


@dataclass(frozen=True, slots=True)
class Optimum:
    """The entries of all turns, and the pairs' log allocations under them.

    The rest is for `certificates`: the goal's gradient by pair and by term, and the prices of the rows and
    columns, all at the point `uncut` of the used turns' log entries.
    """

    entries: Floats
    allocations: Floats
    weights: Floats
    slopes: Slopes
    prices: Floats
    uncut: Floats


class Optimiser:
    """Finds entries for the paths of `tree`. `effort` multiplies the steps that a large tree gets."""

    def __init__(self, tree: PathTree, tick: Tick = lambda work: None, effort: int = 1) -> None:
        self.tree, self._tick = tree, tick
        turns = tree.turns
        self._steps = min(_STEPS, int(effort * _WORK / (tree.nodes + _NODES_PER_UNKNOWN * len(tree.used))))
        self._unused = turns.reserved()
        self.least = self._unused[tree.used]
        self._unused[tree.used] = 0
        # Rows and columns are treated alike, as lines: first all rows, then all columns.
        self.lines = tree.entry_ports, tree.exit_ports + len(turns.row)
        self.fixed = np.concatenate(turns.sums(self._unused))
        self.limits = np.maximum(np.concatenate([turns.incoming, turns.outgoing]), 1).astype(float)
        self.most = np.maximum(self.least, np.minimum(*(self.limits[line] for line in self.lines)))

    @property
    def is_thorough(self) -> bool:
        """Whether the tree is small enough to get all steps."""
        return self._steps >= _STEPS

    def sums(self, rates: Floats) -> Floats:
        """For each line, the sum of the used turns' `rates` in it."""
        rows, columns = (np.bincount(line, rates, len(self.limits)) for line in self.lines)
        return (rows + columns).astype(float)

    def maximise_holding(self, goal: Goal, start: Floats, holds: Floats) -> Floats:
        """As `maximise`, but every pair that reaches its hold under `start` surely does in the result."""
        if not np.isfinite(holds).any():
            return self.maximise(goal, start).entries
        found = self.maximise(goal, start, holds + _HOLD_MARGIN).entries
        return as_far_as_holds(self.tree, start, found, holds)

    def maximise(
        self, goal: Goal, start: Floats, holds: Floats | None = None, rounds: Sequence[Round] = ()
    ) -> Optimum:
        """Raise `goal` from the entries `start`, with each pair's log allocation near `holds` or above."""
        tree = self.tree
        point = np.log(np.clip(start[tree.used], self.least, self.most))
        usual = _SHARPNESS[: max(_FEWEST_ROUNDS, self._steps // (2 * _FEWEST_STEPS_A_ROUND))]
        steps = max(_FEWEST_STEPS_A_ROUND, self._steps // len(usual))
        rounds = rounds or [Round(sharpness, steps) for sharpness in usual]
        function = _Penalised(self, goal, holds)
        # More threads only slow down products of this size, and would make the result depend on their number.
        with threadpool_limits(1, "blas"):
            for function.sharpness, steps, tree.choosiness in rounds:
                point = self._round(function, point, steps, 1 / (steps * len(rounds)))
                function.reprice(point)
        entries = self._unused.copy()
        entries[tree.used] = self._within_limits(np.exp(point))
        slopes = tree.slopes(function.weights)
        return Optimum(
            entries, tree.allocations_under(entries), function.weights, slopes, function.line_slopes, point
        )

    def _round(self, function: _Penalised, start: Floats, steps: int, work: float) -> Floats:
        unit = function.units(start)

        def loss(moved: Floats) -> tuple[float, Floats]:
            self._tick(work)
            value, gradient = function(start + moved * unit)
            return -value, -gradient * unit

        bounds = Bounds((np.log(self.least) - start) / unit, (np.log(2 * self.most) - start) / unit)
        options = {"maxfun": steps, "maxiter": steps, "maxcor": 5, "ftol": 1e-10, "gtol": 1e-7}
        found = minimize(
            loss, np.zeros_like(start), jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        end: Floats = start + found.x * unit
        return end

    def _within_limits(self, rates: Floats) -> Floats:
        """Shrink what lies above the reserve, in each line that is too full."""
        extra = np.maximum(rates - self.least, 0)
        room = np.maximum(self.limits - self.fixed - self.sums(self.least), 0)
        for line in self.lines:
            extra *= np.minimum(1, room / np.maximum(self.sums(extra), 1e-30))[line]
        return self.least + extra


def blend(safe: Floats, bold: Floats, step: float) -> Floats:
    """The weighted geometric mean of two sets of entries, `step` of the way to `bold`.

    It keeps every zero, and no row or column sum exceeds the larger of the two. By concavity, a path gets at
    least the same mean of its two allocations.
    """
    mean: Floats = safe ** (1 - step) * bold**step
    return mean


def as_far_as_holds(
    tree: PathTree, safe: Floats, bold: Floats, holds: Floats, least_mean: float = -np.inf
) -> Floats:
    """The blend nearest to `bold` that keeps `holds` and `least_mean`, as far as `safe` does."""
    given = tree.allocations_under(safe)
    holds, least_mean = np.minimum(holds, given), min(least_mean, given.mean())

    def keeps(entries: Floats) -> bool:
        allocations = tree.allocations_under(entries)
        return bool((allocations >= holds).all() and allocations.mean() >= least_mean)

    if keeps(bold):
        return bold
    low, high = 0.0, 1.0
    while high - low > 0.01:
        step = (low + high) / 2
        low, high = (step, high) if keeps(blend(safe, bold, step)) else (low, step)
    return blend(safe, bold, low)


class _Penalised:
    """The goal less the penalties, as a function of the used turns' log entries. Prices are logarithms."""

    def __init__(self, optimiser: Optimiser, goal: Goal, holds: Floats | None) -> None:
        self._optimiser, self._goal, self._holds = optimiser, goal, holds
        self.sharpness = 1.0
        tree = optimiser.tree
        pairs = len(tree.pairs)
        self._traffic = tree.traffic(np.full(pairs, 1 / pairs))
        through = optimiser.sums(self._traffic)
        self._first_line_prices = np.log(np.maximum(through / through.sum(), 1e-30))
        self._line_prices = self._first_line_prices
        self._first_hold_price = 0.0 if holds is None else -np.log(max(1, np.isfinite(holds).sum())) - 1
        self._hold_prices: Floats | float = self._first_hold_price

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        optimiser, sharpness = self._optimiser, self.sharpness
        rates = np.exp(point)
        sums = np.maximum(optimiser.fixed + optimiser.sums(rates), 1e-300)
        divergent, convergent = np.split(np.log(sums), 2)
        allocations = optimiser.tree.allocations(point, divergent, convergent, _BLUR / sharpness)
        value, self.weights = self._goal(allocations, sharpness)
        if self._holds is not None:
            excess = self._holds - allocations
            excess *= sharpness
            excess += self._hold_prices
            penalty, self._hold_slopes = _penalty(excess)
            value -= penalty / sharpness
            self.weights += self._hold_slopes
        penalty, self.line_slopes = _penalty(sharpness * np.log(sums / optimiser.limits) + self._line_prices)
        slopes = optimiser.tree.slopes(self.weights)
        per_rate = (np.concatenate([slopes.divergent, slopes.convergent]) + self.line_slopes) / sums
        self._gain = slopes.entry
        self._loss = rates * sum(per_rate[line] for line in optimiser.lines)
        return value - penalty / sharpness, self._gain - self._loss

    def units(self, point: Floats) -> Floats:
        """For each unknown, a step over which the function curves about as much as for any other."""
        self(point)
        curvature: Floats = self._gain + self._loss + self._traffic + 1e-12
        return 1 / np.sqrt(curvature * self.sharpness)

    def reprice(self, point: Floats) -> None:
        """Take the penalties' slopes at `point` as the prices. One that is slack now may bind later."""
        self(point)
        self._line_prices = np.maximum(np.log(self.line_slopes), self._first_line_prices - _PRICE_DROP)
        if self._holds is not None:
            self._hold_prices = np.maximum(np.log(self._hold_slopes), self._first_hold_price - _PRICE_DROP)


def _penalty(excess: Floats) -> tuple[float, Floats]:
    """The sum of exp(excess) and its gradient, continued as a parabola above 0 so that nothing overflows.

    Writes over `excess`.
    """
    above = np.maximum(excess, 0)
    slopes = np.exp(np.clip(excess, -60, 0, out=excess), out=excess)
    slopes += above
    return slopes.sum() + above @ above / 2, slopes
