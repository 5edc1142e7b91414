"""The most that can wait at each port: total flow analysis with line shaping (RFC 9320 has the background).

Why rates are not enough
------------------------
GMA proves that the rates on a link fit. A path with rate `r` and burst `b` sends at most `b + r*t` in any
time `t` as it leaves its meter. But a queue makes it burstier. Frames that were sent evenly wait together
behind another path's burst, and leave together: after waiting up to `d`, the path can send `b + r*d + r*t`.
So what a port must hold depends on the ports before it.

How it works
------------
1. At each port, the paths are grouped by the link that they came in on: a *feed*. In time `t` a feed brings
   at most the sum of `b + r*d + r*t` over its paths, with `d` each path's delay so far. It also brings no
   more than its link can carry: one frame, the credit of the shaper at the far end, and `t` at the capacity.
   A host's port has no such limit, because nothing of ours shapes what a host sends.

2. The port's backlog is the largest excess of all its feeds over `t` at its own capacity. To that come a
   best-effort frame that holds the wire, and the port's own credit: best effort may have just spent it, or
   the shaper may wake that late. The backlog over the capacity is the longest wait.

3. Waits depend on each other, in a network with loops even in a circle. So they start at zero and are raised
   until a round raises none. Waits that the formulas do not raise are a bound: no frame can be the first to
   exceed them, as all that delays it has kept within them. Each raise overshoots a little, so that such a
   round comes, where exact raises would only approach it.

A protected lane's two routes are *twins*: two paths behind one meter. Where both leave by one port, their
rate and burst count once, and each brings its own bunching. If they come in over different links, either may
bring all of it, so no link's capacity limits that part. A change from the slower route to the quicker one
also bunches what is on the wires.

A queue of higher priority takes its rate off the port's capacity, and adds its bunched bursts to the backlog.

There may be no such waits, if bunching feeds on itself round a loop of full links. Those ports, and the ports
that they feed too fast, get an infinite backlog.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.integer[Any]]

# A switch refills its meters once a millisecond, so a path can be that far ahead of its rate.
_METER_TICK_S = 0.001
# The best-effort frame that holds the wire may be on a detour, and so have a VLAN tag.
_TAG_BITS = 32
# A bound is about this much above the least that the formulas allow.
_OVERSHOOT = 1.005
# Meshes and trees settle within some ten rounds of their longest route. This many more let a loop settle
# that hands back up to 98% of each raise. One that hands back more has a bound too large to be of use.
_SPARE_ROUNDS = 100
# Up to here, a table over all turns is quicker than sorting the turns in use.
_MOST_TABLED_TURNS = 2**24


@dataclass(frozen=True, slots=True)
class Ports:
    """The output ports of all switches, numbered as in a `Fabric`, and the size of a full frame.

    A queue of higher priority may send `ahead_bits` at once, and leaves this one the rate `left_bps`.
    """

    capacity_bps: Floats
    credit_bits: Floats
    frame_bits: int
    left_bps: Floats | None = None
    ahead_bits: Floats | float = 0.0

    @property
    def draining_bps(self) -> Floats:
        """The rate at which each queue is sure to drain."""
        return self.capacity_bps if self.left_bps is None else self.left_bps


class Meeting(NamedTuple):
    """Twins, of which `path` is one, both leave by `port`.

    They left the switches before it by the ports `one` and `other`, or with -1 come from their host. The
    delays of their links so far differ by `skew_s`.
    """

    path: int
    port: int
    one: int
    other: int
    skew_s: float


class Feeds:
    """The feeds of all ports and the paths in them, laid out so that a round is a few passes over arrays.

    Path n leaves its switches by `exits[offsets[n] : offsets[n + 1]]`. Here the longest paths come first, and
    `_by_hop[hop]` has, for each path that is longer than `hop`, the feed by which it reaches that hop's port.
    """

    def __init__(
        self,
        first: Indices,
        peer: Indices,
        offsets: Indices,
        exits: Indices,
        meetings: Sequence[Meeting] = (),
    ) -> None:
        lengths = np.diff(offsets)
        self.order = np.argsort(
            -lengths.astype(np.int16 if lengths.max(initial=0) < 2**15 else int), kind="stable"
        )
        longer = len(lengths) - np.cumsum(np.bincount(lengths))[:-1]
        starts = offsets[:-1][self.order]
        # A turn's number: each port of arrival has a row as long as its switch has ports. The row before all
        # those stands for the hosts.
        first = first.astype(np.int64)
        sizes = np.diff(first)
        row_sizes = np.repeat(sizes, sizes)
        rows = len(peer) + np.cumsum(row_sizes) - row_sizes
        after = (rows - np.repeat(first[:-1], sizes))[peer]
        turns, before = [], None
        for hop, count in enumerate(longer):
            ports = exits[starts[:count] + hop]
            turns.append(ports if before is None else after[before[:count]] + ports)
            before = ports
        path, port, one, other = np.array([each[:4] for each in meetings], np.int64).reshape(-1, 4).T
        one, other = (np.where(before < 0, 0, after[before]) + port for before in (one, other))
        turns += [one, other, np.where(one == other, one, port)]
        used, self._by_hop = _numbered(turns, len(peer) + int(row_sizes.sum()))
        *self._by_hop, self._one, self._other, self._both = self._by_hop
        self._twin = np.argsort(self.order)[path] if len(path) else path
        self._skews_s = np.array([each.skew_s for each in meetings])
        arrival = np.searchsorted(rows, used, side="right") - 1
        self.from_host = arrival < 0
        self.upstream = peer[arrival]
        self.port = np.where(self.from_host, used, used - after[self.upstream])

    @property
    def longest(self) -> int:
        """The most switches on a path."""
        return len(self._by_hop)

    def by_feed(self, values: Floats) -> Floats:
        """The sum, for each feed, of a value that each path has. The values are in `order`."""
        total = np.zeros(len(self.port))
        for feeds in self._by_hop:
            total += np.bincount(feeds, values[: len(feeds)], len(total))
        for feeds, sign in ((self._one, -1), (self._other, -1), (self._both, 1)):
            np.add.at(total, feeds, sign * values[self._twin])
        return total

    def bursts_bits(self, rates_bps: Floats, bursts_bits: Floats) -> Floats:
        """What each feed can bring at once before any wait: by its meters, and by its twins' skew."""
        skew_bits = np.bincount(self._both, rates_bps[self._twin] * self._skews_s, len(self.port))
        return self.by_feed(bursts_bits) + self.by_feed(rates_bps) * _METER_TICK_S + skew_bits

    def bunching_bits(self, rates_bps: Floats, waits_s: Floats) -> Floats:
        """For each feed, the sum over its paths of the rate times the waits before it."""
        total, grown, waits_s = np.zeros(len(self.port)), np.zeros(len(rates_bps)), waits_s[self.upstream]
        for feeds in self._by_hop[1:]:
            so_far = grown[: len(feeds)]
            so_far += rates_bps[: len(feeds)] * waits_s.take(feeds)
            total += np.bincount(feeds, so_far, len(total))
        return total


def backlogs_bits(ports: Ports, feeds: Feeds, rates_bps: Floats, bursts_bits: Floats) -> Floats:
    """The most that waits in each port's guaranteed queue, or infinity. Every rate must be above zero.

    A round takes time linear in the number of hops of all paths.
    """
    rates_bps, bursts_bits = rates_bps[feeds.order], bursts_bits[feeds.order]
    feed_rates = feeds.by_feed(rates_bps)
    feed_bursts = feeds.bursts_bits(rates_bps, bursts_bits)
    waits_s = np.zeros(len(ports.capacity_bps))
    patience = feeds.longest + _SPARE_ROUNDS
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        while True:
            bunched = feed_bursts + feeds.bunching_bits(rates_bps, waits_s)
            backlogs = (
                _excess_bits(ports, feeds, feed_rates, bunched)
                + ports.frame_bits
                + _TAG_BITS
                + ports.credit_bits
                + ports.ahead_bits
            )
            needed_s = backlogs / ports.draining_bps
            if not (raised := needed_s > waits_s).any():
                return backlogs
            waits_s[raised] = needed_s[raised] * _OVERSHOOT if patience > 0 else np.inf
            patience -= 1


def _excess_bits(ports: Ports, feeds: Feeds, rates_bps: Floats, bursts_bits: Floats) -> Floats:
    """For each port, the most by which its feeds together exceed its capacity over any time.

    Each feed has two limits, its paths' and its link's, and any mix of the two is a limit too. The link's
    starts lower but rises faster. As long as the mixes' slopes add up to no more than the port's capacity,
    the sum of their starts bounds the excess. So the port's spare rate is a knapsack, and the best bound
    comes from filling it with the feeds that save the most for the slope that they add.
    """
    size = len(ports.capacity_bps)
    spare_bps = ports.draining_bps - np.bincount(feeds.port, rates_bps, size)
    line_bits = ports.frame_bits + ports.credit_bits[feeds.upstream]
    added_bps = ports.capacity_bps[feeds.upstream] - rates_bps
    helps = np.flatnonzero(~feeds.from_host & (bursts_bits > line_bits))
    worth = (bursts_bits - line_bits)[helps] / np.maximum(added_bps[helps], 0)
    helps = helps[np.lexsort((-worth, feeds.port[helps]))]
    port = feeds.port[helps]
    # As shares of the knapsack, so that one running sum serves all ports, however their capacities differ.
    shares = np.where(added_bps[helps] > 0, added_bps[helps] / np.maximum(spare_bps[port], 0), 0)
    taken = np.cumsum(np.minimum(shares, 1)) - np.minimum(shares, 1)
    room = np.maximum(1 - (taken - taken[np.searchsorted(port, port)]), 0)
    by_line = np.where(shares <= room, 1, room / shares)
    starts = bursts_bits.copy()
    starts[helps] = by_line * line_bits[helps] + np.where(by_line < 1, (1 - by_line) * bursts_bits[helps], 0)
    return np.where(spare_bps < 0, np.inf, np.bincount(feeds.port, starts, size))


def _numbered(turns: list[Indices], count: int) -> tuple[Indices, list[Indices]]:
    """The turns that occur, of `count` in all, and `turns` with each one's position among those."""
    if count > _MOST_TABLED_TURNS:
        used = np.unique(np.concatenate([np.empty(0, np.int64), *turns]))
        return used, [np.searchsorted(used, some) for some in turns]
    occurs = np.zeros(count, bool)
    for some in turns:
        occurs[some] = True
    position = np.cumsum(occurs) - 1
    return np.flatnonzero(occurs), [position.take(some) for some in turns]
