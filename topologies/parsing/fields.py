"""Typed values out of a tree. A wrong one is noted as an error and replaced, so that reading can go on."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import TypeVar

from ...allocation.errors import InputError, quoted, unknown
from ...allocation.model.names import tidy_name
from .source import ReadError, Source
from .tree import Node

_Value = TypeVar("_Value")
_Other = TypeVar("_Other")


@dataclass(frozen=True, slots=True)
class Fields:
    """Reads the nodes of one file. `what` is how a message refers to the node."""

    source: Source

    def record(
        self, node: Node, what: str, keys: Sequence[str], required: Collection[str] = ()
    ) -> dict[str, Node]:
        """A mapping with known keys, in any letter case. Keys without a value are left out."""
        found: dict[str, Node] = {}
        has_strays = not (node.is_empty or isinstance(node.value, dict))
        for written, child in self.mapping(node, what).items():
            key = re.sub("[ -]", "_", written.lower())
            if key in found:
                self.source.error(
                    child.line, f"the key {quoted(written)} is repeated from line {found[key].line}"
                )
            elif key in keys:
                found[key] = child
            else:
                has_strays = True
                self.source.error(child.line, f"{what}: {_stray(written, child, keys)}")
        for key in required:
            if (key not in found and not has_strays) or (key in found and found[key].value == ""):
                self.source.error(node.line, f"{what}: {key!r} is missing")
        names = ("switch", "name", *required)
        return {k: v for k, v in found.items() if (v.value != "" if k in names else not v.is_empty)}

    def mapping(self, node: Node | None, what: str) -> dict[str, Node]:
        """A mapping with any keys."""
        if node and isinstance(node.value, dict):
            return node.value
        if node and not node.is_empty:
            self._expected(node, what, "a mapping of 'key: value'")
        return {}

    def items(self, node: Node | None, what: str) -> list[Node]:
        """A list."""
        if node and isinstance(node.value, list):
            return node.value
        if node and not node.is_empty:
            self._expected(node, what, "a list")
        return []

    def value(
        self, node: Node | None, what: str, parse: Callable[[str], _Value], otherwise: _Other
    ) -> _Value | _Other:
        """One value; `otherwise` if it is absent or wrong."""
        if node is None:
            return otherwise
        if not isinstance(node.value, str):
            self._expected(node, what, "a single value")
            return otherwise
        try:
            return parse(node.value)
        except ReadError:
            raise
        except InputError as error:
            self.source.reject(node.line, what, error)
            return otherwise

    def pair(
        self, node: Node | None, what: str, parse: Callable[[str], _Value], otherwise: _Other
    ) -> tuple[_Value | _Other, _Value | _Other]:
        """A list of two values."""
        if node and isinstance(node.value, list) and len(node.value) == 2:
            first, second = (self.value(item, what, parse, otherwise) for item in node.value)
            return first, second
        if node:
            self._expected(node, what, "a list of two, as in [a, b]")
        return otherwise, otherwise

    def _expected(self, node: Node, what: str, expected: str) -> None:
        if isinstance(node.value, str):
            found = quoted(node.value)
        else:
            found = f"a list of {len(node.value)}" if isinstance(node.value, list) else "a mapping"
        self.source.error(node.line, f"{what}: expected {expected}, not {found}")


def parse_name(text: str) -> str:
    """A name, in its one spelling."""
    if not (name := tidy_name(text)):
        raise InputError("the name is empty")
    return name


def parse_positive(text: str) -> int:
    """A whole number above 0, decimal or with 0x."""
    text = text.strip()
    if re.fullmatch("0[0-9a-fA-F]*[1-9a-fA-F][0-9a-fA-F]+", text[:40]):
        raise InputError(f"{quoted(text)} may be decimal, octal or hex: drop the zeros in front, or add 0x")
    match = re.fullmatch(r"\+?([0-9]{1,30})(?:\.0*)?|(0[xX][0-9a-fA-F]{1,30})", text)
    if not match or not (number := int(match[1]) if match[1] else int(match[2], 16)):
        raise InputError(f"{quoted(text)} is not a whole number above 0")
    return number


def parse_boolean(text: str) -> bool:
    """`true` or `false`, or YAML's other words for them."""
    word = text.strip().lower()
    if word not in ("true", "yes", "on", "false", "no", "off"):
        raise InputError(f"{quoted(text)} is neither true nor false")
    return word in ("true", "yes", "on")


def parse_coordinate(text: str) -> float:
    """A longitude or latitude."""
    try:
        return float(text.replace("\u2212", "-").replace(",", "."))
    except ValueError:
        raise InputError(f"{quoted(text)} is not a number") from None


def _stray(key: str, node: Node, keys: Sequence[str]) -> str:
    if node.value == "" and key[:1].isdigit():
        return f"{quoted(key)} was cut off by a comma: between braces, write a decimal point"
    if node.value == "" and ":" in key:
        return f"{quoted(key)} needs a space after the colon"
    return unknown("key", key, keys)
