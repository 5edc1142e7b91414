"""Speeds as network maps label their links: `34 Mbps E3`, `1-2.5 Gb/s`, `OC-192c`, `10GE`, `< 100 Mb/s`.

Wherever a label allows several speeds, the lowest holds: the low end of a range, one member of `2x10G`, and
bits where `MB` could be bytes. A guarantee that fits the lowest reading fits them all.
"""

import re
from fractions import Fraction
from typing import NamedTuple

from ...allocation.units import Rate, exact
from .quantities import parse_rate, plain_text

_LONGEST_LABEL = 300
_NUMBER = r"(?:[0-9]+(?:[.,][0-9]+)*|(?<!\S)\.[0-9]+)"
# A prefix alone must be a capital, since 100m is a length.
_UNIT = r"(?i:[kmgt] ?(?:bits?|b)(?:ps|/s(?:ec)?)?|bps|bits?/s|(?:kilo|mega|giga)bits?|gige?|gb?e)|[kKMG]"
_RATES = re.compile(
    rf"(?:(?<=[0-9][xX])|(?<![\w.]))({_NUMBER}(?: ?(?:[-/\u2013~]|to|or) ?{_NUMBER})*) ?({_UNIT})(?![^\W_])"
)
_AT_MOST = re.compile(r"(?i)(?:<=?|=<|\u2264|up ?to|less than|under|below|max\.?) ?$")
_ETHERNET = re.compile(r"(?i)\b([0-9]+)(G?)BASE-?[A-Z]")
_PART_OF = re.compile(r"(?<![\w/])([1-9])/([1-9][0-9]?) ?(?:x|of(?: an?)?)? ?$")
_SOME_OF = re.compile(r"(?i)\b(?:half|quarter|fractional|partial)(?: of)?(?: an?)?[ -]$")
# Labels round a carrier's rate up by a few percent, as `2.5G OC-48` and `1.6M T1` do.
_ROUNDING = Fraction(9, 10)
# Line rates, from ITU-T G.702 and G.707.
_OPTICAL_BPS = {"OC": 51_840_000, "STS": 51_840_000, "STM": 155_520_000}
_CARRIER_BPS = {
    "DS0": 64_000,
    "DS1": 1_544_000,
    "T1": 1_544_000,
    "E1": 2_048_000,
    "E3": 34_368_000,
    "DS3": 44_736_000,
    "T3": 44_736_000,
    "FE": 10**8,
    "FASTETHERNET": 10**8,
    "GE": 10**9,
    "GBE": 10**9,
    "GIGE": 10**9,
    "GIGABITETHERNET": 10**9,
}
_CARRIERS = re.compile(
    r"(?:(?<=[0-9][xX])|(?<!\w))(?:(?i:(OC|STS|STM)[- ]?([1-9][0-9]{0,3})c?)"
    r"|((?i:DS[- ]?[013]|GbE|GigE|(?:Fast|Gigabit) ?Ethernet)|[TE]-?[13]|[FG]E))(?!\w)"
)


class LabelSpeed(NamedTuple):
    """The lowest speed in a label. With `is_bound`, the label only says that the link is no faster."""

    bps: Rate
    is_bound: bool = False


def label_speed(label: str, decimal: str = ".") -> LabelSpeed | None:
    """The speed that a label states in figures, or that of a carrier which it names, if that is slower."""
    stated = stated_speed(label, decimal)
    carrier = _carrier_speed(_RATES.sub(";", plain_text(label[:_LONGEST_LABEL])))
    return carrier if carrier and (not stated or is_slower(carrier.bps, stated.bps)) else stated


def is_slower(bps: Rate, other_bps: Rate) -> bool:
    """Whether the first speed is lower by more than a label's rounding."""
    return bps < other_bps * _ROUNDING


def stated_speed(label: str, decimal: str = ".") -> LabelSpeed | None:
    """The speed that a label states in figures."""
    text = plain_text(label[:_LONGEST_LABEL])
    text = _ETHERNET.sub(lambda match: f"{match[1]} {match[2] or 'M'}bps ", text)
    found = []
    for match in _RATES.finditer(text):
        prefix = match[2][0].lower().strip("b")
        lowest = min(parse_rate(f"{n} {prefix}bps", decimal=decimal) for n in re.findall(_NUMBER, match[1]))
        # In `0-10 Mbps`, the low end says nothing.
        highest = parse_rate(f"{re.findall(_NUMBER, match[1])[-1]} {prefix}bps", decimal=decimal)
        if highest:
            found.append(LabelSpeed(lowest or highest, not lowest or _is_bound(text, match)))
    return min(found, default=None)


def is_speed(text: str) -> bool:
    """Whether this is a rate with its unit, a range of rates or a carrier's name, and nothing more."""
    text = plain_text(text[:_LONGEST_LABEL])
    return bool(_RATES.fullmatch(text) or _CARRIERS.fullmatch(text))


def _carrier_speed(text: str) -> LabelSpeed | None:
    found = []
    for match in _CARRIERS.finditer(text):
        if match[1]:
            bps = _OPTICAL_BPS[match[1].upper()] * int(match[2])
        else:
            bps = _CARRIER_BPS.get(re.sub("[- ]", "", match[3].upper()), 0)
        part = _PART_OF.search(text, 0, match.start())
        share = min(Fraction(int(part[1]), int(part[2])), Fraction(1)) if part else Fraction(1)
        is_bound = _is_bound(text, match) or bool(_SOME_OF.search(text, 0, match.start()))
        if bps:
            found.append(LabelSpeed(exact(bps * share), is_bound))
    return min(found, default=None)


def _is_bound(text: str, match: re.Match[str]) -> bool:
    return bool(_AT_MOST.search(text, 0, match.start()))
