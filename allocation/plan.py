"""The plan: every guaranteed path with its allocation and meter, and what they add up to on each link."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

from .errors import InputError
from .formulas import ALGORITHMS
from .limits import MAX_PATHS_FOR_BOUNDS, check_path_count
from .model import Hop, Network, Outlet
from .model.building.assembly import check_network
from .model.building.checks import pair_faults
from .model.frozen import as_pairs
from .model.lookup import find_pair
from .model.network import undrained
from .table.path_tuple import PlannedPaths
from .table.planned import PlannedPath as PlannedPath
from .units import FLOAT_NOISE, MAX_FRAME_BYTES, format_rate

# The tables need numpy, which is loaded only once a plan is made.
if TYPE_CHECKING:
    from .bounds.buffers import WorstCase
    from .bounds.waits import Bounds
    from .table.path_table import PathTable
    from .table.wiring import Array


@dataclass(frozen=True, slots=True)
class ExpressQueue:
    """A link's queue for the packets with `dscp`, of which its lanes can send `rate_bps`."""

    dscp: int
    rate_bps: int
    buffer_bytes: int
    credit_bytes: int


@dataclass(frozen=True, slots=True)
class LinkLoad:
    """One direction of a link, leaving `source` (a switch, or a host with `port` 0).

    `link` indexes `Network.links`, and is None for a host's link. `buffer_bytes` is what the guaranteed queue
    needs in the worst case, if `proven`; otherwise no bound was found, and it is a guess. `credit_bytes` is
    how far the link's shaper may run ahead of its capacity, and `frame_bytes` is the size of a full frame.
    A `border` leads to another domain. In a network with express lanes, every link has an `express` queue.
    """

    source: str
    port: int
    target: str
    link: int | None
    capacity_bps: float
    allocated_bps: float
    metered_bps: int
    buffer_bytes: int
    proven: bool = False
    credit_bytes: int = 2 * MAX_FRAME_BYTES
    frame_bytes: int = MAX_FRAME_BYTES
    border: bool = False
    express: ExpressQueue | None = None

    @property
    def joins_switches(self) -> bool:
        """Whether the far end is a switch too, be it another domain's."""
        return self.link is not None or self.border

    @property
    def outlet(self) -> Outlet:
        """This direction of the link, as in `PlannedPath.outlets`."""
        return self.source, self.port

    @property
    def delay_s(self) -> float:
        """The time that a full guaranteed queue takes to drain."""
        left_bps = self.capacity_bps - (self.express.rate_bps if self.express else 0)
        return self.buffer_bytes * 8 / (left_bps or self.capacity_bps)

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
            "proven": self.proven,
            **({"express": asdict(self.express)} if self.express else {}),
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

    `paths` is a tuple. A `partial` plan was made for some pairs only, and counts only their load.
    `shortened_burst_s` is set where buffers or `paths.delay` do not allow the network's burst time. A plan
    from `reroute` has the links that are `down`, and the `intact` plan that it came from. Where anything is
    drained, `intact` is the plan without that too. Its buffers are the ones that hold.
    """

    network: Network
    algorithm: str
    paths: Sequence[PlannedPath]
    unreachable: tuple[tuple[str, str], ...]
    partial: bool = field(default=False, compare=False)
    shortened_burst_s: Fraction | None = None
    down: frozenset[int] = field(default=frozenset(), compare=False)
    intact: Plan | None = field(default=None, compare=False, repr=False)
    across_domains: ClassVar[bool] = False
    """Whether the paths are those that independent domains arrive at."""

    def __repr__(self) -> str:
        rates = self.table.allocation_bps
        spread = f" from {format_rate(rates.min())} to {format_rate(rates.max())}" if len(rates) else ""
        without = f", pairs without a path: {len(self.unreachable):,}" * bool(self.unreachable)
        sizes = f"switches: {len(self.network.switches):,}, hosts: {len(self.network.hosts):,}"
        return f"<Plan by {self.algorithm}; {sizes}, paths: {len(rates):,}{spread}{without}>"

    def _repr_html_(self) -> str:
        from ..report.notebook import plan_html

        return plan_html(self)

    def to_pandas(self, rows: str = "paths") -> Any:
        """A DataFrame with a row for each of the "paths" or the "links", and the columns of their JSON."""
        from ..report.notebook import plan_frame

        return plan_frame(self, rows)

    def to_networkx(self) -> Any:
        """A MultiDiGraph of switches and hosts. An edge is one of `links`, and its key is the port."""
        from ..report.notebook import plan_graph

        return plan_graph(self)

    def between(self, src: str, dst: str) -> tuple[PlannedPath, ...]:
        """The paths from one host to another, by rank. A switch's name stands for its only host."""
        table = self.table
        source, target = (table.wiring.host_index[name] for name in find_pair(self.network, src, dst))
        return tuple(table.take(((table.src == source) & (table.dst == target)).nonzero()[0]).planned())

    @property
    def burst_s(self) -> Fraction:
        """The burst time of the meters."""
        return self.shortened_burst_s or self.network.paths.burst_s

    @cached_property
    def table(self) -> PathTable:
        """The paths as columns of numbers, in the same order: the fast way to read a large plan."""
        from .table.path_table import PathTable

        if isinstance(self.paths, PlannedPaths) and self.paths.table.network is self.network:
            return self.paths.table
        return replace(PathTable.of_paths(self.network, self.paths), burst_s=self.burst_s)

    @cached_property
    def links(self) -> tuple[LinkLoad, ...]:
        """The load on every link in each direction, hosts' links included."""
        from .table.loads import outlet_loads

        loads, bounds = outlet_loads(self.table), self._bounds
        columns = (
            loads.allocated_bps,
            loads.metered_kbps,
            bounds.buffer_bytes,
            bounds.crossing_s,
            bounds.credit_bytes,
        )
        rows = list(zip(*(column.tolist() for column in columns), strict=True))
        express = []
        if bounds.express:
            sizes = zip(
                bounds.ahead.bps, bounds.express.buffer_bytes, bounds.express.credit_bytes, strict=True
            )
            express = [ExpressQueue(self.network.paths.express_dscp, *map(int, own)) for own in sizes]
        borders = {(host.switch, host.port) for host in self.network.borders}
        return tuple(
            LinkLoad(
                *end,
                allocated,
                1000 * metered,
                int(buffer),
                math.isfinite(crossing_s),
                int(credit),
                self.network.max_frame_bytes,
                end[:2] in borders,
                express[outlet] if express else None,
            )
            for outlet, end in self.table.wiring.link_ends()
            for allocated, metered, buffer, crossing_s, credit in [rows[outlet]]
        )

    @property
    def covers_failures(self) -> bool:
        """Whether the buffers and delay bounds also hold with any one link down."""
        return (self.delay_bounds or self._bounds).covers_failures

    @cached_property
    def delay_bounds(self) -> Bounds | None:
        """What `delay_bound_s` reads. A partial plan has the whole network's, unless that is huge."""
        if not self.partial:
            return self._bounds
        if count_pairs(self.network) * self.network.paths.k > MAX_PATHS_FOR_BOUNDS:
            return None
        return self._bounds_of(self._whole_case, self.intact.delay_bounds if self.intact else None)

    def delay_bound_s(self, path: PlannedPath) -> float | None:
        """The longest that a frame of this path takes from host to host, if it is within its meter.

        None where no bound was found, or the path has no meter.
        """
        if not (path.meter_kbps and self.delay_bounds):
            return None
        delay_s = self.delay_bounds.delay_s(self.table.wiring, path)
        return delay_s if delay_s < math.inf else None

    def delay_bounds_s(self, table: PathTable) -> Array:
        """`delay_bound_s` for each row of this plan's table, or of a part of it, with infinity for None."""
        return self.delay_bounds.delays_s(table) if self.delay_bounds else table.meter_kbps + math.inf

    def path_json(self, path: PlannedPath) -> dict[str, Any]:
        """A path's own JSON, with its delay bound."""
        return {**path.to_json(), "delay_bound_s": self.delay_bound_s(path)}

    @cached_property
    def bounding_ceiling(self) -> float | None:
        """The share of today's policies at which every link is `proven`. None if no share helps."""
        if not self.delay_bounds:
            return None
        return 1.0 if self.delay_bounds.crossing_s.max(initial=0) < math.inf else self._whole_case().ceiling()

    @cached_property
    def _bounds(self) -> Bounds:
        return self._bounds_of(self._own_case, self.intact._bounds if self.intact else None)

    def _bounds_of(self, case: Callable[[], WorstCase], intact: Bounds | None) -> Bounds:
        """The queues stay the intact plan's. Where its proof ends, the moved paths may still fit them."""
        from .placement.draining import drained_links

        if not intact:
            return case().bounds(self.burst_s)
        unused = drained_links(self.network).union(self.down)
        if not unused:
            return intact
        if len(unused) == 1 and intact.covers_failures:
            # A drained link is the one failure that the proof allows for.
            return intact if unused == self.down else replace(intact, covers_failures=False)
        return case().bounds(self.burst_s).within(intact)

    def _own_case(self) -> WorstCase:
        from .bounds.buffers import WorstCase

        return WorstCase(self.table, self.algorithm, failures=not self.intact)

    def _whole_case(self) -> WorstCase:
        from .bounds.buffers import WorstCase
        from .placement.backups import moved_paths

        if not self.partial:
            return self._own_case()
        whole = make_plan(self.network, algorithm=self.algorithm).table
        whole = moved_paths(whole, self.down, self.algorithm).applied_to(whole) if self.down else whole
        return WorstCase(whole, self.algorithm, [self.table], failures=not self.intact)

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
        return self._json(list(map(self.path_json, self.paths)))

    def json_pieces(
        self, more: Mapping[str, Any], progress: Callable[[int, int], None] = lambda done, total: None
    ) -> Iterator[str]:
        """The text of `to_json` and `more`, piece by piece. `progress` gets the paths done, and all."""
        from .table.text import TEXT_ROWS, json_rows

        # Only numbers and the algorithm's name stand before the paths.
        before, _, after = json.dumps({**self._json([]), **more}, allow_nan=False).partition('"paths": [')
        yield before + '"paths": ['
        for count, piece in enumerate(
            json_rows(self.table, {"delay_bound_s": self.delay_bounds_s(self.table)})
        ):
            progress(count * TEXT_ROWS, len(self.paths))
            yield piece
        yield after

    def _json(self, paths: list[dict[str, Any]]) -> dict[str, Any]:
        network = self.network
        return {
            "switches": len(network.switches),
            "algorithm": self.algorithm,
            "over_allocated": self.over_allocated,
            "burst_s": float(self.burst_s),
            "covers_failures": self.covers_failures,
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
            "mtu": network.mtu,
            "traffic": [{service.protocol: service.port} for service in network.paths.traffic],
            "hosts": [
                {
                    "name": host.name,
                    "switch": host.switch,
                    "address": host.address,
                    "address6": host.address6 or None,
                    "prefixes": list(host.prefixes),
                }
                for host in network.hosts
                if not host.border
            ],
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
    `progress` is called now and then with the number of pairs that are done, and of all pairs. Raises
    `InputError` if a lane does not fit, or even the shortest bursts exceed a buffer or `paths.delay`.
    """
    from .placement.initial import plan_pairs

    check_network(network)
    if algorithm not in ALGORITHMS:
        raise InputError(f"unknown algorithm {algorithm!r}: choose from {', '.join(ALGORITHMS)}")
    if pairs is None:
        check_path_count(count_pairs(network), network.paths.k)
    else:
        pairs = as_pairs(pairs)
        check_path_count(len(pairs), network.paths.k)
        for _, fault in pair_faults(pairs, network.host_by_name):
            raise InputError(fault)
    table, unreachable = plan_pairs(
        undrained(network), network.paths.pairs if pairs is None else pairs, algorithm, progress
    )
    return _drained(_plan_of(table, unreachable, algorithm, partial=pairs is not None), network)


def replan(network: Network, earlier: Plan | None) -> Plan:
    """`make_plan(network)`, with what still holds of an `earlier` plan that was made so."""
    from .placement.incremental import replan_pairs

    if earlier is None:
        return make_plan(network)
    check_network(network)
    check_path_count(count_pairs(network), network.paths.k)
    found = replan_pairs(undrained(network), (earlier.intact or earlier).table)
    return _drained(_plan_of(*found, "gma", partial=False), network)


def _plan_of(
    table: PathTable, unreachable: tuple[tuple[str, str], ...], algorithm: str, *, partial: bool
) -> Plan:
    from .table.rates import with_burst

    network = table.network
    burst_s = network.paths.burst_s
    if limits_bursts(network):
        from .bounds.shortening import longest_burst_s

        # A burst is the same whichever pairs are planned, and so follows from all of them.
        is_whole = not partial and algorithm == "gma"
        burst_s = longest_burst_s(table) if is_whole else make_plan(network).burst_s
    shortened_s = None if burst_s == network.paths.burst_s else burst_s
    table = with_burst(table, burst_s)
    return Plan(network, algorithm, PlannedPaths.of(table), unreachable, partial, shortened_s)


def _drained(intact: Plan, network: Network) -> Plan:
    """The plan of `network`, from that of the same with nothing drained."""
    from .placement.backups import drained_paths

    if not network.drains:
        return intact
    table = replace(intact.table, network=network)
    paths = PlannedPaths.of(drained_paths(table, intact.algorithm).applied_to(table))
    return replace(intact, network=network, paths=paths, intact=intact)


def limits_bursts(network: Network) -> bool:
    """Whether a buffer or a target for delay may shorten the bursts. Only a whole plan shows how far."""
    return bool(network.paths.delay_s) or any(switch.buffer_bytes for switch in network.switches)


def count_pairs(network: Network) -> int:
    """How many pairs of hosts get guarantees."""
    listed, hosts = network.paths.pairs, len(network.hosts)
    return hosts * (hosts - 1) if listed is None else len(listed)


def guaranteed_pairs(network: Network) -> Iterable[tuple[str, str]]:
    """The (source, destination) hosts that get guarantees."""
    if network.paths.pairs is not None:
        return network.paths.pairs
    return ((a.name, b.name) for a in network.hosts for b in network.hosts if a is not b)
