"""What YAML and JSON are parsed into: text, lists and mappings that know their lines.

Scalars stay as they were written, so that a switch called `no` or `010` keeps its name.
"""

from __future__ import annotations

from dataclasses import dataclass

MAX_NESTING = 32
MAX_VALUES = 2_000_000

TOO_DEEP = f"values are nested deeper than the limit of {MAX_NESTING} levels"
TOO_MANY = f"the file has more than the limit of {MAX_VALUES:,} values"


@dataclass(slots=True)
class Node:
    """A value, and the line of its key or else its own."""

    line: int
    value: str | list[Node] | dict[str, Node]

    @property
    def is_empty(self) -> bool:
        """Whether this says "nothing", in a place where no name is expected."""
        return isinstance(self.value, str) and self.value.strip().lower() in ("", "~", "null")


def one_or_more(node: Node | None) -> list[Node]:
    """The items of a list. A single one may stand without brackets."""
    return [] if node is None else node.value if isinstance(node.value, list) else [node]
