"""Where the lost frames were lost, so that the links' drops add up to what the hosts miss.

A queue's own counter is only roughly right. Userspace Open vSwitch may offer it a refused frame again, which
counts twice, or give up the rest of its batch, which does not count.
"""

from collections import Counter
from collections.abc import Iterable, Mapping

from ...allocation import PlannedPath
from ...allocation.model import Outlet


def located(losses: Iterable[tuple[PlannedPath, int]], counted: Mapping[Outlet, int]) -> Counter[Outlet]:
    """Each path's lost frames, shared among the queues on it by the drops that they `counted`."""
    found: Counter[Outlet] = Counter()
    for path, lost in losses:
        drops = {outlet: counted[outlet] for outlet in path.outlets if counted.get(outlet)}
        left = sum(drops.values())
        for outlet, count in drops.items():
            found[outlet] += (share := round(lost * count / left))
            lost, left = lost - share, left - count
    return found
