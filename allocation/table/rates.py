"""The allocations, meters and bursts of many routes at once."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from ..formulas import Terms, gma
from ..limits import MAX_BURST_KBIT, MAX_METER_KBPS
from ..model import Hop, Network
from ..units import FLOAT_NOISE
from .meters import Allocated, allocate_route, kbit, rounded_down
from .path_table import PathTable, Routes, crosses_border
from .wiring import Array


def with_rates(routes: Routes, rank: Array, gma_bps: Array, algorithm: str) -> PathTable:
    """`routes` as guaranteed paths. `gma_bps` is what the search found that GMA gives them, in floats.

    Floats settle nearly every meter. Only a route next to a whole kbit/s, or under another algorithm, is
    worked out by itself, as `allocate_route` does.
    """
    options, allocation_bps, kbps = routes.network.paths, gma_bps.copy(), gma_bps / 1000
    meter_kbps = np.minimum(np.floor(kbps), MAX_METER_KBPS).astype(np.int64)
    unsettled = np.flatnonzero((np.abs(kbps - np.rint(kbps)) <= kbps * FLOAT_NOISE) | (algorithm != "gma"))
    if len(unsettled):
        settled = _one_by_one(routes.take(unsettled), algorithm)
        allocation_bps[unsettled], meter_kbps[unsettled] = zip(*settled, strict=True)
    return PathTable(
        routes.network,
        routes.offsets,
        routes.exits,
        routes.src,
        routes.dst,
        rank.astype(np.uint8),
        np.array(options.dscp, np.uint8)[rank],
        allocation_bps,
        meter_kbps,
        bursts_kbit(meter_kbps, options.burst_s, routes.network),
        np.zeros(len(routes), np.bool_),
        np.zeros(len(routes), np.bool_),
        options.burst_s,
    )


def with_burst(table: PathTable, burst_s: Fraction) -> PathTable:
    """The same paths with another burst time. Express lanes keep their own."""
    if burst_s == table.burst_s:
        return table
    bursts = np.where(table.express, table.burst_kbit, bursts_kbit(table.meter_kbps, burst_s, table.network))
    return replace(table, burst_kbit=bursts, burst_s=burst_s)


def bursts_kbit(meter_kbps: Array, burst_s: Fraction, network: Network) -> Array:
    """`meters.burst_kbit` for each meter."""
    overflows = max(burst_s.numerator, burst_s.denominator) >= 2**31
    rates = meter_kbps.astype(object) if overflows else meter_kbps
    # A frame passes whole, so only what the bucket holds beyond one frame absorbs jitter.
    jitter_kbit = -(-rates * burst_s.numerator // burst_s.denominator)
    least_kbit = min(kbit(network.min_burst_bytes), MAX_BURST_KBIT)
    bursts = np.minimum(np.maximum(kbit(network.max_frame_bytes) + jitter_kbit, least_kbit), MAX_BURST_KBIT)
    return np.where(meter_kbps > 0, bursts, 0).astype(np.int64)


def bursts_across_borders_kbit(routes: Routes, meter_kbps: Array, burst_s: Fraction) -> Array:
    """As `bursts_kbit`, for all the meters that can share a row's rate once its borders have their routes.

    A row from a border has that border's burst time. One to a border is shared by as many routes as that
    takes, each with 1 kbps or more, and each with a burst that holds whole frames however small its rate.
    """
    network = routes.network
    bursts = bursts_kbit(meter_kbps, burst_s, network)
    if not network.borders:
        return bursts
    borders = [host.border for host in network.hosts]
    times_s = np.array([float((border and border.burst_s) or burst_s) for border in borders])[routes.src]
    meters = np.minimum(
        meter_kbps, np.array([border.most_routes if border else 1 for border in borders])[routes.dst]
    )
    together = meters * fixed_burst_kbit(network) + np.ceil(meter_kbps * times_s).astype(np.int64)
    found: Array = np.where(crosses_border(routes), np.minimum(together, meters * MAX_BURST_KBIT), bursts)
    return found


def fixed_burst_kbit(network: Network) -> int:
    """The most that a meter's burst can hold beyond its burst time's worth of its rate."""
    return max(kbit(network.max_frame_bytes) + 1, kbit(network.min_burst_bytes))


def _one_by_one(routes: Routes, algorithm: str) -> list[Allocated]:
    network = routes.network
    if algorithm != "gma":
        return [allocate_route(network, route, algorithm) for route in routes.hops()]
    # Round numbers come from regular networks, where most routes have the same terms as some other.
    kinds: dict[tuple[tuple[int, int], ...], int] = {}
    terms_of: dict[Hop, tuple[int, Terms[Fraction]]] = {}
    known: dict[tuple[int, ...], Allocated] = {}
    settled = []
    for route in routes.hops():
        for hop in route:
            if hop not in terms_of:
                terms = network.exact_terms(hop)
                ratios = tuple(x.as_integer_ratio() for x in (terms.divergent, terms.pair, terms.convergent))
                terms_of[hop] = kinds.setdefault(ratios, len(kinds)), terms
        kind, path = zip(*map(terms_of.__getitem__, route), strict=True)
        if kind not in known:
            known[kind] = rounded_down(gma(path))
        settled.append(known[kind])
    return settled
