"""Meters on a switch that stores another rate or burst than it is given.

Hardware keeps both in steps, which OpenFlow does not announce. So meters are read back, and what each setting
became is remembered. Less than the plan's figures is accepted. If either is more, the next try asks for less
by the overshoot, and each further one by twice as much as the last. That ends within some 30 tries, at most a
step below the best possible, or with the finding that the switch has no setting for the path.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ..rules import Meter

_Setting = tuple[int, int]


class Fit(NamedTuple):
    """The meter to send, and what the switch is expected to make of it."""

    asked: Meter
    stored: Meter


class Rounding:
    """What one switch has made of the settings that it did not keep exactly. False while there are none."""

    def __init__(self) -> None:
        self._stored: dict[_Setting, _Setting] = {}

    def __bool__(self) -> bool:
        return bool(self._stored)

    def learn(self, asked: Iterable[Meter], found: Mapping[int, Meter]) -> dict[int, Meter]:
        """These meters were written, and those read back. Returns the ones that differ, by id."""
        differing = {}
        for meter in asked:
            if (stored := found.get(meter.id, meter)) != meter:
                self._stored[meter[1:]], differing[meter.id] = stored[1:], stored
            elif self._stored:
                self._stored.pop(meter[1:], None)
        return differing

    def fit(self, wanted: Meter, least_burst_kbit: int = 1) -> Fit | None:
        """How to get a meter that is at most `wanted`. None if the switch has none that passes a frame."""
        asked, rate_off, burst_off = wanted, 0, 0
        while setting := self._stored.get(asked[1:]):
            stored = Meter(wanted.id, *setting)
            rate_over, burst_over = stored.rate_kbps - wanted.rate_kbps, stored.burst_kbit - wanted.burst_kbit
            if rate_over <= 0 and burst_over <= 0:
                passes = stored.rate_kbps and stored.burst_kbit >= min(least_burst_kbit, wanted.burst_kbit)
                return Fit(asked, stored) if passes else None
            if (rate_over > 0 and asked.rate_kbps == 1) or (burst_over > 0 and asked.burst_kbit == 1):
                return None
            rate_off = max(rate_over, 2 * rate_off) if rate_over > 0 else rate_off
            burst_off = max(burst_over, 2 * burst_off) if burst_over > 0 else burst_off
            asked = Meter(
                wanted.id, max(1, wanted.rate_kbps - rate_off), max(1, wanted.burst_kbit - burst_off)
            )
        return Fit(asked, asked)
