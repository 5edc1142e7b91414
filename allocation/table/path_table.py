"""The paths of a plan as numpy columns."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from typing import Any, Self

import numpy as np

from ..errors import InputError
from ..model import Network
from ..paths import Route
from ..paths.fabric import Fabric
from .planned import PlannedPath
from .wiring import RANKS, Array, Wiring, wiring_of

# Work on this many paths at a time keeps the temporary arrays within a few MB, and so in the cache.
CHUNK_PATHS = 2**14

_TYPES: dict[str, Any] = {
    "offsets": np.int64,
    "exits": np.uint32,
    "src": np.int32,
    "dst": np.int32,
    "rank": np.uint8,
    "dscp": np.uint8,
    "allocation_bps": np.float64,
    "meter_kbps": np.int64,
    "burst_kbit": np.int64,
    "dedicated": np.bool_,
    "express": np.bool_,
}


@dataclass(frozen=True, eq=False)
class Routes:
    """Routes between hosts, numbered as in `Wiring`. Row n leaves by `exits[offsets[n]:offsets[n + 1]]`.

    A route's last exit is the port of its destination. The columns cannot be written to.
    """

    network: Network
    offsets: Array
    exits: Array
    src: Array
    dst: Array

    def __post_init__(self) -> None:
        for column in (self.offsets, self.exits, *self._columns().values()):
            column.flags.writeable = False

    def __len__(self) -> int:
        return len(self.src)

    @property
    def wiring(self) -> Wiring:
        """What the numbers in the columns stand for."""
        return wiring_of(self.network)

    @property
    def fabric(self) -> Fabric:
        """The whole network's fabric, whose ports `exits` holds."""
        return self.wiring.fabric

    @property
    def lengths(self) -> Array:
        """The number of switches on each route."""
        return self.offsets[1:] - self.offsets[:-1]

    @property
    def entries(self) -> Array:
        """For each of `exits`, the port by which the route entered that switch."""
        entries = np.empty_like(self.exits)
        entries[1:] = self.wiring.peer[self.exits[:-1]]
        entries[self.offsets[:-1]] = self.wiring.host_port[self.src]
        return entries

    @property
    def pairs(self) -> Array:
        """A number for each row's pair of hosts, which rises with the source and then the destination."""
        return self.pairs_of(slice(None))

    def pairs_of(self, rows: Array | slice) -> Array:
        """`pairs` for these rows alone."""
        pairs: Array = self.src[rows].astype(np.int64) * len(self.network.hosts) + self.dst[rows]
        return pairs

    def by_pair(self, values: Array) -> Array:
        """The sum of a value for each row over each pair's rows, by rising `pairs`."""
        return np.bincount(np.unique(self.pairs, return_inverse=True)[1], values).astype(float)

    def take(self, rows: Array | Sequence[int]) -> Self:
        """These rows, given by their indices, in the order given."""
        rows = np.asarray(rows, np.intp)
        starts = self.offsets[rows]
        offsets, places = gather(starts, self.offsets[rows + 1] - starts)
        columns: dict[str, Any] = {name: column[rows] for name, column in self._columns().items()}
        return replace(self, offsets=offsets, exits=self.exits[places], **columns)

    def of_pairs(self, pairs: Array | Sequence[int]) -> Self:
        """The rows of these pairs."""
        return self.take(np.flatnonzero(np.isin(self.pairs, pairs)))

    def whole_pairs(self, rows: Array) -> Self:
        """These rows, which rise, and the others of their pairs."""
        return self.of_pairs(self.pairs_of(rows)) if self.wiring.has_several_paths else self.take(rows)

    def part(self, start: int, stop: int) -> Self:
        """The rows from `start` up to `stop`, which share this table's memory."""
        offsets = self.offsets[start : stop + 1]
        columns: dict[str, Any] = {name: column[start:stop] for name, column in self._columns().items()}
        return replace(
            self, offsets=offsets - offsets[0], exits=self.exits[offsets[0] : offsets[-1]], **columns
        )

    def chunks(self, size: int = CHUNK_PATHS) -> Iterator[Self]:
        """All rows, in parts of at most `size`."""
        starts = range(0, len(self), size)
        return (self.part(start, start + size) if len(starts) > 1 else self for start in starts)

    @classmethod
    def concatenate(cls, tables: Iterable[Self]) -> Self:
        """The rows of one or more tables of one network, in turn. Each may be dropped once it is read."""
        grown: dict[str, bytearray] = defaultdict(bytearray, offsets=bytearray(np.zeros(1, np.int64).data))
        exits = 0
        for table in tables:
            pieces = {"offsets": table.offsets[1:] + exits, "exits": table.exits, **table._columns()}
            for name, piece in pieces.items():
                grown[name] += np.ascontiguousarray(piece, _TYPES[name]).data
            exits += len(table.exits)
        columns: dict[str, Any] = {name: np.frombuffer(data, _TYPES[name]) for name, data in grown.items()}
        return replace(table, **columns)

    def crossing(self, links: Sequence[int]) -> Array:
        """The rows that cross any of these links, in either direction, rising."""
        ports = self.wiring.link_ports[list(links)].ravel().astype(self.exits.dtype)
        places = np.flatnonzero(np.isin(self.exits, ports, kind="sort"))
        return np.unique(np.searchsorted(self.offsets, places, "right") - 1)

    def hops(self) -> list[Route]:
        """Each route in the network's own names and numbers."""
        hops = self.wiring.hops(self.entries, self.exits)
        return [tuple(hops[start:stop]) for start, stop in pairwise(self.offsets.tolist())]

    def _columns(self) -> dict[str, Any]:
        """The columns with one value for each row."""
        names = (name for name in list(self.__dataclass_fields__)[3:] if name != "burst_s")
        return {name: vars(self)[name] for name in names}


@dataclass(frozen=True, eq=False)
class PathTable(Routes):
    """Guaranteed paths: routes with the other fields of `PlannedPath`. Meters and bursts are 64 bits wide."""

    rank: Array
    dscp: Array
    allocation_bps: Array
    meter_kbps: Array
    burst_kbit: Array
    dedicated: Array
    express: Array
    burst_s: Fraction
    """The burst time that the column follows. It is shorter than the network's if buffers call for that."""

    @classmethod
    def of_paths(cls, network: Network, paths: Sequence[PlannedPath]) -> PathTable:
        """The table of paths that were made some other way."""
        wiring = wiring_of(network)
        ports, hosts = wiring.fabric.ports, wiring.host_index
        try:
            exits = [ports[hop.switch, hop.out_port] for path in paths for hop in path.hops]
            src, dst = [hosts[path.src] for path in paths], [hosts[path.dst] for path in paths]
        except KeyError as error:
            raise InputError(f"a path of the plan names {error}, which its network does not have") from None
        columns = {
            "offsets": offsets_of(np.array([len(path.hops) for path in paths], np.int64)),
            "exits": exits,
            "src": src,
            "dst": dst,
        }
        columns |= {name: [getattr(path, name) for path in paths] for name in _TYPES.keys() - columns.keys()}
        arrays = {name: np.array(values, _TYPES[name]) for name, values in columns.items()}
        return cls(network, burst_s=network.paths.burst_s, **arrays)

    @property
    def slots(self) -> Array:
        """A number for each row's pair and rank."""
        slots: Array = self.pairs * RANKS + self.rank
        return slots

    def metered(self) -> PathTable:
        """The rows that have a meter."""
        return self if self.meter_kbps.all() else self.take(np.flatnonzero(self.meter_kbps))

    def by_policy(self) -> PathTable:
        """The rows whose allocation follows from the policies: all but the lanes."""
        return self.take(np.flatnonzero(~self.dedicated)) if self.dedicated.any() else self

    def planned(self) -> Iterator[PlannedPath]:
        """Each row as an object."""
        name = self.wiring.host_names.__getitem__
        for part in self.chunks():
            yield from map(
                PlannedPath,
                map(name, part.src.tolist()),
                map(name, part.dst.tolist()),
                part.rank.tolist(),
                part.dscp.tolist(),
                part.hops(),
                part.allocation_bps.tolist(),
                part.meter_kbps.tolist(),
                part.burst_kbit.tolist(),
                part.dedicated.tolist(),
                part.express.tolist(),
            )


def crosses_border(routes: Routes) -> Array:
    """For each row, whether it begins or ends at a border with another domain."""
    borders = np.array([host.border is not None for host in routes.network.hosts], np.bool_)
    found: Array = borders[routes.src] | borders[routes.dst]
    return found


def offsets_of(lengths: Array) -> Array:
    """Where each of the runs with these lengths starts, and where the last one ends."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def gather(starts: Array, lengths: Array) -> tuple[Array, Array]:
    """For runs in a flat array: their offsets once put end to end, and where each element is now."""
    offsets = offsets_of(lengths)
    return offsets, np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1])
