"""Copies of a caller's lists and mappings, so that a record cannot change after it was checked."""

from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

from ..errors import WrongTypeError, listed


class FrozenDict(dict[Any, Any]):
    """A dict that refuses changes. Unlike a mapping proxy, it can be pickled and copied."""

    __slots__ = ()

    def __reduce__(self) -> tuple[type, tuple[dict[Any, Any]]]:
        return type(self), (dict(self),)

    def _refuse(self, *args: object, **keywords: object) -> NoReturn:
        raise TypeError("a policy cannot be changed: make a new one, for example with dataclasses.replace")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse


def frozen_mapping(what: str, mapping: object) -> FrozenDict:
    """A copy of `mapping` that cannot be changed."""
    if not isinstance(mapping, Mapping):
        raise WrongTypeError(what, "a mapping", mapping)
    return FrozenDict(mapping)


def as_pair(what: str, pair: Iterable[str]) -> tuple[str, str]:
    """Two names as a tuple."""
    is_list = type(pair) is tuple or (isinstance(pair, Iterable) and not isinstance(pair, str))
    names = tuple(pair) if is_list else ()
    if len(names) != 2 or not (isinstance(names[0], str) and isinstance(names[1], str)):
        raise WrongTypeError(what, "two names, (from, to)", pair)
    return names


def as_pairs(pairs: Iterable[Iterable[str]]) -> tuple[tuple[str, str], ...]:
    """Pairs of hosts as tuples."""
    return tuple(as_pair("each of the pairs", pair) for pair in listed("the pairs", pairs))
