"""The allocation formulas of Giuliari, Wyss, Legner and Perrig, "GMA: A Pareto Optimal Distributed
Resource-Allocation Algorithm", section 3.

Each takes the terms of a path's switches in order, as floats or as exact fractions, and returns the same
kind of number. A path with a pair allocation of zero is invalid and gets zero.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Generic, TypeVar

from .errors import InputError, WrongTypeError

Number = TypeVar("Number", float, Fraction)


@dataclass(frozen=True, slots=True)
class Terms(Generic[Number]):
    """All that one switch contributes to a path: a matrix entry, its row sum and its column sum."""

    divergent: Number
    pair: Number
    convergent: Number


@dataclass(frozen=True, slots=True)
class Preliminary(Generic[Number]):
    """A path under construction: its allocation so far, and its share of the last convergent."""

    allocation: Number
    share: Number

    @staticmethod
    def start(hop: Terms[Number]) -> Preliminary[Number]:
        """The path of one switch."""
        return Preliminary(hop.pair, hop.pair / hop.convergent if hop.pair else hop.pair)

    def extend(self, hop: Terms[Number]) -> Preliminary[Number]:
        """This path, one switch longer. Constant time; the allocation never grows."""
        if not hop.pair:
            return Preliminary(hop.pair, hop.pair)
        return Preliminary(
            hop.pair * min(self.allocation / hop.divergent, self.share),
            self.share * hop.pair / hop.convergent,
        )


def gma(path: Sequence[Terms[Number]]) -> Number:
    """The GMA allocation, hop by hop, in linear time."""
    preliminary = Preliminary.start(_first(path))
    for hop in path[1:]:
        preliminary = preliminary.extend(hop)
    return preliminary.allocation


def limits(path: Sequence[Terms[Number]]) -> list[Number]:
    """What each switch of a valid path would allow: the arguments of the minimum in the direct formula.

    The smallest is the GMA allocation, and its switch is the bottleneck. Quadratic time.
    """
    allowed = []
    for x, hop in enumerate(path):
        limit = hop.pair
        for before in path[:x]:
            limit *= before.pair / before.convergent
        for after in path[x + 1 :]:
            limit *= after.pair / after.divergent
        allowed.append(limit)
    return allowed


def a1(path: Sequence[Terms[Number]]) -> Number:
    """The paper's first step, which splits by divergents alone. It can over-allocate."""
    allocation = _first(path).pair
    for hop in path[1:]:
        allocation *= hop.pair / hop.divergent if hop.pair else hop.pair
    return allocation


def a2(path: Sequence[Terms[Number]]) -> Number:
    """The paper's second step. It never over-allocates, but is neither monotonic nor optimal."""
    allocation = _first(path).pair
    for previous, hop in pairwise(path):
        allocation *= hop.pair / max(previous.convergent, hop.divergent) if hop.pair else hop.pair
    return allocation


def _first(path: Sequence[Terms[Number]]) -> Terms[Number]:
    if len(path) == 0:
        raise InputError("a path needs at least one switch")
    if not hasattr(path[0], "pair"):
        raise WrongTypeError("each switch of a path", "its Terms, as from network.terms(hop)", path[0])
    return path[0]


ALGORITHMS: dict[str, Callable[..., float | Fraction]] = {"gma": gma, "a1": a1, "a2": a2}
