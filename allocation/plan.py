"""The plan: every guaranteed path with its allocation and meter, and what they add up to on each link."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from .errors import InputError
from .formulas import ALGORITHMS
from .limits import check_path_count
from .model import Hop, Network, Outlet
from .model.build import check_network
from .model.checks import pair_faults
from .model.frozen import as_pairs
from .table.planned import PlannedPath as PlannedPath
from .table.planned import PlannedPaths
from .units import FLOAT_NOISE, MAX_FRAME_BYTES

# The tables need numpy, which is loaded only once a plan is made.
if TYPE_CHECKING:
    from .table.path_table import PathTable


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
        return self.allocated_bps > self.capacity_bps * (1 + FLOAT_NOISE)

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
    """The paths of a network, by source, destination and rank. `unreachable` pairs have no guarantee.

    `paths` behaves as a tuple. A `partial` plan was made for some pairs only, and counts only their load.
    """

    network: Network
    algorithm: str
    paths: Sequence[PlannedPath]
    unreachable: tuple[tuple[str, str], ...]
    partial: bool = field(default=False, compare=False)

    @cached_property
    def table(self) -> PathTable:
        """The paths as columns of numbers, in the same order: the fast way to read a large plan."""
        from .table.path_table import PathTable

        if isinstance(self.paths, PlannedPaths) and self.paths.table.network is self.network:
            return self.paths.table
        return PathTable.of_paths(self.network, self.paths)

    @cached_property
    def links(self) -> tuple[LinkLoad, ...]:
        """The load on every link in each direction, hosts' links included."""
        from .table.loads import outlet_loads

        spare_burst_s = float(self.network.paths.burst_s) if _has_loop(self.network) else 0.0
        allocated, metered, bursts = (column.tolist() for column in outlet_loads(self.table))
        return tuple(
            _link_load(*end, allocated[outlet], metered[outlet], bursts[outlet], spare_burst_s)
            for outlet, end in self.table.wiring.link_ends()
        )

    @cached_property
    def over_allocated_pairs(self) -> tuple[PairLoad, ...]:
        """The matrix entries that the paths exceed. Always empty with GMA and A2."""
        from .table.loads import exceeded_entries

        return tuple(PairLoad(*entry) for entry in exceeded_entries(self.table))

    @property
    def over_allocated(self) -> bool:
        """Whether any link or matrix entry is exceeded."""
        return bool(self.over_allocated_pairs) or any(link.over_allocated for link in self.links)

    def to_json(self) -> dict[str, Any]:
        """What `gmanet plan --json` prints. `links` join switches, `host_links` a host and its switch."""
        return self._json([path.to_json() for path in self.paths])

    def json_pieces(
        self, more: Mapping[str, Any], progress: Callable[[int, int], None] = lambda done, total: None
    ) -> Iterator[str]:
        """The text of `to_json` and `more`, piece by piece. `progress` gets the paths done, and all."""
        from .table.text import TEXT_ROWS, json_rows

        # Only numbers and the algorithm's name stand before the paths.
        before, _, after = json.dumps({**self._json([]), **more}, allow_nan=False).partition('"paths": [')
        yield before + '"paths": ['
        for count, piece in enumerate(json_rows(self.table)):
            progress(count * TEXT_ROWS, len(self.paths))
            yield piece
        yield after

    def _json(self, paths: list[dict[str, Any]]) -> dict[str, Any]:
        network = self.network
        return {
            "switches": len(network.switches),
            "algorithm": self.algorithm,
            "over_allocated": self.over_allocated,
            "paths": paths,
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
    network: Network,
    *,
    algorithm: str = "gma",
    pairs: Iterable[tuple[str, str]] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Plan:
    """Select `network.paths.k` paths for each pair of hosts, and allocate each one.

    `pairs` defaults to the pairs that the network guarantees. A path's allocation does not depend on it.
    `progress` is called now and then with the number of pairs that are done, and of all pairs.
    """
    from .table.planning import plan_pairs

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
    table, unreachable = plan_pairs(
        network, network.paths.pairs if pairs is None else pairs, algorithm, progress
    )
    return Plan(network, algorithm, PlannedPaths(table), unreachable, partial=pairs is not None)


def guaranteed_pairs(network: Network) -> Iterable[tuple[str, str]]:
    """The (source, destination) hosts that get guarantees."""
    if network.paths.pairs is not None:
        return network.paths.pairs
    return ((a.name, b.name) for a in network.hosts for b in network.hosts if a is not b)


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
    allocated_bps: float,
    metered_kbps: int,
    burst_kbit: int,
    spare_burst_s: float,
) -> LinkLoad:
    metered_bps = 1000 * metered_kbps
    # One more frame for the time in which a best-effort frame still holds the wire.
    buffer_bytes = 125 * burst_kbit + MAX_FRAME_BYTES
    # A failure elsewhere can move paths here, with rates up to the capacity that is left.
    buffer_bytes += math.ceil(max(0.0, capacity_bps - metered_bps) * spare_burst_s / 8)
    return LinkLoad(source, port, target, link, capacity_bps, allocated_bps, metered_bps, buffer_bytes)
