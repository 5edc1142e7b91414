"""Offers on the wire: four BGP large communities (RFC 8092), whose first field is the sender's AS number."""

import math
import struct
from collections.abc import Collection
from fractions import Fraction
from typing import NamedTuple

from ..allocation import InputError
from ..allocation.errors import WrongTypeError
from ..allocation.units import check_range, is_between
from .offers import Offer

Community = tuple[int, int, int]

MAX_FIELD = 2**32 - 1
_PARTS = {7101: "allocation", 7102: "share", 7103: "route id", 7104: "burst"}
_SINGLE, _BITS = struct.Struct("!f"), struct.Struct("!I")
_LARGEST_SINGLE = Fraction((2**24 - 1) * 2**104)


class Quote(NamedTuple):
    """An offer as a neighbour gets it. Prefixes with one `route_id` share one meter, of `burst_kbit`."""

    offer: Offer
    route_id: int
    burst_kbit: int


def encode(asn: int, quote: Quote) -> tuple[Community, ...]:
    """The communities with which AS `asn` gives this quote. Both numbers are rounded towards zero."""
    if not isinstance(quote, Quote):
        raise WrongTypeError("the quote", "a Quote", quote)
    for what, value in (("an AS number", asn), ("a route id", quote.route_id), ("a burst", quote.burst_kbit)):
        check_range(what, value, 0, MAX_FIELD)
    if not (
        is_between(quote.offer.allocation_bps, 0, _LARGEST_SINGLE) and is_between(quote.offer.share, 0, 1)
    ):
        raise InputError(
            f"an offer needs an allocation of 0 or more and a share from 0 to 1, not {quote.offer}"
        )
    values = *map(_bits_below, quote.offer), quote.route_id, quote.burst_kbit
    return tuple((asn, kind, value) for kind, value in zip(_PARTS, values, strict=True))


def decode(asn: int, communities: Collection[Community]) -> Quote | None:
    """The quote that AS `asn` itself gives, or None. A malformed one raises `InputError`.

    The communities of any other AS are ignored, so that an offer means nothing once it is relayed.
    """
    check_communities(communities)
    values: dict[int, int] = {}
    for sender, kind, value in communities:
        if sender == asn and kind in _PARTS:
            check_range(f"the offer's {_PARTS[kind]} field", value, 0, MAX_FIELD)
            if values.setdefault(kind, value) != value:
                raise InputError(f"the offer has more than one {_PARTS[kind]}")
    if not values:
        return None
    if missing := [name for kind, name in _PARTS.items() if kind not in values]:
        raise InputError(f"the offer has no {' and no '.join(missing)}")
    allocation, share, route_id, burst_kbit = (values[kind] for kind in _PARTS)
    allocation_bps, part = _single(allocation), _single(share)
    if not 0 <= allocation_bps < math.inf:
        raise InputError(f"the offer's allocation is {allocation_bps:g}, which is no rate")
    if not 0 <= part <= 1:
        raise InputError(f"the offer's share is {part:.9g}, and not from 0 to 1")
    return Quote(Offer(Fraction(allocation_bps), Fraction(part)), route_id, burst_kbit)


def without_offers(communities: Collection[Community]) -> tuple[Community, ...]:
    """Those that may be passed on. An offer in any AS's name would be believed once that AS relays it."""
    return tuple(each for each in communities if each[1] not in _PARTS)


def check_communities(communities: object) -> None:
    """Refuse anything but large communities."""
    if not isinstance(communities, Collection) or not all(
        isinstance(each, tuple) and [*map(type, each)] == [int] * 3 for each in communities
    ):
        raise WrongTypeError("the communities", "tuples of three numbers each", communities)


def as_sent(offer: Offer) -> Offer:
    """What a neighbour will read of this offer: never more, and less by under one part in 2^23."""
    return Offer(*(Fraction(_single(_bits_below(number))) for number in offer))


def _bits_below(number: Fraction) -> int:
    """The largest IEEE 754 single that is not above `number`. Positive singles rise with their bits."""
    nearest: int = _BITS.unpack(_SINGLE.pack(float(number)))[0]
    above, below = _single(nearest).as_integer_ratio()
    numerator, denominator = number.as_integer_ratio()
    return nearest - (above * denominator > numerator * below)


def _single(bits: int) -> float:
    single: float = _SINGLE.unpack(_BITS.pack(bits))[0]
    return single
