"""The paths between all hosts, a few sources at a time on all cores, without holding them all."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from .choice import Choice, Floats, Lottery, PlainChooser, Ports
from .fabric import Fabric
from .steered import SteeredChooser

_Result = TypeVar("_Result")

# Large enough to hide Python's share of a batch, small enough for progress and Ctrl-C to feel immediate.
_BATCH_PATHS = 2**17


def usable_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def make_chooser(fabric: Fabric, compiled: bool, lottery: Lottery | None = None) -> PlainChooser:
    """What chooses the fabric's routes: with the plain search, or its compiled twin, which loads numba."""
    if compiled:
        from .kernel_search import CompiledChooser

    chooser = CompiledChooser(fabric, lottery) if compiled else PlainChooser(fabric, lottery)
    return chooser if fabric.routing.is_default else SteeredChooser(chooser)


class Survey:
    """The `k` paths of every ordered pair of hosts. Hosts come in the network's order.

    With a `seed`, chance decides among equally short paths; otherwise the choice is that of `select_paths`.
    Large networks use the kernels, and with `compiled` small ones do too.
    """

    def __init__(
        self,
        fabric: Fabric,
        k: int,
        *,
        seed: int | None = None,
        threads: int | None = None,
        compiled: bool = False,
    ) -> None:
        self._k = k
        self._hosts = np.fromiter(fabric.host_ports.values(), np.uint32)
        self._threads = threads or usable_cores()
        lottery = None if seed is None else Lottery(fabric, seed)
        self._chooser = make_chooser(fabric, compiled or fabric.is_large(k), lottery)

    def allocations(self) -> Iterator[Floats]:
        """Allocations in bit/s by source, destination and rank, in batches of consecutive sources."""
        return self._batches(lambda sources: self._chooser.allocations(sources, self._hosts, self._k))

    def choices(self) -> Iterator[Choice]:
        """The paths themselves, source by source."""

        def choose(sources: Ports) -> list[Choice]:
            return [self._chooser.choose(source, self._hosts, self._k) for source in sources.tolist()]

        for batch in self._batches(choose):
            yield from batch

    def _batches(self, work: Callable[[Ports], _Result]) -> Iterator[_Result]:
        size = max(1, _BATCH_PATHS // max(1, len(self._hosts) * self._k))
        batches = (self._hosts[n : n + size] for n in range(0, len(self._hosts), size))
        if self._threads == 1 or size >= len(self._hosts):
            yield from map(work, batches)
            return
        with ThreadPoolExecutor(self._threads) as pool:
            running: deque[Future[_Result]] = deque()
            for batch in batches:
                running.append(pool.submit(work, batch))
                if len(running) > 2 * self._threads:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
