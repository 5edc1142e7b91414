"""Rates: exact numbers of bit/s, counting whole Ethernet frames without FCS."""

import math
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Real

from .errors import InputError

Rate = int | Fraction

DEFAULT_MTU = 1500
ETHERNET_HEADER_BYTES = 14
# A full frame at the default MTU. A network's own is `Network.max_frame_bytes`.
MAX_FRAME_BYTES = DEFAULT_MTU + ETHERNET_HEADER_BYTES

# Far above the float error of any path. Closer than this to a boundary, fractions decide.
FLOAT_NOISE = 1e-9


def exact(value: float | Fraction) -> Rate:
    """The number as it was written: 0.1 gives 1/10, not the binary float next to it."""
    if isinstance(value, int):
        return int(value)
    number = value if isinstance(value, Fraction) else Fraction(str(value))
    return number.numerator if number.denominator == 1 else number


def is_between(value: object, low: float | Fraction, high: float | Fraction) -> bool:
    """Whether `value` is a number in this closed range. Text, booleans and NaN are not."""
    if isinstance(value, bool) or not isinstance(value, int | Real):
        return False
    number = value if isinstance(value, int | Fraction) else float(value)
    return low <= number <= high


def is_finite(value: object) -> bool:
    """Whether `value` is a number of any type, other than infinity and NaN."""
    return isinstance(value, int | Fraction) or (isinstance(value, Real | Decimal) and math.isfinite(value))


def check_positive(what: str, value: float | Fraction) -> None:
    """Refuse anything but a finite number above 0."""
    if not (is_finite(value) and value > 0):
        raise InputError(f"{what} must be a number above 0, not {value if is_finite(value) else repr(value)}")


def range_fault(what: str, value: object, low: int, high: int) -> str | None:
    """Why `value` is not a whole number in this closed range, or None if it is one."""
    if isinstance(value, Integral) and low <= int(value) <= high:
        return None
    return f"{what} must be a whole number from {low} to {high}, not {value!r}"


def check_range(what: str, value: object, low: int, high: int) -> None:
    """Refuse anything but a whole number in this closed range."""
    if fault := range_fault(what, value, low, high):
        raise InputError(fault)


def format_rate(rate_bps: float | Fraction) -> str:
    """A rate for people to read, to four digits and never above its value."""
    value = Fraction(f"{float(rate_bps):.14g}")
    units = (("Tbps", 10**12), ("Gbps", 10**9), ("Mbps", 10**6), ("kbps", 10**3))
    unit, size = next(((unit, size) for unit, size in units if value >= size), ("bps", 1))
    value /= size
    step = Fraction(1)
    while 0 < value < 1000 * step:
        step /= 10
    return f"{float(value // step * step):g} {unit}"


def format_delay(delay_s: float) -> str:
    """A bound on a delay for people to read, in tenths of a millisecond and never below its value."""
    return f"{math.ceil(delay_s * 10_000 - 1e-9) / 10:,.1f} ms"
