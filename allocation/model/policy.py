"""The policies that a switch can state, and the matrix that each one stands for."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import accumulate
from types import MappingProxyType
from typing import Generic

from ..errors import listed
from ..formulas import Number
from ..units import Rate, exact
from .frozen import frozen_mapping
from .matrix import FactoredMatrix, Matrix, SparseMatrix
from .ports import Interface

Taken = Mapping[int, tuple[Rate, Rate]]
"""For some ports, what lanes take of the link into the switch, and of the link out of it."""
_NOTHING: Taken = MappingProxyType({})


@dataclass(frozen=True, slots=True)
class Explicit:
    """A matrix spelled out: (from interface, to interface) to bit/s. Pairs left out are zero."""

    entries_bps: Mapping[tuple[str, str], Rate]

    def __post_init__(self) -> None:
        object.__setattr__(self, "entries_bps", frozen_mapping("a policy's entries", self.entries_bps))

    def ceiling_of(self, interface: str) -> Rate:
        """The share of this interface's capacity that counts: all of it."""
        return 1

    def matrix(
        self, interfaces: Sequence[Interface], number: Callable[[Rate], Number], taken: Taken = _NOTHING
    ) -> Matrix[Number]:
        """The matrix over these interfaces, in floats or fractions as `number` makes them.

        Each row, and then each column, that exceeds what the lanes leave is scaled down to that.
        """
        index = {interface.name: i for i, interface in enumerate(interfaces)}
        entries = {(index[a], index[b]): Fraction(rate) for (a, b), rate in self.entries_bps.items() if rate}
        for side in (0, 1) if taken else ():
            sums = _sums(entries, len(interfaces), Fraction(0))[side]
            left = [room(self, interface, taken)[side] for interface in interfaces]
            entries = {
                cell: rate * min(Fraction(1), left[cell[side]] / sums[cell[side]])
                for cell, rate in entries.items()
                if left[cell[side]]
            }
        rows, columns = _sums(entries, len(interfaces), Fraction(0))
        return SparseMatrix(
            {pair: number(rate) for pair, rate in entries.items()},
            [number(total) for total in rows],
            [number(total) for total in columns],
        )

    def scaled(self, factor: Rate) -> Explicit:
        """The same policy for capacities multiplied by `factor`."""
        return Explicit({pair: exact(rate * factor) for pair, rate in self.entries_bps.items()})


@dataclass(frozen=True, slots=True)
class Proportional:
    """The paper's proportional sharing (section 5.1), and three short ways to shape it.

    The diagonal is zero. An entry starts as its row's capacity, or as the host's capacity in a host's column.
    Each column is scaled to its outgoing capacity; then each row above its incoming capacity is scaled down.
    (The paper compares the row with the column's capacity there, which can over-allocate.)

    `weights` multiplies the row that an interface starts with. Entries between two members of one
    `no_transit` group start as zero. `ceiling` is the share of a capacity that counts, in both directions:
    one number for all interfaces, or one for each that is named.
    """

    weights: Mapping[str, Rate] = field(default_factory=dict, hash=False)
    no_transit: tuple[tuple[str, ...], ...] = ()
    ceiling: Rate | Mapping[str, Rate] = field(default=1, hash=False)

    def __post_init__(self) -> None:
        # Text in place of a group is left for `build_network`, which can say whose policy it is.
        given = listed("no_transit", self.no_transit)
        groups = (group if isinstance(group, str) else listed("a no_transit group", group) for group in given)
        object.__setattr__(self, "no_transit", tuple(groups))
        object.__setattr__(self, "weights", frozen_mapping("the weights", self.weights))
        if isinstance(self.ceiling, Mapping):
            object.__setattr__(self, "ceiling", frozen_mapping("the ceiling", self.ceiling))

    def ceiling_of(self, interface: str) -> Rate:
        """The share of this interface's capacity that counts."""
        return self.ceiling.get(interface, 1) if isinstance(self.ceiling, Mapping) else self.ceiling

    def matrix(
        self, interfaces: Sequence[Interface], number: Callable[[Rate], Number], taken: Taken = _NOTHING
    ) -> Matrix[Number]:
        """The matrix over what the lanes leave of these interfaces, in floats or fractions.

        Factored, in linear time, when all entries off the diagonal are above zero. Else sparse and quadratic.
        """
        sides = [
            _Side(number(incoming), number(outgoing), number(self.weights.get(i.name, 1)), i.is_local)
            for i in interfaces
            for incoming, outgoing in [room(self, i, taken)]
        ]
        if (
            len(sides) > 1
            and not self.no_transit
            and all(s.incoming and s.outgoing and s.weight for s in sides)
        ):
            return _factored(sides, number(0))
        groups = [{n for n, group in enumerate(self.no_transit) if i.name in group} for i in interfaces]
        return _sparse(sides, groups, number(0))

    def scaled(self, factor: Rate) -> Proportional:
        """The same policy for capacities multiplied by `factor`."""
        return self


Policy = Explicit | Proportional


def room(policy: Policy, interface: Interface, taken: Taken) -> tuple[Rate, Rate]:
    """The most that an interface's row and its column may add up to: its ceiling, less the lanes."""
    share, (incoming, outgoing) = policy.ceiling_of(interface.name), taken.get(interface.port, (0, 0))
    return interface.in_bps * share - incoming, interface.out_bps * share - outgoing


@dataclass(frozen=True, slots=True)
class _Side(Generic[Number]):
    """An interface as proportional sharing sees it."""

    incoming: Number
    outgoing: Number
    weight: Number
    is_local: bool


def _factored(sides: Sequence[_Side[Number]], zero: Number) -> FactoredMatrix[Number]:
    claims = [side.weight * side.incoming for side in sides]
    other_claims = _sums_of_others(claims, zero)
    other_weights = _sums_of_others([side.weight for side in sides], zero)
    local = [side.is_local for side in sides]
    column = [
        side.outgoing / (other_weights if local[j] else other_claims)[j] for j, side in enumerate(sides)
    ]
    links = _sums_of_others([zero if local[j] else term for j, term in enumerate(column)], zero)
    hosts = _sums_of_others([term if local[j] else zero for j, term in enumerate(column)], zero)
    rows = [claims[i] * links[i] + side.weight * hosts[i] for i, side in enumerate(sides)]
    divergent = [min(side.incoming, rows[i]) for i, side in enumerate(sides)]
    to_host = [side.weight * (divergent[i] / rows[i]) for i, side in enumerate(sides)]
    to_link = [side.incoming * to_host[i] for i, side in enumerate(sides)]
    into_host, into_link = _sums_of_others(to_host, zero), _sums_of_others(to_link, zero)
    convergent = [term * (into_host if local[j] else into_link)[j] for j, term in enumerate(column)]
    return FactoredMatrix(to_link, to_host, column, local, divergent, convergent)


def _sparse(sides: Sequence[_Side[Number]], groups: Sequence[set[int]], zero: Number) -> SparseMatrix[Number]:
    entries = {
        (i, j): row.weight * (column.outgoing if column.is_local else row.incoming)
        for i, row in enumerate(sides)
        for j, column in enumerate(sides)
        if i != j and row.weight and row.incoming and column.outgoing and groups[i].isdisjoint(groups[j])
    }
    _, columns = _sums(entries, len(sides), zero)
    entries = {(i, j): entry / columns[j] * sides[j].outgoing for (i, j), entry in entries.items()}
    rows, _ = _sums(entries, len(sides), zero)
    entries = {
        (i, j): entry * (min(rows[i], sides[i].incoming) / rows[i]) for (i, j), entry in entries.items()
    }
    return SparseMatrix(entries, *_sums(entries, len(sides), zero))


def _sums(
    entries: Mapping[tuple[int, int], Number], size: int, zero: Number
) -> tuple[list[Number], list[Number]]:
    rows, columns = [zero] * size, [zero] * size
    for (i, j), entry in entries.items():
        rows[i] += entry
        columns[j] += entry
    return rows, columns


def _sums_of_others(values: Sequence[Number], zero: Number) -> list[Number]:
    # Not total minus own: that cancels in floats when one link dwarfs the rest.
    before = list(accumulate(values, initial=zero))
    after = list(accumulate(reversed(values), initial=zero))
    return [before[i] + after[len(values) - 1 - i] for i in range(len(values))]
