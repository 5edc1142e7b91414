"""A table's rows as a tuple of objects, which are made for whoever asks."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from operator import countOf, index
from typing import TYPE_CHECKING, Any, SupportsIndex, overload

from .planned import PlannedPath

if TYPE_CHECKING:
    from .path_table import PathTable

# Up to this many paths (some 10 MB) are kept once they have been made, since small plans are read many times.
_KEPT_PATHS = 2**15


class PlannedPaths(tuple[PlannedPath, ...]):
    """The rows of a table, as a tuple of `PlannedPath` that makes its items when they are read.

    Programs rely on `plan.paths` being a tuple. The base's own storage is empty, so no method may be left to
    it.
    """

    _source: PathTable | Callable[[], PathTable]

    def __new__(cls, paths: Iterable[PlannedPath] = ()) -> Any:
        """`dataclasses.asdict` copies a tuple by calling its type, and so gets a plain one."""
        return tuple(paths)

    @classmethod
    def of(cls, table: PathTable | Callable[[], PathTable]) -> PlannedPaths:
        """The paths of a table, or of the one that a function makes when it is first needed."""
        paths = tuple.__new__(cls)
        paths._source = table
        return paths

    @cached_property
    def table(self) -> PathTable:
        """The table, which is made now if a function was given for it."""
        return self._source() if callable(self._source) else self._source

    @cached_property
    def _kept(self) -> tuple[PlannedPath, ...] | None:
        return tuple(self.table.planned()) if len(self) <= _KEPT_PATHS else None

    def __len__(self) -> int:
        return len(self.table)

    def __iter__(self) -> Iterator[PlannedPath]:
        return iter(self._kept or self.table.planned())

    @overload
    def __getitem__(self, which: SupportsIndex) -> PlannedPath: ...

    @overload
    def __getitem__(self, which: slice) -> tuple[PlannedPath, ...]: ...

    def __getitem__(self, which: SupportsIndex | slice) -> PlannedPath | tuple[PlannedPath, ...]:
        if self._kept is not None:
            return self._kept[which]
        if isinstance(which, slice):
            return tuple(self.table.take(range(len(self))[which]).planned())
        if not -len(self) <= index(which) < len(self):
            raise IndexError("path index out of range")
        return next(self.table.take([index(which) % len(self)]).planned())

    def __contains__(self, path: object) -> bool:
        return any(each == path for each in self)

    def index(self, path: Any, *bounds: SupportsIndex) -> int:
        """Where the path first stands."""
        return tuple(self).index(path, *bounds)

    def count(self, path: Any) -> int:
        """How often the path occurs."""
        return countOf(self, path)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, tuple):
            return NotImplemented
        return len(self) == len(other) and all(a == b for a, b in zip(self, other, strict=True))

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __lt__(self, other: tuple[Any, ...]) -> bool:
        return tuple(self) < tuple(other)

    def __le__(self, other: tuple[Any, ...]) -> bool:
        return tuple(self) <= tuple(other)

    def __gt__(self, other: tuple[Any, ...]) -> bool:
        return tuple(self) > tuple(other)

    def __ge__(self, other: tuple[Any, ...]) -> bool:
        return tuple(self) >= tuple(other)

    def __hash__(self) -> int:
        return hash(tuple(self))

    def __add__(self, other: tuple[Any, ...]) -> tuple[PlannedPath, ...]:
        return (*self, *other) if isinstance(other, tuple) else NotImplemented

    def __radd__(self, other: tuple[PlannedPath, ...]) -> tuple[PlannedPath, ...]:
        return (*other, *self) if isinstance(other, tuple) else NotImplemented

    def __mul__(self, times: SupportsIndex) -> tuple[PlannedPath, ...]:
        return tuple(self) * times

    __rmul__ = __mul__

    def __repr__(self) -> str:
        return f"<{len(self):,} paths>" if self._kept is None else repr(self._kept)

    def __reduce__(self) -> tuple[Callable[[PathTable], PlannedPaths], tuple[PathTable]]:
        return PlannedPaths.of, (self.table,)
