"""How a function becomes a kernel: compiled by numba on first use, cached on disk, and never in silence.

Any file may hold kernels, by using the decorators here. The module that calls them defines `warm_up()`, which
runs them on a tiny input. deploy/install.sh finds every such function by its name and calls it, so that the
first real use finds the cache filled.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

_Function = TypeVar("_Function", bound=Callable[..., Any])

_log = logging.getLogger(__name__)


class _Announcer(event.Listener):
    """Tells of the first compilation from each file of kernels. numba sends no event for what it has cached.

    It compiles under one lock, so threads need no other here.
    """

    def __init__(self) -> None:
        self.notices: dict[str, str] = {}

    def on_start(self, event: Any) -> None:
        if notice := self.notices.pop(event.data["dispatcher"].py_func.__module__, None):
            _log.warning(notice)

    def on_end(self, event: Any) -> None:
        pass


_announcer = _Announcer()
event.register("numba:compile", _announcer)  # type: ignore[no-untyped-call]


def kernel(function: _Function, inline: str = "never") -> _Function:
    """`function`, compiled. It runs without the GIL, and cannot allocate arrays."""
    # Reference counts on the arrays would cost more than the arithmetic, hence no runtime (_nrt).
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "inline": inline}
    try:
        compiled = numba.njit(cache=True, **options)(function)
        outlook = "Later runs reuse the result."
    except RuntimeError:  # Neither the package's folder nor the user's cache is writable.
        compiled = numba.njit(**options)(function)
        outlook = "No cache is writable, so every run does this: name a writable folder in NUMBA_CACHE_DIR."
    _announcer.notices[function.__module__] = (
        f"Compiling {function.__module__} to machine code, which can take half a minute. {outlook}"
    )
    return cast(_Function, compiled)


def inlined(function: _Function) -> _Function:
    """A kernel that becomes part of each kernel that calls it."""
    return kernel(function, "always")
