"""Routes on which all lanes fit and hold, where those of the file's order do not.

Finding them is NP-hard (unsplittable flow), so this is a local search by negotiated congestion, as in the
routing of chips (McMurchie and Ebeling, PathFinder, 1995). Each lane in turn is taken up and laid again where
it adds least to the sum of exp(sharpness * load) over the links. As the sharpness rises, only the fullest
links count. Lanes that block each other so that no single move helps are prised apart by a toll on each
over-full link, which grows until one of them goes elsewhere.
"""

import math
import random
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, repeat

from ..errors import InputError
from ..judgement import judge_network
from ..model import Contract, Network
from ..model.lane_search import Arcs, LaneSearch
from ..model.lanes import Lane, NoRoomError, Room, lane_on, routes_for, with_lanes_pinned
from ..units import Rate

# Tuned on the networks of benchmarks/lanes.py, where later rounds and sharper sums gain under 1%.
_SHARPNESS = (2, 4, 8, 16, 32)
_ROUNDS_WITH_TOLLS = 40
_TOLL = 1.5
# Prices are whole numbers. With this weight on congestion, lengths only settle ties.
_WEIGHT = 10**12
# The least that an express frame may wait for at a port: a burst of two, one on the wire, and credit.
_FRAMES_AHEAD = 5


def with_lanes_that_fit(network: Network, tick: Callable[[float], object] = lambda work: None) -> Network:
    """`network` with all lanes pinned: where they are if they fit, or else where a search has put them.

    It moves the user's pinned lanes only if nothing else helps. Raises `InputError` if it finds no way.
    """
    try:
        return with_lanes_pinned(network)
    except NoRoomError:
        pinned = any(contract.via for contract in network.paths.require)
    for keeps_pins in (True, False)[: 1 + pinned]:
        search = _Negotiation(network, keeps_pins)
        for _ in search.rounds():
            tick(0)
            if not search.overfull():
                lanes = [lane_on(search.search, *each) for each in search.routes.items()]
                return with_lanes_pinned(network, lanes)
    share, arc = search.best
    raise InputError(
        "paths: require: no routes were found on which all lanes fit. The best ones ask "
        f"{math.ceil(1000 * share) / 10:,.1f}% of {Room(network).name(search.search.outlets[arc])}"
    )


def with_lanes_that_hold(network: Network) -> Network:
    """`network`, whose lanes are pinned, with the broken ones laid again if that mends some and breaks none.

    An express lane takes the quickest routes that have room, and any other the shortest.
    """
    if not (network.lanes and (broken := _broken_lanes(network))):
        return network
    search, room, lanes = LaneSearch(network), Room(network), list(network.lanes)

    def set_aside(lane: Lane, sign: int) -> None:
        for outlet in lane.outlets:
            room[outlet] -= sign * lane.contract.rate_bps

    def price(lane: Lane, arc: int) -> int | None:
        if room[search.outlets[arc]] < lane.contract.rate_bps:
            return None
        return search.lengths[arc] + lane.express * int(_WEIGHT * _crossing_s(network, arc)) * longest

    longest = max(search.lengths, default=1)
    for lane in lanes:
        set_aside(lane, 1)
    for n in sorted(broken):
        set_aside(lane := lanes[n], -1)
        lanes[n] = lane_on(search, lane.contract, search.routes(lane.contract, partial(price, lane)))
        set_aside(lanes[n], 1)
    moved = with_lanes_pinned(network, lanes)
    with suppress(InputError):  # The other paths may no longer meet a buffer or the target for delay.
        return moved if _broken_lanes(moved) < broken else network
    return network


def _broken_lanes(network: Network) -> set[int]:
    states = (state for state in judge_network(network).planned if state.contract.dedicated)
    return {n for n, state in enumerate(states) if not state.holds}


def _crossing_s(network: Network, arc: int) -> float:
    link = network.links[arc >> 1]
    frames_s = _FRAMES_AHEAD * 8 * network.max_frame_bytes / (link.ab_bps, link.ba_bps)[arc & 1]
    return float(link.delay_s + network.paths.express_lateness_s + frames_s)


class _Negotiation:
    """`best` has the least share that the fullest arc has had after any round, and that arc."""

    def __init__(self, network: Network, keeps_pins: bool) -> None:
        self._network, self.search, self._keeps_pins = network, LaneSearch(network), keeps_pins
        self._room = list(map(Room(network).__getitem__, self.search.outlets))
        self._load: list[Rate] = [0] * len(self._room)
        self._tolls, self._longest = [1.0] * len(self._room), max(self.search.lengths)
        self.routes: dict[Contract, list[Arcs]] = {c: [] for c in network.paths.require if c.dedicated}
        self.best = math.inf, 0

    def overfull(self) -> list[int]:
        return [arc for arc, load in enumerate(self._load) if load > self._room[arc]]

    def rounds(self) -> Iterator[None]:
        order, chance = sorted(self.routes, key=lambda contract: -contract.rate_bps), random.Random(0)
        for number, sharpness in enumerate(chain(_SHARPNESS, repeat(_SHARPNESS[-1], _ROUNDS_WITH_TOLLS))):
            if number >= len(_SHARPNESS):
                chance.shuffle(order)
                for arc in self.overfull():
                    self._tolls[arc] *= _TOLL
            for contract in order:
                self._lay(contract, sharpness)
            shares = (
                float(load / room) if room else math.inf
                for load, room in zip(self._load, self._room, strict=True)
            )
            self.best = min(self.best, max((s, arc) for arc, s in enumerate(shares) if self._load[arc]))
            yield

    def _lay(self, contract: Contract, sharpness: float) -> None:
        self._count(contract, -1)
        rate_bps, lengths = float(contract.rate_bps), self.search.lengths

        def price(arc: int) -> int:
            room_bps = float(self._room[arc]) or rate_bps / 2
            before, after = (
                math.exp(sharpness * (min(share, 2) - 1)) * max(share, 1)
                for added in (0, rate_bps)
                for share in [(float(self._load[arc]) + added) / room_bps]
            )
            return lengths[arc] + int(_WEIGHT * self._tolls[arc] * (after - before)) * self._longest

        if self._keeps_pins:
            self.routes[contract] = routes_for(self._network, self.search, contract, price)
        else:
            self.routes[contract] = self.search.routes(contract, price)
        self._count(contract, 1)

    def _count(self, contract: Contract, sign: int) -> None:
        for arc in set(chain.from_iterable(self.routes[contract])):
            self._load[arc] += sign * contract.rate_bps
