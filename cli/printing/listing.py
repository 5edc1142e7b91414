"""Counts in words, and long tables cut to their first rows."""

from collections.abc import Sequence
from typing import TypeVar

from .output import echo

Row = TypeVar("Row")

EXCERPT_ROWS = 15
_ALWAYS_LISTED = 60


def counted(number: int, noun: str, plural: str = "") -> str:
    """`1 path`, `2,000 paths`."""
    return f"{number:,} {noun if number == 1 else plural or f'{noun}s'}"


def excerpt(title: str, rows: Sequence[Row], which: str, everything: bool) -> Sequence[Row]:
    """Print a table's title, and return the rows to show: all of them, or the first few of many."""
    if everything or len(rows) <= _ALWAYS_LISTED:
        echo(f"\n{title}")
        return rows
    echo(f"\n{title}: the {EXCERPT_ROWS} {which} of {len(rows):,} (--all lists every one)")
    return rows[:EXCERPT_ROWS]
