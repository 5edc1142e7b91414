"""How a call reaches the emulation, which is another process.

There are two `Lab` objects. The caller's has a connection, and the one inside the namespaces has the
`Emulation`. A method under `@in_lab` is written once, for the inner one: the caller's sends its name and
arguments there, and waits for the answer. A method without it runs where it is called.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Sequence
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Any, TypeVar, cast

from ....allocation import InputError, MachineError
from ....allocation.errors import unknown

if TYPE_CHECKING:  # It imports Mininet, which the caller does not need.
    from ..emulation import Emulation

SYNC_TIMEOUT_S = 300

_Item = TypeVar("_Item")
_Method = TypeVar("_Method", bound=Callable[..., Any])


class Calls:
    """The base of each subject. Without a `connection`, this is the object inside the lab."""

    _emulation: Emulation

    def __init__(self, connection: Connection | None) -> None:
        self._connection = connection

    def _ask(self, message: tuple[object, ...], meanwhile: Callable[[], None] | None = None) -> Any:
        assert self._connection
        try:
            self._connection.send(message)
            while meanwhile and not self._connection.poll(1):
                meanwhile()
            error, result = self._connection.recv()
        except (EOFError, OSError):
            raise MachineError(
                "the lab's process ended. It needs to make namespaces: in a container, use --privileged"
            ) from None
        if error:
            raise error
        return result

    def _apply(self, function: Callable[..., object], *args: object) -> object:
        return function(self, self._emulation, *args)


def in_lab(method: _Method) -> _Method:
    """Have a method run inside the lab. Its arguments and its result must be fit for pickling."""

    @functools.wraps(method)
    def call(self: Calls, *args: object, **named: object) -> object:
        if self._connection is None:
            return method(self, *args, **named)
        return self._ask((method.__name__, args, *named.items()))

    return cast(_Method, call)


def call_inside(
    lab: Calls, function: Callable[..., _Item], *args: object, meanwhile: Callable[[], None]
) -> _Item:
    """Have the lab's process call `function(lab, emulation, *args)`. `meanwhile` is called every second."""
    return cast(_Item, lab._ask(("_apply", (function, *args)), meanwhile))


def check_name(kind: str, name: str, names: Collection[str]) -> None:
    """Raise `InputError` unless `name` is one of `names`."""
    if name not in names:
        raise InputError(unknown(kind, name, names))


def item(kind: str, index: int, items: Sequence[_Item]) -> _Item:
    """`items[index]`, or an `InputError`."""
    try:
        return items[index]
    except (IndexError, TypeError):
        raise InputError(f"there is no {kind} {index!r}: the lab has {len(items)}, counted from 0") from None
