"""Fixed paths, with their allocations as a function of the matrix entries, and its gradient.

Everything here is a logarithm. GMA extends a path by one switch in constant time (`formulas.Preliminary`,
which is the plain twin of `tree_kernels`), so paths that begin alike share that work: they form a tree with
about two nodes for each path, however long the paths are. One pass from the root gives all allocations, and
one pass back gives the gradient of any weighted sum of them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise, starmap

import numpy as np
from numpy.typing import NDArray

from ..paths.choice import Choice, Floats
from ..paths.fabric import Fabric
from ..paths.survey import Survey, make_chooser
from ..table.path_table import PathTable
from .turns import Turns, Whole

PortPairs = NDArray[np.int32]
# From a source's host port to the host ports of its destinations.
Targets = Mapping[int, Sequence[int]]

# What choosing the paths costs, next to one optimisation on them.
_SELECTION_WORK = 0.1


@dataclass(frozen=True, slots=True)
class Slopes:
    """A weighted sum of log allocations is `entry @ log(entries)`, less the like for both kinds of sums.

    `entry` is by turn of the tree, and is the weight of the paths that take it. The others are by port.
    """

    entry: Floats
    divergent: Floats
    convergent: Floats


class PathTree:
    """The paths of some pairs of hosts. Pairs without a path are left out.

    `pairs` has the source's and the destination's port of each, `path_counts` the number of its paths, and
    `used` the numbers of the turns that any path takes, from `entry_ports` to `exit_ports`.

    A pair gets the sum of its paths at a `choosiness` of 1, and ever more nearly the best one's above that.
    `by_path` has each path's log allocation, as of the last call to `allocations`.
    """

    def __init__(self, turns: Turns, chosen: Iterable[tuple[Choice, Sequence[int]]]) -> None:
        from .tree_kernels import grow

        self.turns = turns
        parents, steps, leaves, pairs, counts = [np.zeros(1, np.int32)], [], [], [], []
        latest, size = np.zeros(len(turns.even), np.int32), 1
        for choice, targets in chosen:
            lengths = choice.lengths[choice.lengths > 0]
            (parent, step), leaf = np.empty((2, len(choice.exits)), np.int32), np.empty_like(lengths)
            added = grow(turns.taken(choice), lengths, latest, size, parent, step, leaf)
            size += added
            found = np.count_nonzero(choice.lengths, axis=1).astype(np.int8)
            reached = np.asarray(targets, np.int32)[found > 0]
            parents.append(parent[:added].copy())
            steps.append(step[:added].copy())
            leaves.append(leaf)
            pairs.append(np.stack([np.full_like(reached, choice.source), reached], axis=1))
            counts.append(found[found > 0])
        self.pairs, self.path_counts = np.concatenate(pairs), np.concatenate(counts)
        self.used: Whole = np.flatnonzero(latest)
        self.entry_ports, self.exit_ports = turns.ends(self.used)
        latest[self.used] = np.arange(len(self.used))
        self._parent, self._leaf = np.concatenate(parents), np.concatenate(leaves)
        self._step = latest[np.concatenate([np.zeros(1, np.int32), *steps])]
        self._state, self._lean = np.empty((size, 2)), np.zeros(size, np.float32)
        self._path_shares: Floats | None = None
        self.choosiness, self.by_path = 1.0, np.empty(0)

    @classmethod
    def select(
        cls,
        turns: Turns,
        fabric: Fabric,
        targets: Targets | None,
        tick: Callable[[float], object],
        more: Iterable[tuple[Choice, Sequence[int]]] = (),
    ) -> PathTree:
        """The paths that a plan would have under the policies of `fabric`, and then `more`.

        No `targets` means all pairs.
        """

        def chosen() -> Iterator[tuple[Choice, Sequence[int]]]:
            for each in _choose(fabric, targets, turns.source.paths.k):
                yield each
                tick(_SELECTION_WORK / len(targets or fabric.host_ports))

        return cls(turns, chain(chosen(), more))

    @property
    def nodes(self) -> int:
        """The size of the tree, to which the cost of a pass is proportional."""
        return len(self._parent)

    def named_pairs(self) -> list[tuple[str, str]]:
        """`pairs` by the hosts' names."""
        names = {port: name for name, port in self.turns.original.host_ports.items()}
        return [(names[src], names[dst]) for src, dst in self.pairs.tolist()]

    def positions(self, pairs: PortPairs) -> Whole:
        """Where each of these stands in `pairs`."""
        known, asked = (each @ np.array([len(self.turns.row), 1]) for each in (self.pairs, pairs))
        order = np.argsort(known, kind="stable")
        found: Whole = order[np.searchsorted(known, asked, sorter=order)]
        return found

    def allocations(self, entry: Floats, divergent: Floats, convergent: Floats, blur: float = 0) -> Floats:
        """Each pair's log allocation, from the logs of the used turns' entries and of all ports' sums.

        GMA's minimum is rounded off where its two arguments are within `blur`, which only ever lowers it.
        """
        from .tree_kernels import forward

        terms = np.stack(
            [entry, entry - divergent[self.entry_ports], entry - convergent[self.exit_ports]], axis=1
        )
        paths = np.empty(len(self._leaf))
        forward(self._parent, self._step, self._leaf, terms, float(blur), self._state, self._lean, paths)
        self.by_path = paths
        if len(paths) == len(self.pairs):
            return paths
        starts = np.cumsum(self.path_counts) - self.path_counts
        best = np.maximum.reduceat(paths, starts)
        rates = np.exp(np.maximum(self.choosiness * (paths - np.repeat(best, self.path_counts)), -60))
        totals = np.add.reduceat(rates, starts)
        self._path_shares = rates / np.repeat(totals, self.path_counts)
        logs: Floats = best + np.log(totals) / self.choosiness
        return logs

    def slopes(self, weights: Floats) -> Slopes:
        """The gradient of `weights @ allocations(...)`, at the point of the last call to that."""
        from .tree_kernels import backward

        if self._path_shares is not None:
            weights = np.repeat(weights, self.path_counts) * self._path_shares
        sums, ports = np.zeros((len(self.used), 3)), len(self.turns.row)
        backward(self._parent, self._step, self._leaf, weights, self._lean, self._state, sums)
        return Slopes(
            sums.sum(axis=1),
            np.bincount(self.entry_ports, sums[:, 1], ports).astype(float),
            np.bincount(self.exit_ports, sums[:, 2], ports).astype(float),
        )

    def allocations_under(self, entries: Floats) -> Floats:
        """Each pair's log allocation under the entries of all turns."""
        divergent, convergent = (np.log(np.maximum(sums, 1e-300)) for sums in self.turns.sums(entries))
        return self.allocations(np.log(entries[self.used]), divergent, convergent)

    def traffic(self, weights: Floats) -> Floats:
        """For each used turn, the weight of the pairs that take it. A pair's paths share its weight."""
        from .tree_kernels import backward

        sums = np.zeros((len(self.used), 3))
        by_path = np.repeat(weights / self.path_counts, self.path_counts)
        backward(self._parent, self._step, self._leaf, by_path, self._lean, self._state, sums)
        traffic: Floats = sums.sum(axis=1)
        return traffic

    def unavoidable(self, weights: Floats) -> tuple[Floats, Floats]:
        """For each port's row and column, the weight of the pairs that surely have no way round it.

        A pair with several paths counts only at its hosts' own ports.
        """
        ports, single = len(self.turns.row), self.path_counts == 1
        traffic = self.traffic(weights * single)
        rows, columns = (
            np.bincount(ends, traffic, ports) + np.bincount(hosts, weights * ~single, ports)
            for ends, hosts in zip((self.entry_ports, self.exit_ports), self.pairs.T, strict=True)
        )
        return rows.astype(float), columns.astype(float)


def targets_of(fabric: Fabric, pairs: Iterable[tuple[str, str]]) -> Targets:
    """Pairs of hosts' names, by source."""
    targets: dict[int, list[int]] = {}
    for src, dst in pairs:
        targets.setdefault(fabric.host_ports[src], []).append(fabric.host_ports[dst])
    return targets


def choices_of(table: PathTable) -> Iterator[tuple[Choice, Sequence[int]]]:
    """The paths of a table whose pairs' rows follow one another, as `PathTree` takes them. No lanes."""
    table = table.by_policy()
    ports, k = table.wiring.host_port, table.network.paths.k
    starts = np.flatnonzero(np.diff(table.src, prepend=-1)).tolist()
    for part in starmap(table.part, pairwise([*starts, len(table)])):
        is_first = np.diff(part.dst, prepend=-1) != 0
        lengths = np.zeros((is_first.sum(), k), np.int32)
        lengths[np.cumsum(is_first) - 1, part.rank] = part.lengths
        choice = Choice(int(ports[part.src[0]]), lengths, part.exits, np.zeros(lengths.shape))
        yield choice, ports[part.dst[is_first]].tolist()


def _choose(fabric: Fabric, targets: Targets | None, k: int) -> Iterator[tuple[Choice, Sequence[int]]]:
    if targets is None:
        hosts = np.fromiter(fabric.host_ports.values(), np.int32).data
        yield from ((choice, hosts) for choice in Survey(fabric, k).choices())
        return
    chooser = make_chooser(fabric, fabric.is_large(k))
    yield from ((chooser.choose(source, own, k), own) for source, own in targets.items())
