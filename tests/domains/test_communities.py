"""Offers on the wire."""

import struct
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gmanet import InputError
from gmanet.domains import Offer, Quote, decode, encode

GOOD = encode(65001, Quote(Offer(Fraction(10**6), Fraction(1, 4)), 7, 113))


def with_value(kind, number):
    bits = struct.unpack("!I", struct.pack("!f", number))[0]
    return [(asn, each, bits if each == kind else value) for asn, each, value in GOOD]


def test_the_contract():
    assert GOOD == (
        (65001, 7101, 0x49742400),
        (65001, 7102, 0x3E800000),
        (65001, 7103, 7),
        (65001, 7104, 113),
    )


@given(
    st.fractions(0, 10**18) | st.integers(1, 2**26).map(lambda n: n - Fraction(1, 10**30)),
    st.fractions(0, 1) | st.integers(1, 60).map(lambda n: Fraction(1, 10**n)),
)
def test_each_number_becomes_the_largest_single_that_is_not_above_it(allocation, share):
    quote = decode(1, encode(1, Quote(Offer(allocation, share), 2, 3)))
    assert quote[1:] == (2, 3)
    for read, meant in zip(quote.offer, (allocation, share), strict=True):
        assert read <= meant < Fraction(float(np.nextafter(np.float32(read), np.float32("inf"))))


def test_only_the_neighbours_own_communities_count():
    assert decode(65002, GOOD) is None
    assert decode(65001, [(65009, 7101, 1), *GOOD, (65001, 100, 1), GOOD[0]]) == decode(65001, GOOD)


@pytest.mark.parametrize(
    ("communities", "cause"),
    [
        (with_value(7101, float("nan")), "allocation is nan, which is no rate"),
        (with_value(7101, float("inf")), "allocation is inf, which is no rate"),
        (with_value(7101, -5), "allocation is -5, which is no rate"),
        (with_value(7102, 1.5), "share is 1.5, and not from 0 to 1"),
        (with_value(7102, -0.5), "share is -0.5, and not from 0 to 1"),
        (with_value(7102, float("nan")), "share is nan"),
        (GOOD[:1] + GOOD[2:], "has no share"),
        (GOOD[:2], "has no route id and no burst"),
        ([*GOOD, (65001, 7101, 1)], "more than one allocation"),
        ([(65001, 7101, 2**32), *GOOD[1:]], "must be a whole number from 0 to 4294967295"),
    ],
)
def test_a_malformed_offer_is_named(communities, cause):
    with pytest.raises(InputError, match=cause):
        decode(65001, communities)


@pytest.mark.parametrize("offer", [(-1, 1), (1, 2), (float("nan"), 1), (10**40, 1)])
def test_nonsense_is_not_encoded(offer):
    with pytest.raises(InputError, match="an offer needs"):
        encode(1, Quote(Offer(*offer), 0, 0))
