"""Choosing paths in a network that has a metric, spreads its ties, or pins routes."""

from collections.abc import Sequence

from .choice import Choice, PlainChooser, Ports


class SteeredChooser(PlainChooser):
    """Puts a pair's pinned route before the others. `chooser` finds those, unless it may know only hops."""

    def __init__(self, chooser: PlainChooser) -> None:
        super().__init__(chooser.fabric, chooser.lottery)
        self._chooser = chooser
        by_hops = self.fabric.routing.by_hops_and_allocation
        self._searcher = chooser if by_hops else PlainChooser(self.fabric, self.lottery)

    def choose(self, source: int, targets: Sequence[int] | Ports, k: int) -> Choice:
        """The `k` first paths from a host port to each of `targets`."""
        fabric, ports = self.fabric, list(map(int, targets))
        pinned = (fabric.pinned(source, target) for target in ports)
        paths = [[route] if route and fabric.allows(source, route) else [] for route in pinned]
        if not any(paths):
            return self._searcher.choose(source, targets, k)
        if short := [n for n, own in enumerate(paths) if len(own) < k and ports[n] != source]:
            found = self._searcher.choose(source, [ports[n] for n in short], k).paths()
            for n, others in zip(short, found, strict=True):
                paths[n] = list(dict.fromkeys((*paths[n], *others)))[:k]
        return self._chooser.choice_of(source, paths, k)
