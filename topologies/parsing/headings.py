"""Column headings and attribute names, in any letter case and spacing, and the units that they carry."""

import re
from functools import lru_cache
from typing import NamedTuple

from ...allocation.units import Rate
from .quantities import parse_rate, parse_unit, plain_text

_WORD = r"[kmgt]?i? ?(?:(?:bits?|bytes?|b)(?:ps|/s(?:ec)?)|bits?|bytes?)|[kmgt]i?b"
_BRACKETED = re.compile(rf"(.*?)[(\[] ?(?:in )?({_WORD}|[kmgt]) ?[)\]]", re.IGNORECASE)
_TRAILING = re.compile(rf"(?i:(|.*?(?:[ _,/-]in)?[ _,/-]))(?i:({_WORD}))")
_CAMEL = re.compile(r"(.*[a-z])([KMGT]b(?:ps|it))")
# igraph drops the underscore of `capacity_mbps`. After just any word, `throughputbps` would be in Tbps.
_JOINED = re.compile(
    r"(?i)((?:link)?(?:capacity|bandwidth|speed|rate|bw|cap|demand))([kmgt]?bps|[kmgt]bits?)"
)


class Heading(NamedTuple):
    """`Link speed (Mbit/s)` has the name `Link speed`, the key `linkspeed` and the unit `Mbit/s`."""

    name: str
    key: str
    unit: str

    def rate(self, cell: str, unit_bps: int | None, decimal: str = ".") -> Rate:
        """A rate under this heading. Its own unit counts first, then the heading's, then `unit_bps`."""
        return parse_rate(cell, unit=parse_unit(self.unit) if self.unit else unit_bps, decimal=decimal)


@lru_cache(maxsize=1024)
def heading(text: str) -> Heading:
    """Take a heading apart."""
    text = plain_text(text[:300])
    match = _BRACKETED.fullmatch(text) or _TRAILING.fullmatch(text) or _CAMEL.fullmatch(text)
    match = match or _JOINED.fullmatch(text)
    name = re.sub("(?i)([ _]in)?[ _,/-]$", "", match[1]).strip() if match else text
    return Heading(name, key_of(name), match[2] if match else "")


def key_of(text: str) -> str:
    """The letters and digits, in lower case."""
    return "".join(filter(str.isalnum, text.casefold()))
