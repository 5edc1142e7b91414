"""The paths chosen from one source, as arrays, and the plain way to get them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache, partial
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray

from ..formulas import Preliminary
from .fabric import Exits, Fabric
from .search import Search
from .shortest import ShortestRoutes

Floats = NDArray[np.float64]
Ports = NDArray[np.uint32]


@dataclass(frozen=True, slots=True)
class Choice:
    """Paths from the host port `source`, one after another in `exits`.

    `lengths` and `allocations_bps` have a row for each target and a column for each rank, with zeros where a
    target has fewer paths.
    """

    source: int
    lengths: NDArray[np.int32]
    exits: Ports
    allocations_bps: Floats

    def paths(self) -> list[list[Exits]]:
        """The paths to each target."""
        exits = iter(self.exits.tolist())
        return [[tuple(islice(exits, n)) for n in row if n] for row in self.lengths.tolist()]


class Lottery:
    """Random ties: each source draws a weight for every link, and prefers the largest product of weights."""

    def __init__(self, fabric: Fabric, seed: int) -> None:
        self._fabric = fabric
        # Near 1, so that no product underflows. A source's weights start at its own port's number.
        self.weights = np.random.default_rng(seed).uniform(0.99, 1, 2 * len(fabric.owner))

    @cached_property
    def neutral(self) -> Fabric:
        """A fabric that allows the same turns and gives every path the same allocation."""
        fabric = self._fabric
        ones = np.ones(len(fabric.owner)).data
        return replace(
            fabric,
            dense=bytearray(len(fabric.dense)) if fabric.unrestricted else fabric.dense,
            table=np.sign(() if fabric.unrestricted else fabric.table).data,
            divergent=ones,
            convergent=ones,
            to_link=ones,
            to_host=ones,
            column=ones,
        )

    def ranking(self, source: int) -> Fabric:
        """A fabric in which a path's allocation is its product of weights."""
        return replace(self.neutral, column=self.weights[source:][np.asarray(self._fabric.peer)].data)


class PlainChooser:
    """Chooses with `Search`.

    A first path seldom needs that: it is the shortest route, if the policies allow it and no allocation has
    to settle a tie. Such routes share their beginnings, so a long one costs little more than a short one.
    """

    def __init__(self, fabric: Fabric, lottery: Lottery | None = None) -> None:
        self.fabric = fabric
        self.lottery = lottery
        self._shortest = lru_cache(1)(partial(ShortestRoutes, fabric))

    def search(self, source: int) -> Search:
        """The plain search from a host port."""
        return Search(self.lottery.ranking(source) if self.lottery else self.fabric, source)

    def choose(self, source: int, targets: Sequence[int] | Ports, k: int) -> Choice:
        """The `k` best paths from a host port to each of `targets`."""
        search = cache(partial(self.search, source))
        paths = [
            [route] if k == 1 and (route := self._obvious(source, target)) else search().best(target, k)
            for target in map(int, targets)
        ]
        return self.choice_of(source, paths, k)

    def _obvious(self, source: int, target: int) -> Exits | None:
        fabric, shortest = self.fabric, self._shortest(self.fabric.owner[source])
        if source == target or (shortest.is_tied(target) and not fabric.routing.spreads):
            return None
        route = shortest.to(target)
        return route if route and fabric.allows(source, route) else None

    def choice_of(self, source: int, paths: Sequence[Sequence[Exits]], k: int) -> Choice:
        """Up to `k` given paths to each target, with their allocations."""
        rows = [[*map(len, own), *[0] * (k - len(own))] for own in paths]
        lengths = np.array(rows, np.int32).reshape(len(paths), k)
        exits = np.fromiter(chain.from_iterable(chain.from_iterable(paths)), np.uint32)
        return Choice(source, lengths, exits, self._allocate(source, lengths, exits))

    def _allocate(self, source: int, lengths: NDArray[np.int32], exits: Ports) -> Floats:
        fabric, allocations = self.fabric, np.zeros(lengths.shape)
        begun: dict[Exits, Preliminary[float]] = {}
        for n, own in enumerate(Choice(source, lengths, exits, allocations).paths()):
            for rank, path in enumerate(own):
                known = len(path)
                while known > 1 and path[:known] not in begun:
                    known -= 1
                so_far = begun.get(path[:known]) or Preliminary.start(fabric.terms(source, path[0]))
                for hop in range(known, len(path)):
                    terms = fabric.terms(fabric.peer[path[hop - 1]], path[hop])
                    so_far = begun[path[: hop + 1]] = so_far.extend(terms)
                allocations[n, rank] = so_far.allocation
        return allocations

    def allocations(self, sources: Ports, targets: Ports, k: int) -> Floats:
        """The allocations of those paths in bit/s, by source, target and rank."""
        return np.stack([self.choose(source, targets, k).allocations_bps for source in sources.tolist()])
