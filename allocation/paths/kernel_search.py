"""Choosing paths with the kernels: their arrays, their memory, and the pairs that they leave over."""

from __future__ import annotations

import threading
from collections.abc import Sequence

import numpy as np

from ..model import Link, Switch
from ..model.building.assembly import build_network
from . import kernels
from .choice import Choice, Floats, Lottery, PlainChooser, Ports
from .fabric import TIE, Fabric, flatten

# Room in a search besides what the network's size calls for. A pair that needs more goes to the plain search.
_SPARE_TAILS = 8192


class CompiledChooser(PlainChooser):
    """Chooses what `PlainChooser` does, with the kernels. Several threads may share one."""

    def __init__(self, fabric: Fabric, lottery: Lottery | None = None) -> None:
        super().__init__(fabric, lottery)
        self._arrays = arrays = _arrays(fabric)
        self._ranking = _arrays(lottery.neutral) if lottery else arrays
        self._steps = steps = np.empty(len(lottery.weights if lottery else arrays.owner), kernels.STEP)
        if lottery:
            steps["usable"] = steps["share"] = lottery.weights
            steps["to_link"] = steps["to_host"] = 1
        else:
            for name, total in (("usable", arrays.divergent), ("share", arrays.convergent[arrays.peer])):
                steps[name] = arrays.column[arrays.peer] / np.where(total > 0, total, np.inf)
            steps["to_link"], steps["to_host"] = arrays.to_link, arrays.to_host
            self._arrays = self._ranking = arrays._replace(departures=steps.take(arrays.peer))
        self._memory = _Memory(len(arrays.dense), len(arrays.owner))

    def choose(self, source: int, targets: Sequence[int] | Ports, k: int) -> Choice:
        """The `k` best paths from a host port to each of `targets`."""
        arrays, memory, targets = self._ranking, self._memory, np.asarray(targets, np.uint32)
        steps = self._steps[source:] if self.lottery else self._steps
        # Without forbidden turns a first path meets no dead end, so the blocks need not be worked out.
        block = (
            arrays.owner if k == 1 and arrays.unrestricted else np.asarray(self.fabric.block).view(np.uint32)
        )
        while not kernels.sweep(arrays, steps, block, memory.sweep, source):
            memory.grow_walks()
        lengths = np.empty((len(targets), k), np.int32)
        while True:
            written = kernels.select(
                arrays,
                steps,
                block,
                memory.sweep,
                memory.scratch,
                source,
                targets,
                TIE,
                lengths,
                memory.exits,
            )
            if written != kernels.NO_ROOM:
                break
            memory.exits = np.empty(4 * len(memory.exits), np.uint32)
        exits = memory.exits[:written].copy()
        if len(hard := np.flatnonzero(lengths[:, 0] == kernels.TOO_HARD)):
            search = self.search(source)
            lengths[hard] = 0
            for n in hard:
                paths = search.best(int(targets[n]), k)
                exits = np.insert(exits, lengths[:n].sum(), [port for path in paths for port in path])
                lengths[n, : len(paths)] = [len(path) for path in paths]
        return Choice(source, lengths, exits, self._allocate(source, lengths, exits))

    def _allocate(self, source: int, lengths: kernels.Array, exits: Ports) -> Floats:
        allocations = np.empty(lengths.shape)
        kernels.allocate(self._arrays, source, lengths.ravel(), exits, allocations.ravel())
        return allocations

    def allocations(self, sources: Ports, targets: Ports, k: int) -> Floats:
        """The allocations of those paths in bit/s, by source, target and rank."""
        if k > 1 or self.lottery or not self.fabric.unrestricted:
            return super().allocations(sources, targets, k)
        result, memory = np.empty((len(sources), len(targets))), self._memory
        arrays = self._arrays
        ends = targets, arrays.owner[targets], arrays.column[targets]
        while not kernels.best_allocations(arrays, self._steps, memory.sweep, sources, *ends, result):
            memory.grow_walks()
        return result[:, :, None]


class _Memory(threading.local):
    """The kernels' working memory, made once for each thread."""

    def __init__(self, switches: int, ports: int) -> None:
        self.sweep = kernels.Sweep(
            depth=np.empty(switches, np.int32),
            entry=np.empty(switches, np.uint32),
            head=np.empty(switches, np.int32),
            peaks=np.empty(switches, kernels.PEAK),
            staged=np.empty(switches, kernels.PEAK),
            walks=np.empty(switches, kernels.WALK),
            used=np.empty(ports, np.bool_),
            frontier=np.empty(switches + 1, np.uint32),
            queued=np.empty(switches, np.int32),
            doubted=np.empty(switches, np.uint32),
            crossings=np.empty(ports + switches, np.uint32),
        )
        self.scratch = kernels.Scratch(
            tails=np.empty(_SPARE_TAILS + 4 * switches, kernels.TAIL),
            offers=np.empty(8 * _SPARE_TAILS + 4 * ports, kernels.OFFER),
            taken=np.zeros(switches, np.bool_),
            nearer=np.empty(ports, np.uint32),
            nearer_end=np.empty(switches, np.uint32),
        )
        self.exits = np.empty(ports, np.uint32)

    def grow_walks(self) -> None:
        self.sweep = self.sweep._replace(walks=np.empty(4 * len(self.sweep.walks), kernels.WALK))


def _arrays(fabric: Fabric) -> kernels.Arrays:
    names = set(kernels.Arrays._fields) - {"far", "unrestricted", "departures"}
    arrays = {name: np.asarray(getattr(fabric, name)) for name in names}
    return kernels.Arrays(
        **arrays,
        far=arrays["owner"][arrays["peer"]],
        unrestricted=fabric.unrestricted,
        departures=np.empty(0, kernels.STEP),
    )


def warm_up() -> None:
    """Compile the kernels, or load them from the cache, by choosing the paths between two switches."""
    fabric = flatten(build_network([Switch("a"), Switch("b")], [Link("a", "b", 1000, 1000)]))
    hosts = np.fromiter(fabric.host_ports.values(), np.uint32)
    for k in (1, 2):
        CompiledChooser(fabric).allocations(hosts, hosts, k)
