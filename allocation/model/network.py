"""The network, shared by the planner, the controller and the lab.

Make one with `build_network`, which fills in what is left at its default and checks the whole.
One made any other way is checked when it is first used, by `check_network`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from itertools import permutations
from numbers import Integral
from typing import TYPE_CHECKING, Any

from ..errors import InputError, WrongTypeError, listed
from ..formulas import Terms
from ..limits import MAX_DELAY_S, MAX_RATE_BPS, MIN_CAPACITY_BPS
from ..units import DEFAULT_MTU, ETHERNET_HEADER_BYTES, Rate, check_positive, check_range, exact
from .matrix import Matrix
from .policy import Explicit, Taken
from .ports import Hop, Interface
from .records import Host, Link, PathOptions, PinnedRoute, Switch, TwoFrames

if TYPE_CHECKING:
    from .lanes import Lane


@dataclass(frozen=True)
class Network:
    """Switches with their policies, hosts, and links. Matrices are worked out on first use.

    `mtu` is the size in bytes of the largest IP packet, on every link.
    """

    switches: tuple[Switch, ...]
    hosts: tuple[Host, ...]
    links: tuple[Link, ...]
    paths: PathOptions = field(default_factory=PathOptions)
    mtu: int = DEFAULT_MTU

    def __post_init__(self) -> None:
        for part, kind in (("switches", Switch), ("hosts", Host), ("links", Link)):
            object.__setattr__(self, part, listed(f"the {part}", getattr(self, part), kind))
        if not isinstance(self.paths, PathOptions):
            raise WrongTypeError("paths", "a PathOptions", self.paths)

    @property
    def max_frame_bytes(self) -> int:
        """The size of a full frame: the MTU and the Ethernet header."""
        return self.mtu + ETHERNET_HEADER_BYTES

    @property
    def min_burst_bytes(self) -> int:
        """The least burst of a meter: what `paths` states, or else two full frames."""
        stated = self.paths.min_burst_bytes
        return 2 * self.max_frame_bytes if isinstance(stated, TwoFrames) else stated

    @cached_property
    def switch_by_name(self) -> Mapping[str, Switch]:
        """Every switch, by name."""
        return {switch.name: switch for switch in self.switches}

    @cached_property
    def host_by_name(self) -> Mapping[str, Host]:
        """Every host, by name."""
        return {host.name: host for host in self.hosts}

    @cached_property
    def borders(self) -> tuple[Host, ...]:
        """The hosts that stand for other domains."""
        return tuple(host for host in self.hosts if host.border)

    @cached_property
    def interfaces(self) -> Mapping[str, tuple[Interface, ...]]:
        """The interfaces of each switch, in port order."""
        found: dict[str, list[Interface]] = {switch.name: [] for switch in self.switches}
        for host in self.hosts:
            found[host.switch].append(
                Interface(host.name, host.port, host.up_bps, host.down_bps, host.name, 0, None, host.device)
            )
        for n, link in enumerate(self.links):
            found[link.a].append(
                Interface(
                    link.name or link.b,
                    link.a_port,
                    link.ba_bps,
                    link.ab_bps,
                    link.b,
                    link.b_port,
                    n,
                    link.a_device,
                )
            )
            found[link.b].append(
                Interface(
                    link.name or link.a,
                    link.b_port,
                    link.ab_bps,
                    link.ba_bps,
                    link.a,
                    link.a_port,
                    n,
                    link.b_device,
                )
            )
        return {name: tuple(sorted(ports, key=lambda i: i.port)) for name, ports in found.items()}

    @cached_property
    def port_index(self) -> Mapping[str, Mapping[int, int]]:
        """For each switch, from port number to the row and column of that interface."""
        return {name: {i.port: n for n, i in enumerate(ports)} for name, ports in self.interfaces.items()}

    def interface(self, switch: str, port: int) -> Interface:
        """The interface with this port number."""
        return self.interfaces[switch][self.port_index[switch][port]]

    @cached_property
    def drains(self) -> bool:
        """Whether any link or switch is drained."""
        return any(link.drained for link in self.links) or any(switch.drained for switch in self.switches)

    @cached_property
    def lanes(self) -> tuple[Lane, ...]:
        """The dedicated contracts with their routes. Raises `InputError` if one does not fit."""
        from .lanes import route_lanes

        return tuple(route_lanes(self)) if any(each.dedicated for each in self.paths.require) else ()

    def matrix(self, switch: str) -> Matrix[float]:
        """The switch's policy matrix in floats, within what the lanes leave."""
        if switch not in self._matrices:
            policy, taken = self.switch_by_name[switch].policy, taken_by_lanes(self, switch)
            self._matrices[switch] = policy.matrix(self.interfaces[switch], float, taken)
        return self._matrices[switch]

    def exact_matrix(self, switch: str) -> Matrix[Fraction]:
        """As `matrix`, in fractions."""
        if switch not in self._exact_matrices:
            policy, taken = self.switch_by_name[switch].policy, taken_by_lanes(self, switch)
            self._exact_matrices[switch] = policy.matrix(self.interfaces[switch], Fraction, taken)
        return self._exact_matrices[switch]

    def terms(self, hop: Hop) -> Terms[float]:
        """The divergent, pair allocation and convergent of a hop."""
        matrix, (i, j) = self.matrix(hop.switch), self._cell(hop)
        return Terms(matrix.divergent[i], matrix.entry(i, j), matrix.convergent[j])

    def exact_terms(self, hop: Hop) -> Terms[Fraction]:
        """As `terms`, in fractions."""
        matrix, (i, j) = self.exact_matrix(hop.switch), self._cell(hop)
        return Terms(matrix.divergent[i], matrix.entry(i, j), matrix.convergent[j])

    def scaled(self, scale: float | Fraction) -> Network:
        """This network with every capacity, policy entry and contract multiplied by `scale`.

        A frame takes longer on slower links, so below 1 the targets for delay are divided by it.
        """
        check_positive("the scale", scale)
        x = exact(scale)
        capacities = [rate for h in self.hosts for rate in (h.up_bps, h.down_bps)]
        capacities += [rate for k in self.links for rate in (k.ab_bps, k.ba_bps)]
        if capacities and (min(capacities) * x < MIN_CAPACITY_BPS or max(capacities) * x > MAX_RATE_BPS):
            raise InputError(
                f"a scale of {scale} takes capacities outside the range of "
                f"{float(MIN_CAPACITY_BPS):g} to {MAX_RATE_BPS:g} bit/s"
            )

        def slowed(delay_s: Fraction | None) -> Fraction | None:
            return delay_s and min(Fraction(delay_s) / min(x, 1), Fraction(MAX_DELAY_S))

        require = tuple(
            replace(each, rate_bps=exact(each.rate_bps * x), delay_s=slowed(each.delay_s))
            for each in self.paths.require
        )
        scaled = Network(
            tuple(replace(switch, policy=switch.policy.scaled(x)) for switch in self.switches),
            tuple(replace(h, up_bps=exact(h.up_bps * x), down_bps=exact(h.down_bps * x)) for h in self.hosts),
            tuple(replace(k, ab_bps=exact(k.ab_bps * x), ba_bps=exact(k.ba_bps * x)) for k in self.links),
            replace(self.paths, require=require, delay_s=slowed(self.paths.delay_s)),
            self.mtu,
        )
        return as_valid(scaled, like=self)

    def with_paths(self, k: int) -> Network:
        """This network with `k` guaranteed paths for each pair of hosts."""
        if not isinstance(k, Integral):
            raise WrongTypeError("the number of paths", "a whole number", k)
        if k != 1 and self.borders:
            raise InputError(f"a domain has one path for each pair, not {k}")
        if not 1 <= k <= len(self.paths.dscp):
            more = ", or list more under paths.dscp" if k > 1 else ""
            raise InputError(
                f"cannot guarantee {k} paths per pair: each needs a DSCP code point of its own, "
                f"so choose 1 to {len(self.paths.dscp)}{more}"
            )
        network = replace(self, paths=replace(self.paths, k=k))
        # A further path may take a lane's code point.
        return network if self.paths.require else as_valid(network, like=self)

    def with_policies(self, rate: Callable[[str, Interface, Interface], Any]) -> Network:
        """This network with `rate(switch, incoming, outgoing)` bit/s in every entry of every matrix."""
        from .building.assembly import build_network

        _check_function("the policy", rate)
        switches = []
        for switch in self.switches:
            turns = permutations(self.interfaces[switch.name], 2)
            policy = Explicit({(a.name, b.name): rate(switch.name, a, b) for a, b in turns})
            switches.append(replace(switch, policy=policy))
        return build_network(switches, self.links, self.hosts, self.paths, self.mtu)

    def with_routes(self, via: Callable[[Host, Host], Iterable[str] | None]) -> Network:
        """This network with each guaranteed pair pinned to `via(source, destination)`, as in `PinnedRoute`.

        A pair for which it gives None keeps its route.
        """
        from .building.assembly import build_network

        _check_function("the route", via)
        routes, hosts = {(each.src, each.dst): each for each in self.paths.routes}, self.host_by_name
        for src, dst in permutations(hosts, 2) if self.paths.pairs is None else self.paths.pairs:
            if (names := via(hosts[src], hosts[dst])) is not None:
                routes[src, dst] = PinnedRoute(src, dst, listed("a route", names))
        paths = replace(self.paths, routes=tuple(routes.values()))
        return build_network(self.switches, self.links, self.hosts, paths, self.mtu)

    def adjusted(self, paths: int | None = None, scale: float | None = None) -> Network:
        """This network with `with_paths` and `scaled` applied, each if it is given."""
        network = self if paths is None else self.with_paths(paths)
        return network if scale is None else network.scaled(scale)

    def _cell(self, hop: Hop) -> tuple[int, int]:
        index = self.port_index[hop.switch]
        return index[hop.in_port], index[hop.out_port]

    @cached_property
    def _taken(self) -> Mapping[str, Taken]:
        taken: dict[str, dict[int, tuple[Rate, Rate]]] = {}
        for lane in self.lanes:
            hops, rate_bps = [hop for route in lane.routes for hop in route], lane.contract.rate_bps
            for is_exit in (False, True):
                for switch, port in {(hop.switch, hop.out_port if is_exit else hop.in_port) for hop in hops}:
                    incoming, outgoing = taken.setdefault(switch, {}).get(port, (0, 0))
                    taken[switch][port] = incoming + rate_bps * (not is_exit), outgoing + rate_bps * is_exit
        return taken

    @cached_property
    def _matrices(self) -> dict[str, Matrix[float]]:
        return {}

    @cached_property
    def _exact_matrices(self) -> dict[str, Matrix[Fraction]]:
        return {}


def taken_by_lanes(network: Network, switch: str) -> Taken:
    """What the lanes take at the ports of a switch."""
    return network._taken.get(switch, {})


def without_lanes(network: Network) -> Network:
    """The network with its policies as they are written, which no lane narrows. Its pairs stay."""
    require = tuple(each for each in network.paths.require if not each.dedicated)
    if len(require) == len(network.paths.require):
        return network
    return as_valid(replace(network, paths=replace(network.paths, require=require)), like=network)


def undrained(network: Network) -> Network:
    """The network with every link and switch in use."""
    if not network.drains:
        return network
    switches = tuple(replace(switch, drained=False) for switch in network.switches)
    links = tuple(replace(link, drained=False) for link in network.links)
    return as_valid(replace(network, switches=switches, links=links), like=network)


def _check_function(what: str, function: object) -> None:
    if not callable(function):
        raise WrongTypeError(what, "a function", function)


def is_known_valid(network: Network) -> bool:
    """Whether this very object has passed the checks. A copy made with `dataclasses.replace` has not."""
    return "_valid" in vars(network)


def as_valid(network: Network, like: Network | None = None) -> Network:
    """`network`, remembered as valid. With `like`, from which it was safely derived, only if that one is."""
    if like is None or is_known_valid(like):
        vars(network)["_valid"] = True
    return network


def link_indices(network: Network, indices: Iterable[int]) -> frozenset[int]:
    """`indices` as a set, once each is known to be a position in `network.links`."""
    given = listed("the links' indices", indices)
    if given and not network.links:
        raise InputError(f"there is no link {given[0]!r}: the network has no links")
    for index in given:
        check_range("a link's index", index, 0, len(network.links) - 1)
    return frozenset(given)


def connected_parts(network: Network) -> list[str]:
    """The first switch of each connected component."""
    firsts, seen = [], set()
    for switch in network.switches:
        if switch.name in seen:
            continue
        firsts.append(switch.name)
        seen.add(switch.name)
        queue = [switch.name]
        for name in queue:
            found = {i.peer for i in network.interfaces[name] if not i.is_local} - seen
            seen |= found
            queue += found
    return firsts
