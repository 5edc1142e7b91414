"""Which links a pair keeps off while some links and switches are drained."""

from collections.abc import Collection, Iterator

import numpy as np

from ..model import Network
from ..table.path_table import Routes
from ..table.wiring import Array, Wiring


def drained_links(network: Network, but: Collection[str] = ()) -> set[int]:
    """The links that are drained, and those of the drained switches that are not in `but`."""
    switches = {switch.name for switch in network.switches if switch.drained}.difference(but)
    return {n for n, k in enumerate(network.links) if k.drained or k.a in switches or k.b in switches}


def links_to_keep_off(wiring: Wiring, src: Array, dst: Array) -> Iterator[tuple[Array, set[int]]]:
    """These pairs in groups: the places of some, and their links. A pair does not pass its own switches."""
    if not wiring.network.drains:
        yield np.arange(len(src)), set()
        return
    switches, homes = wiring.network.switches, wiring.owner[wiring.host_port].astype(np.int64)
    own = np.where(np.array([switch.drained for switch in switches])[homes], homes, -1)
    ends, group = np.unique(np.stack([own[src], own[dst]]), axis=1, return_inverse=True)
    for n, pair in enumerate(ends.T.tolist()):
        but = [switches[switch].name for switch in pair if switch >= 0]
        yield np.flatnonzero(group.ravel() == n), drained_links(wiring.network, but)


def on_drained(routes: Routes) -> Array:
    """The rows that cross a drained link or pass through a drained switch, rising."""
    found = [np.zeros(0, np.intp)]
    for rows, links in links_to_keep_off(routes.wiring, routes.src, routes.dst):
        found.append(rows[routes.take(rows).crossing(sorted(links))] if links else rows[:0])
    return np.sort(np.concatenate(found))
