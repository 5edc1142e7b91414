"""Extra traffic that overflows the busiest links of a plan."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from ...allocation import LinkLoad, Plan, PlannedPath
from ...allocation.model import Outlet
from ..addresses import versions

_OVERLOADED_LINKS = 3
# An overloaded link is offered this share of its capacity too much, or what overflows its queue if more.
_EXCESS = 0.3
_LEAST_RATE_BPS = 1000


class Overload:
    """Finds extra rates on `paths` that overflow the busiest links, and fit through the links before those.

    `fill_bps` gives the excess that would just fill a link's queue in the time available.
    """

    def __init__(
        self, plan: Plan, paths: Sequence[PlannedPath], fill_bps: Callable[[LinkLoad], float]
    ) -> None:
        self.rates_bps: dict[PlannedPath, float] = {}
        self.targets: list[LinkLoad] = []
        self._fill_bps = fill_bps
        self._spare: Mapping[Outlet, float] = {
            link.outlet: link.capacity_bps - link.metered_bps for link in plan.links
        }
        self._crossing: dict[Outlet, list[PlannedPath]] = defaultdict(list)
        hosts = plan.network.host_by_name
        # Pairs that have IPv6 come first, so that the overload is in both versions wherever it can be.
        for path in sorted(paths, key=lambda p: (-len(versions(hosts[p.src], hosts[p.dst])), len(p.hops))):
            for key in path.outlets:
                self._crossing[key].append(path)
        busiest = sorted(
            plan.links, key=lambda link: (link.link is None, -link.metered_bps / link.capacity_bps)
        )
        for link in busiest:
            if link.port and link.metered_bps and len(self.targets) < _OVERLOADED_LINKS:
                self._try(link)

    def _try(self, link: LinkLoad) -> None:
        target = link.outlet
        # A shaper lets a little more through at first, so aim at twice what would fill the queue.
        least = 2 * self._fill_bps(link) + 0.1 * link.capacity_bps
        wanted = max(_EXCESS * link.capacity_bps, 1.5 * least, _LEAST_RATE_BPS)
        spare = dict(self._spare)
        rates = {}
        for path in self._crossing[target]:
            links = path.outlets
            rate = min([spare[target] + wanted, *(spare[key] for key in links[1 : links.index(target)])])
            if rate >= _LEAST_RATE_BPS:
                rates[path] = rate
                for key in links:
                    spare[key] -= rate
        if rates and -spare[target] >= least:
            self._spare = spare
            self.targets.append(link)
            for path, rate in rates.items():
                self.rates_bps[path] = self.rates_bps.get(path, 0) + rate
