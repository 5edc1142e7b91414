"""The outcome of the analysis for one queue on every link, and the delay bounds that follow."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..limits import MAX_QUEUE_BYTES
from ..table.path_table import PathTable
from ..table.planned import PlannedPath
from ..table.wiring import Array, Wiring
from ..units import format_delay
from .traffic import Ahead, rate_left_bps


class Queue(Enum):
    """What a path's bursts are like, with the cure if they take the most time."""

    LONG = "Shorter bursts would lower it most: write a target under paths.delay, or make it an express lane"
    SHORTEST = (
        "Each path brings two frames or `min_burst` at once, so faster links, fewer pairs or a smaller mtu "
        "would lower it most, or else an express lane"
    )
    EXPRESS = "A shorter paths.express.burst, fewer express lanes or faster links would lower it most"


class DelayParts(NamedTuple):
    """What a delay bound is made of, in seconds.

    A frame travels the `links`. At each port it can wait for the `bursts` in its own queue, for the `express`
    lanes, for a frame that holds the `wire`, and for `shapers` that are late.
    """

    links: float
    bursts: float
    express: float
    wire: float
    shapers: float

    def __str__(self) -> str:
        words = {
            "links": "on the links",
            "bursts": "behind bursts",
            "express": "behind express lanes",
            "wire": "for frames on the wire",
            "shapers": "for late shapers",
        }
        largest = sorted(self._asdict().items(), key=lambda part: -part[1])
        return ", ".join(f"{format_delay(time_s)} {words[name]}" for name, time_s in largest if time_s)

    def cure(self, queue: Queue) -> str:
        """What would lower the bound most. The guaranteed queue's shapers follow the burst time."""
        is_express = queue is Queue.EXPRESS
        cures = (
            (self.links, "A shorter route would lower it most: `metric: delay` under paths chooses by delay"),
            (self.bursts + self.wire + self.shapers * (not is_express), queue.value),
            (self.express, "Fewer or smaller express lanes on its links would lower it most"),
            (
                self.shapers * is_express,
                "Fewer hops, or a smaller paths.express.lateness, would lower it most",
            ),
        )
        return max(cures)[1]


@dataclass(frozen=True, eq=False)
class Bounds:
    """For each outlet, numbered as in `Wiring`: its buffer, its shaper's credit, and the time to cross it.

    `crossing_s` is the longest wait plus the link's own delay, and infinite where no bound was found. There
    the buffer is a guess: the bursts as they leave their meters. `covers_failures` says whether all this
    holds with any one link down too. `express` is the same for the queue that goes `ahead` of this one.
    """

    buffer_bytes: Array
    credit_bytes: Array
    crossing_s: Array
    covers_failures: bool
    ahead: Ahead
    express: Bounds | None = None

    def within(self, deployed: Bounds) -> Bounds:
        """These bounds on queues of other sizes. A port that needs more than it has is left without one."""
        crossing_s = np.where(self.buffer_bytes <= deployed.buffer_bytes, self.crossing_s, np.inf)
        return replace(self, buffer_bytes=deployed.buffer_bytes, crossing_s=crossing_s)

    def delay_s(self, wiring: Wiring, path: PlannedPath) -> float:
        """A metered path's delay bound, from its source's own link on. Infinite if there is none."""
        return float(self._of(path)._crossing_us[_outlets(wiring, path)].sum() / 1e6)

    def delays_s(self, table: PathTable) -> Array:
        """`delay_s` for each row, and infinity for a path without a meter."""
        delays_us = self._crossing_us[len(table.wiring.owner) + table.src]
        if len(table):
            delays_us += np.add.reduceat(self._crossing_us[table.exits], table.offsets[:-1])
        delays_s = np.where(table.meter_kbps > 0, delays_us / 1e6, np.inf)
        if self.express and len(rows := np.flatnonzero(table.express)):
            delays_s[rows] = self.express.delays_s(table.take(rows))
        return delays_s

    def parts(self, wiring: Wiring, path: PlannedPath) -> DelayParts:
        """Those of a path's bound, which must be finite."""
        own, outlets = self._of(path), _outlets(wiring, path)
        left_bps = rate_left_bps(wiring.capacity_bps, own.ahead)[outlets]
        bits = own.ahead.bits[outlets], 8 * wiring.network.max_frame_bytes, 8 * own.credit_bytes[outlets]
        links_s, waits_s = (
            float(wiring.delay_s[outlets].sum()),
            [float(sum(each / left_bps)) for each in bits],
        )
        return DelayParts(links_s, self.delay_s(wiring, path) - links_s - sum(waits_s), *waits_s)

    def _of(self, path: PlannedPath) -> Bounds:
        return self.express if path.express and self.express else self

    @cached_property
    def _crossing_us(self) -> Array:
        """Whole numbers add up alike in any order, and are short in print."""
        crossing: Array = np.ceil(self.crossing_s * 1e6)
        return crossing


def credit_bytes(wiring: Wiring, late_s: float) -> Array:
    """By outlet, what a shaper needs to make up for being this late: at least two frames."""
    least = 2 * wiring.network.max_frame_bytes
    credit: Array = np.clip(np.floor(wiring.capacity_bps * late_s / 8), least, MAX_QUEUE_BYTES)
    return credit


def crossing_s(wiring: Wiring, backlogs_bits: Array, ahead: Ahead) -> Array:
    """By outlet, the time that a backlog takes to drain, and the link's own delay."""
    waits_s: Array = np.ceil(backlogs_bits / 8) * 8 / rate_left_bps(wiring.capacity_bps, ahead)
    return waits_s + wiring.delay_s


def _outlets(wiring: Wiring, path: PlannedPath) -> list[int]:
    return [
        len(wiring.owner) + wiring.host_index[path.src],
        *map(wiring.fabric.ports.__getitem__, path.outlets[1:]),
    ]
