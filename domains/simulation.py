"""Many domains in one process, whose updates reach each other late but in order, as over TCP."""

from collections import deque
from fractions import Fraction
from random import Random

from ..allocation import InputError
from ..allocation.errors import WrongTypeError
from ..allocation.units import check_range
from .cutting import Border, Split
from .router import LEAST_OFFER_BPS, Router
from .updates import Update

_End = tuple[str, str]


class Simulation:
    """A `Router` for each domain, by name, with all borders up. Time goes in ticks.

    An update takes from 1 to `max_delay` ticks, chosen by `seed`. `ticks` and `messages` count from the
    start; a message is an update for one prefix. The domains named in `frozen` hear nothing and say nothing.
    """

    def __init__(
        self, split: Split, seed: int = 0, max_delay: int = 5, least_bps: float | Fraction = LEAST_OFFER_BPS
    ) -> None:
        if not isinstance(split, Split):
            raise WrongTypeError("the domains", "a Split, as from split(network)", split)
        check_range("the longest delay", max_delay, 1, 10**6)
        self.routers = {name: Router(domain, least_bps) for name, domain in split.domains.items()}
        self.ticks = self.messages = 0
        self.frozen: set[str] = set()
        self._random, self._max_delay, self._borders = Random(seed), max_delay, frozenset(split.borders)
        self._far_end: dict[_End, _End] = {}
        self._under_way: dict[_End, deque[tuple[int, Update]]] = {}
        for border in split.borders:
            self.set_border(border, up=True)

    def set_border(self, border: Border, *, up: bool) -> None:
        """Cut a link between domains, or start a new session over it. What was under way on it is lost."""
        if border not in self._borders:
            raise InputError(f"there is no border {border!r}")
        a, b = (border.a, border.a_neighbour), (border.b, border.b_neighbour)
        for near, far in ((a, b), (b, a)):
            self._far_end[near], self._under_way[near] = far, deque()
            router = self.routers[near[0]]
            (router.connected if up else router.disconnected)(near[1])

    def tick(self) -> bool:
        """Send what the routers have to say, and deliver what is due. Returns whether there was any news."""
        for name, router in self.routers.items():
            for neighbour, updates in () if name in self.frozen else router.updates().items():
                self.messages += len(updates)
                self._under_way[self._far_end[name, neighbour]].extend(
                    (self.ticks + self._random.randint(1, self._max_delay), update) for update in updates
                )
        if not any(self._under_way.values()):
            return False
        self.ticks += 1
        for (name, neighbour), queue in self._under_way.items():
            due = []
            while queue and queue[0][0] <= self.ticks:
                due.append(queue.popleft()[1])
            if due and name not in self.frozen:
                self.routers[name].receive(neighbour, due)
        return True

    def settle(self, max_ticks: int = 10_000) -> bool:
        """Tick until nobody has anything to say. Returns whether that came within `max_ticks`."""
        check_range("the most ticks", max_ticks, 0, 10**9)
        return any(not self.tick() for _ in range(max_ticks + 1))
