"""From the paths of a plan to each link's buffer and each path's delay bound, failures included.

All routes fit the links at once by rate, in use or not. So one analysis of the paths together with every
route that a single link's failure would move one of them to covers each such failure, and the way there and
back: a backup counts as a path of its own, whose meter starts with a full bucket. A lane's backup is
always counted, and shares the lane's meter.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from ..limits import MAX_FAILURE_SWEEPS
from ..model import Network
from ..model.network import connected_parts
from ..placement.backups import distinct_failures, each_route_once
from ..table.lanes import lanes_in
from ..table.path_table import PathTable
from ..table.rates import bursts_across_borders_kbit
from ..table.wiring import Array
from .express import express_bounds
from .traffic import Traffic
from .waits import Bounds, credit_bytes, crossing_s

# A shaper makes up for waking this late. What it loses beyond that, a full link never wins back. A short
# burst time shortens it in proportion, or the shapers and not the bursts would set every buffer and delay.
_CREDIT_S, _CREDIT_PER_BURST = Fraction(20, 1000), Fraction(1, 5)
_CEILING_STEPS = 20


class WorstCase:
    """All that may be sent at once: the paths of `table` and `others`, and with `failures` the backups."""

    def __init__(
        self, table: PathTable, algorithm: str, others: Sequence[PathTable] = (), *, failures: bool = True
    ) -> None:
        self._wiring = table.wiring
        looped = _has_loop(table.network)
        self._covers_failures = not looped or (failures and failures_wanted(table))
        self._leaves_room = failures and not self._covers_failures
        failures_seen = distinct_failures(table, algorithm) if looped and self._covers_failures else ()
        backups = (moved.paths.metered().by_policy() for *_, moved in failures_seen)
        given = [each.by_policy() for each in (table, *others)]
        lanes = (lanes_in(each, np.flatnonzero(each.dedicated & ~each.express)) for each in (table, *others))
        self._traffic = Traffic(
            each_route_once([*given, *filter(len, backups)]),
            {lane: None for some in lanes for lane in some.values()},
        )
        self._table = self._traffic.table
        self._express, self._ahead = express_bounds(table.network)

    def bounds(self, burst_s: Fraction) -> Bounds:
        """The bounds with this burst time. Takes some ten passes over the hops of all paths."""
        wiring, traffic, meter_kbps = self._wiring, self._traffic, self._table.meter_kbps
        credit, backlogs = self._credit_bytes(burst_s), self._backlogs_bits(meter_kbps, burst_s)
        buffers, unbounded = backlogs, np.isinf(backlogs)
        if unbounded.any():
            bursts_bits = 1000 * traffic.summed(bursts_across_borders_kbit(self._table, meter_kbps, burst_s))
            buffers = np.where(
                unbounded, bursts_bits + 8 * (wiring.network.max_frame_bytes + credit), backlogs
            )
        if self._leaves_room:
            # No proof, but room: a failure can move paths here, with rates up to the capacity that is left.
            buffers = buffers + self._spare_bps * float(burst_s)
        crossing = crossing_s(wiring, backlogs, self._ahead)
        return Bounds(
            np.ceil(buffers / 8), credit, crossing, self._covers_failures, self._ahead, self._express
        )

    def ceiling(self) -> float | None:
        """The largest round share of today's allocations at which every port has a bound, if there is one."""

        def unbounded(step: int) -> bool:
            meter_kbps = np.maximum(self._table.meter_kbps * step // _CEILING_STEPS, 1)
            return bool(np.isinf(self._backlogs_bits(meter_kbps, self._table.burst_s)).any())

        return bisect_left(range(1, _CEILING_STEPS + 1), True, key=unbounded) / _CEILING_STEPS or None

    def _credit_bytes(self, burst_s: Fraction) -> Array:
        return credit_bytes(self._wiring, float(min(_CREDIT_S, _CREDIT_PER_BURST * burst_s)))

    def _backlogs_bits(self, meter_kbps: Array, burst_s: Fraction) -> Array:
        bursts_kbit = bursts_across_borders_kbit(self._table, meter_kbps, burst_s)
        return self._traffic.backlogs_bits(meter_kbps, bursts_kbit, self._credit_bytes(burst_s), self._ahead)

    @cached_property
    def _spare_bps(self) -> Array:
        used_bps = 1000 * self._traffic.summed(self._table.meter_kbps) + self._ahead.bps
        spare: Array = np.maximum(self._wiring.capacity_bps - used_bps, 0)
        return spare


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
