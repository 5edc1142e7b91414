"""GMA from the destination backwards, which makes it a path vector. All in exact fractions.

A path's allocation is the smallest of its switches' limits (`allocation.formulas.limits`). Cut the path in
two. A limit of a switch behind the cut is that switch's limit on the rear part, times `M / CON` of every
switch before the cut. A limit of a switch before the cut is its limit on the front part, times `M / DIV` of
every switch behind it. So the rear part can be told in two numbers, an `Offer`, and the front part in three,
a `Passage`. Neither says which switches or entries are behind them.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from math import prod
from typing import NamedTuple

from ..allocation import InputError, Terms, gma


class Offer(NamedTuple):
    """A route from some port on: its GMA allocation, and the product of its `M / DIV`.

    The second is the route's share of all that enters by that port.
    """

    allocation_bps: Fraction
    share: Fraction

    def within(self, other: Offer) -> Offer:
        """The lesser of each number."""
        if self == other:
            return self
        return Offer(min(self.allocation_bps, other.allocation_bps), min(self.share, other.share))


class Passage(NamedTuple):
    """A way through one domain: the offer if a route ended at its exit, and the product of its `M / CON`."""

    offer: Offer
    share_of_exit: Fraction

    @staticmethod
    def through(hops: Sequence[Terms[Fraction]]) -> Passage:
        """The passage over these switches, in order, each as from `Network.exact_terms`."""
        if not (allocation_bps := gma(hops)):
            raise InputError("the policies forbid this way: one of its pair allocations is 0")
        share = prod((hop.pair / hop.divergent for hop in hops), start=Fraction(1))
        share_of_exit = prod((hop.pair / hop.convergent for hop in hops), start=Fraction(1))
        return Passage(Offer(allocation_bps, share), share_of_exit)

    def before(self, onward: Offer) -> Offer:
        """The offer at the entry, for a route with `onward` at the exit. Neither number grows."""
        return Offer(
            min(self.share_of_exit * onward.allocation_bps, self.offer.allocation_bps * onward.share),
            self.offer.share * onward.share,
        )
