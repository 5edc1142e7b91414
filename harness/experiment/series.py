"""From what happened to a flow's packets to its throughput, loss and delay over time."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..traffic.streams import Outcome
from .description import Flow, Settings
from .results import Figures

Floats = NDArray[np.float64]


@dataclass
class Trace:
    """Four lists of pairs. Each pair starts with a time on the experiment's clock.

    `delivered` has the bytes of whole frames, `sent` and `lost` have packets, and `delays` has seconds.
    `read_bytes` is the payload that a TCP receiver has read in all.
    """

    delivered: list[tuple[float, float]] = field(default_factory=list)
    sent: list[tuple[float, float]] = field(default_factory=list)
    lost: list[tuple[float, float]] = field(default_factory=list)
    delays: list[tuple[float, float]] = field(default_factory=list)
    read_bytes: int = 0

    def add_packet(self, sent_s: float, arrived_s: float | None, size: int) -> None:
        """A packet's loss and delay count when it was sent, and its bytes when they arrived."""
        self.sent.append((sent_s, 1))
        if arrived_s is None:
            self.lost.append((sent_s, 1))
        else:
            self.delivered.append((arrived_s, size))
            self.delays.append((sent_s, arrived_s - sent_s))

    @staticmethod
    def of_stream(outcome: Outcome, zero_s: float) -> Trace:
        """A frame that arrived as best effort has arrived. The experiment began at the stream's `zero_s`."""
        trace, size = Trace(), outcome.stream.frame_bytes
        for sent_s, arrived_s, _ in outcome.frames():
            trace.add_packet(sent_s - zero_s, None if arrived_s is None else arrived_s - zero_s, size)
        return trace

    def between(self, edges_s: Floats) -> list[Figures]:
        """The figures from each of these times to the next."""

        def sums(pairs: list[tuple[float, float]], weighted: bool = True) -> Floats:
            times, values = np.array(pairs, dtype=float).reshape(-1, 2).T
            return np.histogram(times, edges_s, weights=values if weighted else None)[0].astype(float)

        def ratios(parts: Floats, wholes: Floats) -> list[float | None]:
            return [float(part / whole) if whole else None for part, whole in zip(parts, wholes, strict=True)]

        return list(
            map(
                Figures,
                (8 * sums(self.delivered) / np.diff(edges_s)).tolist(),
                ratios(sums(self.lost), sums(self.sent)),
                ratios(sums(self.delays), sums(self.delays, weighted=False)),
            )
        )

    def series(self, settings: Settings) -> list[Figures]:
        """The figures of each interval. The last one may be shorter."""
        count = math.ceil(settings.duration_s / settings.interval_s - 1e-9)
        return self.between(np.append(settings.interval_s * np.arange(count), settings.duration_s))

    def total(self, flow: Flow) -> Figures:
        """The figures from the flow's start to its stop."""
        return self.between(np.array([flow.start_s, flow.stop_s]))[0]
