"""Links' delays from where their switches stand."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from math import asin, ceil, cos, radians, sin, sqrt

from ..errors import InputError, quoted, some
from .network import Network, as_valid

_EARTH_RADIUS_KM = 6371
# Light in glass fibre.
_MICROSECONDS_PER_KM = 5


def with_distance_delays(network: Network, warn: Callable[[str], object]) -> Network:
    """`network` with a delay on each link that has none: that of a fibre along the great circle."""
    places = {switch.name: switch.position for switch in network.switches if switch.position}
    if not places:
        raise InputError("no switch has coordinates, so there are no distances to take the delays from")
    for name, (longitude, latitude) in places.items():
        if abs(longitude) > 360 or abs(latitude) > 90:
            raise InputError(
                f"switch {quoted(name)} is at {longitude:g}, {latitude:g}, which is no longitude and "
                "latitude, so there are no distances to take the delays from"
            )
    links, unplaced = [], dict[str, None]()
    for link in network.links:
        missing = [end for end in (link.a, link.b) if end not in places]
        if not (link.delay_s or missing):
            delay_us = ceil(_distance_km(places[link.a], places[link.b]) * _MICROSECONDS_PER_KM)
            link = replace(link, delay_s=Fraction(delay_us, 10**6))
        elif not link.delay_s:
            unplaced |= dict.fromkeys(missing)
        links.append(link)
    if unplaced:
        warn(f"the links of switches without coordinates keep a delay of 0: {some(list(unplaced))}")
    return as_valid(replace(network, links=tuple(links)), like=network)


def _distance_km(a: tuple[float, float], b: tuple[float, float]) -> float:
    """By the haversine formula."""
    (a_east, a_north), (b_east, b_north) = map(radians, a), map(radians, b)
    half = sin((a_north - b_north) / 2) ** 2 + cos(a_north) * cos(b_north) * sin((a_east - b_east) / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * asin(min(1, sqrt(half)))
