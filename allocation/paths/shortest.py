"""The shortest routes from one switch, policy aside."""

from ..model.lengths import distances_from
from .fabric import Exits, Fabric


class ShortestRoutes:
    """Routes from the switch `home` by the network's metric. Takes about linear time, and a route its length.

    Unless ties are spread, a switch is reached from the neighbour that was found first, by the lowest port.
    """

    def __init__(self, fabric: Fabric, home: int) -> None:
        self._fabric, self._home, self._spread = fabric, home, fabric.routing.spread_from(home)
        distances = distances_from(home, fabric.ways)
        self._nearer: dict[int, list[int]] = {switch: [] for switch in distances}
        self._tied: set[int] = set()
        for switch, distance in distances.items():
            for out, far, length in fabric.ways[switch]:
                if distance + length == distances[far]:
                    if self._nearer[far] or switch in self._tied:
                        self._tied.add(far)
                    self._nearer[far].append(fabric.peer[out])
        self._known: dict[int, Exits] = {}

    def is_tied(self, target: int) -> bool:
        """Whether several routes to this host port are equally short."""
        return self._fabric.owner[target] in self._tied

    def to(self, target: int) -> Exits | None:
        """The route to a host port, if there is one."""
        fabric, known = self._fabric, self._known
        if fabric.owner[target] not in self._nearer:
            return None
        out, later = target, []
        while out not in known and fabric.owner[out] != self._home:
            later.append(out)
            out = fabric.peer[self._arrival(out)]
        route = known.get(out, (out,))
        for out in reversed(later):
            route = known[out] = (*route, out)
        return route

    def _arrival(self, out: int) -> int:
        switch, faces, spread = self._fabric.owner[out], self._fabric.interfaces, self._spread
        nearer = self._nearer[switch]
        if spread and len(nearer) > 1:
            return min(nearer, key=lambda port: spread.place(switch, faces[port], faces[out]))
        return nearer[0]
