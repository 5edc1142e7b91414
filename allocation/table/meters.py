"""From one route to its allocation and its meter's rate, exactly. `rates` does the same for a table."""

import math
from fractions import Fraction
from typing import NamedTuple

from ..formulas import ALGORITHMS
from ..limits import MAX_BURST_KBIT, MAX_METER_KBPS
from ..model import Network
from ..paths import Route
from ..units import FLOAT_NOISE


class Allocated(NamedTuple):
    """A route's allocation, never above the true one, and that rounded down to what a meter can hold."""

    allocation_bps: float
    meter_kbps: int


def allocate_route(network: Network, route: Route, algorithm: str = "gma") -> Allocated:
    """Allocate in floats, and again in fractions if that lands next to a whole kbit/s."""
    formula = ALGORITHMS[algorithm]
    allocation = formula([network.terms(hop) for hop in route])
    kbps = float(allocation) / 1000
    if abs(kbps - round(kbps)) <= kbps * FLOAT_NOISE:
        allocation = formula([network.exact_terms(hop) for hop in route])
    return rounded_down(allocation)


def rounded_down(allocation: float | Fraction) -> Allocated:
    """An allocation in bit/s as a float, and as a meter's rate."""
    return Allocated(_float_at_most(allocation), min(int(allocation // 1000), MAX_METER_KBPS))


def burst_kbit(meter_kbps: int, burst_s: Fraction, network: Network, least_bytes: int = 0) -> int:
    """A meter's burst: one frame and `burst_s` of its rate, rounded up. 0 where there is no meter.

    It is at least `least_bytes`, or else the network's minimum.
    """
    jitter_kbit = -(-meter_kbps * burst_s.numerator // burst_s.denominator)
    wanted_kbit = max(
        kbit(network.max_frame_bytes) + jitter_kbit, kbit(least_bytes or network.min_burst_bytes)
    )
    return min(wanted_kbit, MAX_BURST_KBIT) if meter_kbps else 0


def kbit(size_bytes: int) -> int:
    """A size in whole kbit, rounded up."""
    return -(-size_bytes * 8 // 1000)


def _float_at_most(value: float | Fraction) -> float:
    if isinstance(value, float):
        return value
    nearest = float(value)
    return nearest if Fraction(nearest) <= value else math.nextafter(nearest, 0)
