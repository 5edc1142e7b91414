"""The paths that share one queue on every link, ready for the analysis. Arrays go by outlet."""

from collections.abc import Iterable, Iterator
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ..model.lanes import Lane
from ..table.lanes import lane_rows
from ..table.path_table import PathTable
from ..table.wiring import Array
from .analysis import Feeds, Meeting, Ports, backlogs_bits


class Ahead(NamedTuple):
    """What a queue of higher priority can send on each link: a burst, and a rate."""

    bits: Array
    bps: Array


class Traffic:
    """The metered rows of `table`, which has no lanes, and `lanes` on all their routes."""

    def __init__(self, table: PathTable, lanes: Iterable[Lane]) -> None:
        self._wiring = wiring = table.wiring
        rows = lane_rows(table, ((lane, route) for lane in lanes for route in lane.routes)).metered()
        meetings = list(_meetings(rows)) if len(rows) else []
        self.table = PathTable.concatenate([rows, table.metered()]) if len(rows) else table.metered()
        self._backups = list({each.path for each in meetings})
        first = np.asarray(wiring.fabric.first)
        self._feeds = Feeds(first, wiring.peer, self.table.offsets, self.table.exits, meetings)

    def summed(self, values: Array) -> Array:
        """The sum of a value of each row over the meters whose packets can cross each link."""
        feeds = self._feeds
        of_ports = np.bincount(feeds.port, feeds.by_feed(values[feeds.order] * 1.0), len(self._wiring.owner))
        return np.concatenate([of_ports, self._by_host(values)])

    def backlogs_bits(self, meter_kbps: Array, burst_kbit: Array, credit_bytes: Array, ahead: Ahead) -> Array:
        """The most that waits. A host's own link holds its bursts as they are: the meters come after it."""
        wiring, ports, bursts_bits = self._wiring, len(self._wiring.owner), 1000.0 * burst_kbit
        frame_bits, left_bps = 8 * wiring.network.max_frame_bytes, rate_left_bps(wiring.capacity_bps, ahead)
        credit_bits = 8 * credit_bytes
        shapers = Ports(
            wiring.capacity_bps[:ports], credit_bits[:ports], frame_bits, left_bps[:ports], ahead.bits[:ports]
        )
        of_hosts = self._by_host(bursts_bits) + frame_bits + (credit_bits + ahead.bits)[ports:]
        return np.concatenate(
            [backlogs_bits(shapers, self._feeds, 1000.0 * meter_kbps, bursts_bits), of_hosts]
        )

    def as_ahead(self, waits_s: Array) -> Ahead:
        """This traffic as a queue behind it meets it, bunched by these waits."""
        table, feeds, ports = self.table, self._feeds, len(self._wiring.owner)
        rates_bps, bursts_bits = 1000.0 * table.meter_kbps, 1000.0 * table.burst_kbit
        ordered_bps = rates_bps[feeds.order]
        by_feed = feeds.bursts_bits(ordered_bps, bursts_bits[feeds.order])
        by_feed += feeds.bunching_bits(ordered_bps, waits_s[:ports])
        bits = np.concatenate([np.bincount(feeds.port, by_feed, ports), self._by_host(bursts_bits)])
        return Ahead(bits, self.summed(rates_bps))

    def _by_host(self, values: Array) -> Array:
        src, hosts, twice = self.table.src, len(self._wiring.host_names), self._backups
        return np.bincount(src, values, hosts) - np.bincount(src[twice], values[twice], hosts)


def rate_left_bps(capacity_bps: Array, ahead: Ahead) -> Array:
    """The rate at which a queue drains. Where those ahead take the whole link, no path is left to wait."""
    return np.where(ahead.bps < capacity_bps, capacity_bps - ahead.bps, capacity_bps)


def _meetings(lanes: PathTable) -> Iterator[Meeting]:
    """In a table of lanes, a row with the slot of the row before it is that one's backup."""
    exits, offsets = lanes.exits.tolist(), lanes.offsets.tolist()
    delays_s = lanes.wiring.delay_s[lanes.exits].tolist()

    def arrivals(row: int) -> dict[int, tuple[int, float]]:
        own = slice(offsets[row], offsets[row + 1])
        so_far = zip((-1, *exits[own]), accumulate(delays_s[own], initial=0.0), strict=True)
        return dict(zip(exits[own], so_far, strict=False))

    for row in (np.flatnonzero(np.diff(lanes.slots) == 0) + 1).tolist():
        usual = arrivals(row - 1)
        for port, (before, delay_s) in arrivals(row).items():
            if port in usual:
                yield Meeting(row, port, usual[port][0], before, abs(usual[port][1] - delay_s))
