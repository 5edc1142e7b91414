"""JSON to a tree, with the standard library's decoder."""

import json
import json.scanner
from collections.abc import Callable
from typing import Any

from ...allocation.errors import quoted
from ...allocation.model.names import tidy_name
from .source import Source
from .tree import MAX_NESTING, MAX_VALUES, TOO_DEEP, TOO_MANY, Node

_Scanner = Callable[[str, int], tuple[Any, int]]


def parse_json(source: Source) -> Node:
    """The value in the file. Raises `json.JSONDecodeError` for bad syntax."""
    return _Decoder(source).document()


class _Decoder:
    """Only the scanner that is written in Python hands each value's position to a hook."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._line, self._position, self._depth, self._count = 1, 0, 0, 0

    def document(self) -> Node:
        decoder: Any = json.JSONDecoder(
            parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=self._mapping
        )
        parse_object, parse_array = decoder.parse_object, decoder.parse_array
        decoder.parse_object = lambda at, strict, scan, *rest: parse_object(
            at, strict, self._hook(scan), *rest
        )
        decoder.parse_array = lambda at, scan: parse_array(at, self._hook(scan))
        decoder.scan_once = self._hook(vars(json.scanner)["py_make_scanner"](decoder))
        node: Node = decoder.decode(self._source.text)
        return node

    def _hook(self, scan: _Scanner) -> _Scanner:
        def scan_node(text: str, position: int) -> tuple[Node, int]:
            line = self._line = self._line + text.count("\n", self._position, position)
            self._position, self._depth, self._count = position, self._depth + 1, self._count + 1
            if self._depth > MAX_NESTING or self._count > MAX_VALUES:
                self._source.fail(line, TOO_DEEP if self._depth > MAX_NESTING else TOO_MANY)
            value, end = scan(text, position)
            self._depth -= 1
            if isinstance(value, bool):
                value = str(value).lower()
            return Node(line, "" if value is None else value), end

        return scan_node

    def _mapping(self, pairs: list[tuple[str, Node]]) -> dict[str, Node]:
        found: dict[str, Node] = {}
        for key, node in pairs:
            if (first := found.setdefault(tidy_name(key), node)) is not node:
                self._source.error(node.line, f"the key {quoted(key)} is repeated from line {first.line}")
        return found
