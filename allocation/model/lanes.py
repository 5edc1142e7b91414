"""Lanes: dedicated contracts, whose rate is set aside on each link of their routes.

GMA holds room for every path that the turns allow, so where n flows merge and split again each gets 1/n² of
the link. A lane is a static reservation instead, and the policies share what the lanes leave.

Lanes are routed in the order of the file, each on its shortest route that has room, whatever the matrices
say and whichever links are down or drained. So adding one moves no other. A protected lane's two routes go
through one meter, and so a link that both cross counts once.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count

from ..errors import InputError, quoted
from ..units import Rate, format_rate
from .lane_search import Arcs, Cost, LaneSearch, shared_links
from .network import Network, as_valid
from .ports import Hop, Outlet, outlets
from .records import Contract, PinnedRoute
from .routes import hops_of, pinned_route


@dataclass(frozen=True, slots=True)
class Lane:
    """A dedicated contract with its route, and after that its backup if it has one.

    `rank` and `dscp` are those of its path. Lanes beside a pair's `k` paths come after those.
    """

    contract: Contract
    routes: tuple[tuple[Hop, ...], ...]
    rank: int = 0
    dscp: int = 0

    @property
    def express(self) -> bool:
        """Whether it takes the queue ahead of the guaranteed one."""
        return bool(self.contract.delay_s)

    @property
    def outlets(self) -> set[Outlet]:
        """The links on which its rate is set aside, its hosts' own among them."""
        return {(self.contract.src, 0)}.union(*map(outlets, self.routes))


class NoRoomError(InputError):
    """A lane does not fit between two switches, where other routes for the lanes may make room."""


class Room(dict[Outlet, Rate]):
    """What may still be guaranteed on each link: its capacity, within the ceilings at both ends."""

    def __init__(self, network: Network) -> None:
        self._network = network

    def __missing__(self, outlet: Outlet) -> Rate:
        network, (node, port) = self._network, outlet
        if not port:
            host = network.host_by_name[node]
            return host.up_bps * self._ceiling(host.switch, host.port)
        out = network.interface(node, port)
        far = 1 if out.is_local else self._ceiling(out.peer, out.peer_port)
        self[outlet] = out.out_bps * min(self._ceiling(node, port), far)
        return self[outlet]

    def name(self, outlet: Outlet) -> str:
        """What a message calls one direction of a link."""
        network, (node, port) = self._network, outlet
        if not port:
            return f"the link from {quoted(node)} to {quoted(network.host_by_name[node].switch)}"
        out = network.interface(node, port)
        called = "" if out.name == out.peer else f" {quoted(out.name)}"
        return f"the link{called} from {quoted(node)} to {quoted(out.peer)}"

    def _ceiling(self, switch: str, port: int) -> Rate:
        network = self._network
        return network.switch_by_name[switch].policy.ceiling_of(network.interface(switch, port).name)


def route_lanes(network: Network) -> Iterator[Lane]:
    """The network's lanes. Raises `InputError`, naming the link, for the first that does not fit."""
    search, room, options = LaneSearch(network), Room(network), network.paths
    ranks: dict[tuple[str, str], Iterator[int]] = defaultdict(partial(count, options.k))
    for contract in (each for each in network.paths.require if each.dedicated):

        def within_room(arc: int, rate_bps: Rate = contract.rate_bps) -> int | None:
            return search.lengths[arc] if room[search.outlets[arc]] >= rate_bps else None

        routes = routes_for(network, search, contract, within_room)
        if not routes or (contract.protect and shared_links(routes)):
            # With no regard to room, the search shows which link is in the way, if any is.
            freely = routes_for(network, search, contract, search.lengths.__getitem__)
            if not freely:
                raise InputError(f"{_title(contract)} has no route: no links join their switches")
            if not routes or len(shared_links(freely)) < len(shared_links(routes)):
                routes = freely
        lane = lane_on(search, contract, routes)
        if any(room[outlet] < contract.rate_bps for outlet in lane.outlets):
            raise _no_room(network, lane, room)
        for outlet in lane.outlets:
            room[outlet] -= contract.rate_bps
        rank = next(ranks[contract.src, contract.dst]) if contract.is_beside else 0
        yield replace(lane, rank=rank, dscp=options.dscps_of(contract)[0])


def routes_for(network: Network, search: LaneSearch, contract: Contract, cost: Cost) -> list[Arcs]:
    """The routes that a contract pins, and for the others the cheapest."""
    pinned = [
        search.arcs(hops_of(network, PinnedRoute(contract.src, contract.dst, names)))
        for names in (contract.via, contract.backup)
        if names
    ]
    return pinned if len(pinned) > contract.protect else search.routes(contract, cost, *pinned)


def lane_on(search: LaneSearch, contract: Contract, routes: Sequence[Arcs]) -> Lane:
    """The lane on these routes. A backup that is the route itself is none."""
    return Lane(contract, tuple(dict.fromkeys(search.hops(contract, arcs) for arcs in routes)))


def with_lanes_pinned(network: Network, lanes: Sequence[Lane] | None = None) -> Network:
    """`network` with `via` and `backup` written out, for its own lanes or for these in their place."""
    pinned = {}
    for lane in network.lanes if lanes is None else lanes:
        each = lane.contract
        via, backup = (pinned_route(network, each.src, each.dst, lane.routes[n]).via for n in (0, -1))
        pinned[each] = replace(each, via=via, backup=backup if each.backup or backup != via else ())
    require = tuple(pinned.get(each, each) for each in network.paths.require)
    if require == network.paths.require:
        return network
    return as_valid(replace(network, paths=replace(network.paths, require=require)), like=network)


def _title(contract: Contract) -> str:
    place = f"{contract.origin}: " * bool(contract.origin)
    return f"{place}paths: require: the lane from {quoted(contract.src)} to {quoted(contract.dst)}"


def _no_room(network: Network, lane: Lane, room: Room) -> InputError:
    contract, last = lane.contract, lane.routes[0][-1]
    ends = [(contract.src, 0), (last.switch, last.out_port)]
    crossed = [*ends, *(outlet for route in lane.routes for outlet in outlets(route))]
    full = next(outlet for outlet in crossed if room[outlet] < contract.rate_bps)
    whole_bps, is_backup = Room(network)[full], full not in (*ends, *outlets(lane.routes[0]))
    has = f"{format_rate(room[full])} left of {format_rate(whole_bps)} after the lanes before it"
    text = (
        f"{_title(contract)} needs {format_rate(contract.rate_bps)}{' for its backup' * is_backup}, and "
        f"{room.name(full)} has {has if room[full] < whole_bps else f'room for {format_rate(whole_bps)}'}"
    )
    if full in ends:
        return InputError(text)
    why = (
        "The lane is pinned there"
        if (contract.via, contract.backup)[is_backup]
        else "No other route has room"
    )
    return NoRoomError(f"{text}. {why}; `gmanet fit` searches for routes on which all lanes fit")
