"""The plan: every guaranteed path with its allocation and meter, and what they add up to on each link."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

from .errors import InputError
from .formulas import ALGORITHMS
from .limits import check_path_count
from .model import Hop, Network, Outlet, outlets
from .model.build import check_network
from .model.checks import pair_faults
from .model.frozen import as_pairs
from .paths import Route, select_paths
from .units import MAX_FRAME_BYTES

# Far above the float error of any path. Closer than this to a boundary, fractions decide.
_FLOAT_NOISE = 1e-9
_MAX_METER_FIELD = 2**32 - 1


@dataclass(frozen=True, slots=True)
class PlannedPath:
    """One guaranteed path. `rank` is 0 for a pair's first path; `meter_kbps` is 0 below 1 kbps."""

    src: str
    dst: str
    rank: int
    dscp: int
    hops: Route
    allocation_bps: float
    meter_kbps: int
    burst_kbit: int

    @property
    def switches(self) -> tuple[str, ...]:
        """The switches on the path, in order."""
        return tuple(hop.switch for hop in self.hops)

    @property
    def outlets(self) -> list[Outlet]:
        """The links that the path crosses, from its source's own on."""
        return [(self.src, 0), *outlets(self.hops)]

    def to_json(self) -> dict[str, Any]:
        """The path as every command's JSON has it. `out_ports` tell apart paths over parallel links."""
        return {
            "src": self.src,
            "dst": self.dst,
            "rank": self.rank,
            "dscp": self.dscp,
            "switches": list(self.switches),
            "out_ports": [hop.out_port for hop in self.hops],
            "allocation_bps": self.allocation_bps,
            "meter_kbps": self.meter_kbps,
            "burst_kbit": self.burst_kbit,
        }


@dataclass(frozen=True, slots=True)
class LinkLoad:
    """One direction of a link, leaving `source` (a switch, or a host with `port` 0).

    `link` indexes `Network.links`, and is None for a host's link. `buffer_bytes` is what the guaranteed queue
    needs to hold the bursts of all paths over it at once, with room for backup paths if the network has
    loops.
    """

    source: str
    port: int
    target: str
    link: int | None
    capacity_bps: float
    allocated_bps: float
    metered_bps: int
    buffer_bytes: int

    @property
    def outlet(self) -> Outlet:
        """This direction of the link, as in `PlannedPath.outlets`."""
        return self.source, self.port

    @property
    def delay_s(self) -> float:
        """The time that a full guaranteed queue takes to drain."""
        return self.buffer_bytes * 8 / self.capacity_bps

    @property
    def over_allocated(self) -> bool:
        """Whether the paths add up to more than the capacity."""
        return self.allocated_bps > self.capacity_bps * (1 + _FLOAT_NOISE)

    def to_json(self) -> dict[str, Any]:
        """The link as every command's JSON has it."""
        return {
            "from": self.source,
            "to": self.target,
            "port": self.port,
            "capacity_bps": self.capacity_bps,
            "allocated_bps": self.allocated_bps,
            "metered_bps": self.metered_bps,
            "buffer_bytes": self.buffer_bytes,
            "delay_s": self.delay_s,
        }


@dataclass(frozen=True, slots=True)
class PairLoad:
    """One matrix entry, and the sum of the allocations through it."""

    hop: Hop
    limit_bps: float
    allocated_bps: float


@dataclass(frozen=True)
class Plan:
    """The paths of a network, by source, destination and rank. `unreachable` pairs have no guarantee."""

    network: Network
    algorithm: str
    paths: tuple[PlannedPath, ...]
    unreachable: tuple[tuple[str, str], ...]

    @cached_property
    def links(self) -> tuple[LinkLoad, ...]:
        """The load on every link in each direction, hosts' links included."""
        crossing: dict[Outlet, list[PlannedPath]] = defaultdict(list)
        for path in self.paths:
            for outlet in path.outlets:
                crossing[outlet].append(path)
        ends = [
            (switch, out.port, out.peer, out.link, out.out_bps)
            for switch, interfaces in self.network.interfaces.items()
            for out in interfaces
        ]
        ends += [(host.name, 0, host.switch, None, host.up_bps) for host in self.network.hosts]
        spare_burst_s = float(self.network.paths.burst_s) if _has_loop(self.network) else 0.0
        return tuple(
            _link_load(source, port, target, link, float(capacity), crossing[source, port], spare_burst_s)
            for source, port, target, link, capacity in ends
        )

    @cached_property
    def over_allocated_pairs(self) -> tuple[PairLoad, ...]:
        """The matrix entries that the paths exceed. Always empty with GMA and A2."""
        allocated: dict[Hop, float] = defaultdict(float)
        for path in self.paths:
            for hop in path.hops:
                allocated[hop] += path.allocation_bps
        loads = (PairLoad(hop, self.network.terms(hop).pair, total) for hop, total in allocated.items())
        return tuple(load for load in loads if load.allocated_bps > load.limit_bps * (1 + _FLOAT_NOISE))

    @property
    def over_allocated(self) -> bool:
        """Whether any link or matrix entry is exceeded."""
        return bool(self.over_allocated_pairs) or any(link.over_allocated for link in self.links)

    def to_json(self) -> dict[str, Any]:
        """What `gmanet plan --json` prints. `links` join switches, `host_links` a host and its switch."""
        network = self.network
        return {
            "switches": len(network.switches),
            "algorithm": self.algorithm,
            "over_allocated": self.over_allocated,
            "paths": [path.to_json() for path in self.paths],
            "links": [link.to_json() for link in self.links if link.link is not None],
            "host_links": [link.to_json() for link in self.links if link.link is None],
            "over_allocated_entries": [
                {
                    "switch": load.hop.switch,
                    "from": network.interface(load.hop.switch, load.hop.in_port).name,
                    "to": network.interface(load.hop.switch, load.hop.out_port).name,
                    "limit_bps": load.limit_bps,
                    "allocated_bps": load.allocated_bps,
                }
                for load in self.over_allocated_pairs
            ],
            "no_guarantee": [{"src": src, "dst": dst} for src, dst in self.unreachable],
        }


def make_plan(
    network: Network, *, algorithm: str = "gma", pairs: Iterable[tuple[str, str]] | None = None
) -> Plan:
    """Select `network.paths.k` paths for each pair of hosts, and allocate each one.

    `pairs` defaults to the pairs that the network guarantees. A path's allocation does not depend on it.
    """
    check_network(network)
    if algorithm not in ALGORITHMS:
        raise InputError(f"unknown algorithm {algorithm!r}: choose from {', '.join(ALGORITHMS)}")
    if pairs is None:
        listed, hosts = network.paths.pairs, len(network.hosts)
        check_path_count(hosts * (hosts - 1) if listed is None else len(listed), network.paths.k)
    else:
        pairs = as_pairs(pairs)
        check_path_count(len(pairs), network.paths.k)
        for _, fault in pair_faults(pairs, network.host_by_name):
            raise InputError(fault)
    paths: list[PlannedPath] = []
    unreachable = []
    wanted = guaranteed_pairs(network) if pairs is None else pairs
    for src, dst, routes in select_paths(network, wanted, network.paths.k):
        paths += (plan_path(network, src, dst, rank, route, algorithm) for rank, route in enumerate(routes))
        if not routes:
            unreachable.append((src, dst))
    return Plan(network, algorithm, tuple(paths), tuple(unreachable))


def guaranteed_pairs(network: Network) -> Iterable[tuple[str, str]]:
    """The (source, destination) hosts that get guarantees."""
    if network.paths.pairs is not None:
        return network.paths.pairs
    return ((a.name, b.name) for a in network.hosts for b in network.hosts if a is not b)


def plan_path(
    network: Network, src: str, dst: str, rank: int, route: Route, algorithm: str = "gma"
) -> PlannedPath:
    """Allocate one route, and round its meter down to whole kbit/s."""
    formula = ALGORITHMS[algorithm]
    allocation = formula([network.terms(hop) for hop in route])
    kbps = float(allocation) / 1000
    if abs(kbps - round(kbps)) <= kbps * _FLOAT_NOISE:
        allocation = formula([network.exact_terms(hop) for hop in route])
    meter_kbps = min(int(allocation // 1000), _MAX_METER_FIELD)
    options = network.paths
    # A frame passes whole, so only what the bucket holds beyond one frame absorbs jitter.
    jitter_kbit = -(-meter_kbps * options.burst_s.numerator // options.burst_s.denominator)
    burst_kbit = max(_kbit(MAX_FRAME_BYTES) + jitter_kbit, _kbit(options.min_burst_bytes))
    burst_kbit = min(burst_kbit, _MAX_METER_FIELD) if meter_kbps else 0
    return PlannedPath(
        src, dst, rank, options.dscp[rank], route, _float_at_most(allocation), meter_kbps, burst_kbit
    )


def _kbit(size_bytes: int) -> int:
    return -(-size_bytes * 8 // 1000)


def _float_at_most(value: float | Fraction) -> float:
    if not isinstance(value, Fraction):
        return value
    nearest = float(value)
    return nearest if Fraction(nearest) <= value else math.nextafter(nearest, 0)


def _has_loop(network: Network) -> bool:
    """Whether any two switches have a second way between them."""
    parent = {name: name for name in network.switch_by_name}

    def root(name: str) -> str:
        while parent[name] != name:
            parent[name] = parent[parent[name]]
            name = parent[name]
        return name

    for link in network.links:
        if root(link.a) == root(link.b):
            return True
        parent[root(link.a)] = root(link.b)
    return False


def _link_load(
    source: str,
    port: int,
    target: str,
    link: int | None,
    capacity_bps: float,
    paths: Sequence[PlannedPath],
    spare_burst_s: float,
) -> LinkLoad:
    allocated_bps = math.fsum(path.allocation_bps for path in paths)
    if math.isclose(allocated_bps, capacity_bps, rel_tol=1e-13):
        allocated_bps = capacity_bps  # A link filled exactly must not read as over-full from float noise.
    metered_bps = 1000 * sum(path.meter_kbps for path in paths)
    # One more frame for the time in which a best-effort frame still holds the wire.
    buffer_bytes = 125 * sum(path.burst_kbit for path in paths) + MAX_FRAME_BYTES
    # A failure elsewhere can move paths here, with rates up to the capacity that is left.
    buffer_bytes += math.ceil(max(0.0, capacity_bps - metered_bps) * spare_burst_s / 8)
    return LinkLoad(source, port, target, link, capacity_bps, allocated_bps, metered_bps, buffer_bytes)
