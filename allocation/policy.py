"""The policies that a switch can state, and the matrix that each one stands for."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import TYPE_CHECKING

from .formulas import Number
from .matrix import FactoredMatrix, Matrix, SparseMatrix
from .units import Rate, exact

if TYPE_CHECKING:
    from .model import Interface


@dataclass(frozen=True, slots=True)
class Explicit:
    """A matrix spelled out: (from interface, to interface) to bit/s. Pairs left out are zero."""

    entries_bps: Mapping[tuple[str, str], Rate]

    def matrix(self, interfaces: Sequence[Interface], number: Callable[[Rate], Number]) -> Matrix[Number]:
        """The matrix over these interfaces, in floats or fractions as `number` makes them."""
        index = {interface.name: i for i, interface in enumerate(interfaces)}
        entries = {(index[a], index[b]): rate for (a, b), rate in self.entries_bps.items() if rate}
        rows: list[Rate] = [0] * len(interfaces)
        columns: list[Rate] = [0] * len(interfaces)
        for (i, j), rate in entries.items():
            rows[i] += rate
            columns[j] += rate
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
    """The paper's proportional sharing (section 5.1).

    The diagonal is zero. An entry starts as its row's capacity, or as the host's capacity in a host's column.
    Each column is scaled to its outgoing capacity; then each row above its incoming capacity is scaled down.
    (The paper compares the row with the column's capacity there, which can over-allocate.)
    """

    def matrix(self, interfaces: Sequence[Interface], number: Callable[[Rate], Number]) -> Matrix[Number]:
        """The matrix over these interfaces, in floats or fractions as `number` makes them. Linear time."""
        zero, one = number(0), number(1)
        local = [interface.is_local for interface in interfaces]
        incoming = [number(interface.in_bps) for interface in interfaces]
        if len(interfaces) < 2:
            nothing = [zero] * len(interfaces)
            return SparseMatrix({}, nothing, nothing)
        column = [
            number(interface.out_bps) / (len(interfaces) - 1 if interface.is_local else others)
            for interface, others in zip(interfaces, _sums_of_others(incoming, zero), strict=True)
        ]
        links = _sums_of_others([zero if local[j] else term for j, term in enumerate(column)], zero)
        hosts = _sums_of_others([term if local[j] else zero for j, term in enumerate(column)], zero)
        rows = [capacity * links[i] + hosts[i] for i, capacity in enumerate(incoming)]
        to_host = [min(one, capacity / row) for capacity, row in zip(incoming, rows, strict=True)]
        to_link = [capacity * shrink for capacity, shrink in zip(incoming, to_host, strict=True)]
        into_host, into_link = _sums_of_others(to_host, zero), _sums_of_others(to_link, zero)
        return FactoredMatrix(
            to_link,
            to_host,
            column,
            local,
            [min(capacity, row) for capacity, row in zip(incoming, rows, strict=True)],
            [term * (into_host if local[j] else into_link)[j] for j, term in enumerate(column)],
        )

    def scaled(self, factor: Rate) -> Proportional:
        """The same policy for capacities multiplied by `factor`."""
        return self


Policy = Explicit | Proportional


def _sums_of_others(values: Sequence[Number], zero: Number) -> list[Number]:
    # Not total minus own: that cancels in floats when one link dwarfs the rest.
    before = list(accumulate(values, initial=zero))
    after = list(accumulate(reversed(values), initial=zero))
    return [before[i] + after[len(values) - 1 - i] for i in range(len(values))]
