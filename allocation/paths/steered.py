"""Choosing paths in a network that has a metric, spreads its ties, or pins routes."""

from collections.abc import Sequence
from functools import lru_cache, partial

from .choice import Choice, PlainChooser, Ports
from .fabric import Exits
from .shortest import ShortestRoutes


class SteeredChooser(PlainChooser):
    """Puts a pair's pinned route before those that `chooser` finds.

    The kernels know only hops, so another order of routes takes the plain search. A first path seldom needs
    that: it is the shortest route, if the policies allow it and no allocation has to settle a tie.
    """

    def __init__(self, chooser: PlainChooser) -> None:
        super().__init__(chooser.fabric, chooser.lottery)
        self._allocator = chooser
        by_kernels = self.fabric.routing.by_hops_and_allocation
        self._searcher = chooser if by_kernels else PlainChooser(self.fabric, self.lottery)
        self._shortest = None if by_kernels else lru_cache(8)(partial(ShortestRoutes, self.fabric))

    def choose(self, source: int, targets: Sequence[int] | Ports, k: int) -> Choice:
        """The `k` first paths from a host port to each of `targets`."""
        ports = list(map(int, targets))
        paths = [[first] if (first := self._first(source, target, k)) else [] for target in ports]
        if short := [n for n, own in enumerate(paths) if len(own) < k and ports[n] != source]:
            found = self._searcher.choose(source, [ports[n] for n in short], k).paths()
            for n, others in zip(short, found, strict=True):
                paths[n] = list(dict.fromkeys((*paths[n], *others)))[:k]
        return self._allocator.choice_of(source, paths, k)

    def _first(self, source: int, target: int, k: int) -> Exits | None:
        """A pair's first path, if it is known without a search."""
        fabric = self.fabric
        route = fabric.pinned(source, target)
        if not route and k == 1 and self._shortest and source != target:
            shortest = self._shortest(fabric.owner[source])
            route = shortest.to(target) if fabric.routing.spreads or not shortest.is_tied(target) else None
        if (
            route
            and not fabric.unrestricted
            and not all(fabric.entry(*t) for t in fabric.turns(source, route))
        ):
            return None
        return route
