"""From the paths of a plan to each link's buffer and each path's delay bound, failures included.

All routes fit the links at once by rate, in use or not. So one analysis of the paths together with every
route that a single link's failure would move one of them to covers each such failure, and the way there and
back: a backup counts as a path of its own, whose meter starts with a full bucket. A lane's backup is
always counted, and shares the lane's meter.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import accumulate

import numpy as np

from ..errors import InputError, quoted
from ..limits import MAX_FAILURE_SWEEPS, MAX_QUEUE_BYTES
from ..model import Network
from ..model.network import connected_parts
from ..table.detours import distinct_failures, each_route_once
from ..table.lanes import lane_rows, lanes_in
from ..table.loads import outlet_loads
from ..table.path_table import PathTable
from ..table.planned import PlannedPath
from ..table.rates import bursts_across_borders_kbit
from ..table.wiring import Array, Wiring
from .analysis import Feeds, Meeting, Ports, backlogs_bits

# A shaper makes up for waking this late. What it loses beyond that, a full link never wins back. A short
# burst time shortens it in proportion, or the shapers and not the bursts would set every buffer and delay.
_CREDIT_S, _CREDIT_PER_BURST = Fraction(20, 1000), Fraction(1, 5)
_CEILING_STEPS = 20


@dataclass(frozen=True, eq=False)
class Bounds:
    """For each outlet, numbered as in `Wiring`: its buffer, its shaper's credit, and the time to cross it.

    `crossing_s` is the longest wait plus the link's own delay, and infinite where no bound was found. There
    the buffer is a guess: the bursts as they leave their meters. `covers_failures` says whether all this
    holds with any one link down too.
    """

    buffer_bytes: Array
    credit_bytes: Array
    crossing_s: Array
    covers_failures: bool

    def within(self, deployed: Bounds) -> Bounds:
        """These bounds on queues of other sizes. A port that needs more than it has is left without one."""
        crossing_s = np.where(self.buffer_bytes <= deployed.buffer_bytes, self.crossing_s, np.inf)
        return replace(self, buffer_bytes=deployed.buffer_bytes, crossing_s=crossing_s)

    def delay_s(self, wiring: Wiring, path: PlannedPath) -> float:
        """A metered path's delay bound, from its source's own link on. Infinite if there is none."""
        exits = [wiring.fabric.ports[outlet] for outlet in path.outlets[1:]]
        return float(self._crossing_us[[len(wiring.owner) + wiring.host_index[path.src], *exits]].sum() / 1e6)

    def delays_s(self, table: PathTable) -> Array:
        """`delay_s` for each row, and infinity for a path without a meter."""
        delays_us = self._crossing_us[len(table.wiring.owner) + table.src]
        if len(table):
            delays_us += np.add.reduceat(self._crossing_us[table.exits], table.offsets[:-1])
        return np.where(table.meter_kbps > 0, delays_us / 1e6, np.inf)

    @cached_property
    def _crossing_us(self) -> Array:
        """Whole numbers add up alike in any order, and are short in print."""
        crossing: Array = np.ceil(self.crossing_s * 1e6)
        return crossing


class WorstCase:
    """All that may be sent at once: the paths of `table` and `others`, and with `failures` the backups."""

    def __init__(
        self, table: PathTable, algorithm: str, others: Sequence[PathTable] = (), *, failures: bool = True
    ) -> None:
        self._wiring = table.wiring
        self._links_s = np.array([*(float(k.delay_s) for k in table.network.links), 0.0])[table.wiring.link]
        self._frame_bytes = table.network.max_frame_bytes
        looped = _has_loop(table.network)
        self._covers_failures = not looped or (failures and failures_wanted(table))
        self._leaves_room = failures and not self._covers_failures
        failures_seen = distinct_failures(table, algorithm) if looped and self._covers_failures else ()
        backups = (moved.paths.metered().by_policy() for *_, moved in failures_seen)
        given = [each.by_policy() for each in (table, *others)]
        self._table = each_route_once([*given, *filter(len, backups)]).metered()
        lanes = {
            lane: None for t in (table, *others) for lane in lanes_in(t, np.flatnonzero(t.dedicated)).values()
        }
        meetings: list[Meeting] = []
        if lanes:
            rows = lane_rows(table, ((lane, route) for lane in lanes for route in lane.routes)).metered()
            meetings = list(_meetings(rows, self._links_s))
            self._table = PathTable.concatenate([rows, self._table])
        self._backup_rows = list({each.path for each in meetings})
        first = np.asarray(self._wiring.fabric.first)
        self._feeds = Feeds(first, self._wiring.peer, self._table.offsets, self._table.exits, meetings)

    def bounds(self, burst_s: Fraction) -> Bounds:
        """The bounds with this burst time. Takes some ten passes over the hops of all paths."""
        capacity_bps, credit_bytes = self._wiring.capacity_bps, self._credit_bytes(burst_s)
        backlogs = self._backlogs_bits(self._table.meter_kbps, burst_s)
        buffers, unbounded = backlogs, np.isinf(backlogs)
        if unbounded.any():
            buffers = np.where(unbounded, self._unbunched_bits(burst_s) + 8 * credit_bytes, backlogs)
        if self._leaves_room:
            # No proof, but room: a failure can move paths here, with rates up to the capacity that is left.
            buffers = buffers + self._spare_bps * float(burst_s)
        crossing_s = np.ceil(backlogs / 8) * 8 / capacity_bps
        crossing_s[: len(self._wiring.link)] += self._links_s
        return Bounds(np.ceil(buffers / 8), credit_bytes, crossing_s, self._covers_failures)

    def ceiling(self) -> float | None:
        """The largest round share of today's allocations at which every port has a bound, if there is one."""

        def unbounded(step: int) -> bool:
            meter_kbps = np.maximum(self._table.meter_kbps * step // _CEILING_STEPS, 1)
            return bool(np.isinf(self._backlogs_bits(meter_kbps, self._table.burst_s)).any())

        return bisect_left(range(1, _CEILING_STEPS + 1), True, key=unbounded) / _CEILING_STEPS or None

    def longest_burst_s(self) -> Fraction:
        """The network's burst time, or the most whole milliseconds of it that the switches' buffers hold.

        It is one time for the whole network, as a long burst anywhere bunches the paths that wait behind it.
        Raises `InputError`, naming the port, if even a millisecond is too long.
        """
        network, owner = self._wiring.network, self._wiring.owner
        held_bytes = np.array([float(switch.buffer_bytes or np.inf) for switch in network.switches])[owner]

        def overfills(burst_s: Fraction) -> Array:
            bounds = self.bounds(burst_s)
            needed = np.where(np.isinf(bounds.crossing_s), np.inf, bounds.buffer_bytes)[: len(owner)]
            with np.errstate(invalid="ignore"):
                return np.where(np.isinf(held_bytes), 0, needed / held_bytes)

        if overfills(network.paths.burst_s).max(initial=0) <= 1:
            return network.paths.burst_s
        times_s = [Fraction(ms, 1000) for ms in range(1, max(2, int(network.paths.burst_s * 1000) + 1))]
        if fitting := bisect_left(times_s, True, key=lambda burst_s: bool(overfills(burst_s).max() > 1)):
            return times_s[fitting - 1]
        shares = overfills(times_s[0])
        raise InputError(self._refusal(port := int(shares.argmax()), shares[port] * held_bytes[port]))

    def _refusal(self, port: int, needed_bytes: float) -> str:
        switch = self._wiring.network.switches[self._wiring.owner[port]]
        interface = self._wiring.fabric.interfaces[port]
        where = f"switch {quoted(switch.name)}: port {interface.port}, to {quoted(interface.name)},"
        if np.isinf(needed_bytes):
            return (
                f"{where} has no bound on its backlog, so no buffer is sure to hold it. "
                f"{ceiling_advice(self.ceiling())}"
            )
        return (
            f"{where} needs {needed_bytes:,.0f} bytes even with bursts of 1 ms, and the buffer holds "
            f"{switch.buffer_bytes:,}. Each path through it brings about 2 ms of its rate, and at least "
            f"min_burst ({self._wiring.network.min_burst_bytes:,} bytes): raise the buffer, or lower a "
            "ceiling, the mtu, min_burst or the number of pairs"
        )

    def _credit_bytes(self, burst_s: Fraction) -> Array:
        credit_s = float(min(_CREDIT_S, _CREDIT_PER_BURST * burst_s))
        credit: Array = np.clip(
            np.floor(self._wiring.capacity_bps * credit_s / 8), 2 * self._frame_bytes, MAX_QUEUE_BYTES
        )
        return credit

    def _backlogs_bits(self, meter_kbps: Array, burst_s: Fraction) -> Array:
        """By outlet. A host's own link holds its paths' bursts as they are: the meters come after it."""
        wiring, ports = self._wiring, len(self._wiring.owner)
        bursts_bits = 1000.0 * bursts_across_borders_kbit(self._table, meter_kbps, burst_s)
        credit_bits = 8 * self._credit_bytes(burst_s)
        shapers = Ports(wiring.capacity_bps[:ports], credit_bits[:ports], 8 * self._frame_bytes)
        of_hosts = self._by_host(bursts_bits) + shapers.frame_bits + credit_bits[ports:]
        return np.concatenate(
            [backlogs_bits(shapers, self._feeds, 1000.0 * meter_kbps, bursts_bits), of_hosts]
        )

    def _by_host(self, values: Array) -> Array:
        """The sum of a value of each meter over those of each source."""
        src, hosts, twice = self._table.src, len(self._wiring.host_names), self._backup_rows
        return np.bincount(src, values, hosts) - np.bincount(src[twice], values[twice], hosts)

    def _unbunched_bits(self, burst_s: Fraction) -> Array:
        bursts = bursts_across_borders_kbit(self._table, self._table.meter_kbps, burst_s)
        loads = outlet_loads(replace(self._table, burst_kbit=bursts))
        total: Array = 1000.0 * loads.burst_kbit + 8 * self._frame_bytes
        return total

    @cached_property
    def _spare_bps(self) -> Array:
        feeds, table, capacity_bps = self._feeds, self._table, self._wiring.capacity_bps
        of_ports = np.bincount(
            feeds.port, feeds.by_feed(table.meter_kbps[feeds.order] * 1.0), len(self._wiring.owner)
        )
        of_hosts = self._by_host(table.meter_kbps)
        spare: Array = np.maximum(capacity_bps - 1000 * np.concatenate([of_ports, of_hosts]), 0)
        return spare


def _meetings(lanes: PathTable, links_s: Array) -> Iterator[Meeting]:
    """In a table of lanes, a row with the pair of the row before it is that one's backup."""
    exits, offsets, delays_s = lanes.exits.tolist(), lanes.offsets.tolist(), links_s[lanes.exits].tolist()

    def arrivals(row: int) -> dict[int, tuple[int, float]]:
        own = slice(offsets[row], offsets[row + 1])
        so_far = zip((-1, *exits[own]), accumulate(delays_s[own], initial=0.0), strict=True)
        return dict(zip(exits[own], so_far, strict=False))

    for row in (np.flatnonzero(np.diff(lanes.pairs) == 0) + 1).tolist():
        usual = arrivals(row - 1)
        for port, (before, delay_s) in arrivals(row).items():
            if port in usual:
                yield Meeting(row, port, usual[port][0], before, abs(usual[port][1] - delay_s))


def ceiling_advice(share: float | None) -> str:
    """What to do about ports without a bound, given `WorstCase.ceiling`."""
    if share is None:
        return "Forbid some turns, so that fewer paths follow each other round a loop"
    return f"A ceiling of {share:.0%} on every switch would give one: multiply each ceiling or matrix by that"


def failures_wanted(table: PathTable) -> bool:
    """Whether to look at every single failure: as the network says, or else unless it is large."""
    network = table.network
    if network.paths.failure_bounds is not None:
        return network.paths.failure_bounds
    sources = len(network.hosts if network.paths.pairs is None else {src for src, _ in network.paths.pairs})
    return sources * len(network.links) * network.paths.k <= MAX_FAILURE_SWEEPS


def _has_loop(network: Network) -> bool:
    """Whether any two switches have a second way between them."""
    return len(network.links) > len(network.switches) - len(connected_parts(network))
