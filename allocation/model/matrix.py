"""A switch's policy matrix in numbers. Rows and columns follow the order of its interfaces."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Generic

from ..formulas import Number


@dataclass(frozen=True, slots=True)
class SparseMatrix(Generic[Number]):
    """Any matrix, by its entries above zero."""

    entries: Mapping[tuple[int, int], Number]
    divergent: Sequence[Number]
    convergent: Sequence[Number]

    def entry(self, i: int, j: int) -> Number:
        """The pair allocation from interface i to interface j."""
        return self.entries.get((i, j)) or self.divergent[i] * 0


@dataclass(frozen=True, slots=True)
class FactoredMatrix(Generic[Number]):
    """A matrix with a zero diagonal whose other entries are a row term times a column term.

    A row has one term towards links and one towards hosts. Space is linear in the number of interfaces.
    """

    row_to_link: Sequence[Number]
    row_to_host: Sequence[Number]
    column: Sequence[Number]
    is_local: Sequence[bool]
    divergent: Sequence[Number]
    convergent: Sequence[Number]

    def entry(self, i: int, j: int) -> Number:
        """The pair allocation from interface i to interface j."""
        if i == j:
            return self.column[j] * 0
        return (self.row_to_host if self.is_local[j] else self.row_to_link)[i] * self.column[j]


Matrix = SparseMatrix[Number] | FactoredMatrix[Number]
