"""YAML to a tree, from the parser's events, so that limits hold before anything is built."""

import re
from collections.abc import Iterator
from typing import Any

import yaml

from ...allocation.errors import quoted, unknown
from ...allocation.model.names import tidy_name
from .source import Source
from .tree import MAX_NESTING, MAX_VALUES, TOO_DEEP, TOO_MANY, Node

MAX_ALIASED_VALUES = 1_000_000

_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_PLAIN_TAGS = {None, "!", *(f"tag:yaml.org,2002:{tag}" for tag in ("str", "int", "float", "seq", "map"))}
# An IPv6 address or prefix without quotes that starts or ends with a colon, which YAML takes for its own.
_BARE_IPV6 = re.compile(r"(?<=[\s\[,])(::[0-9a-fA-F:./]*|[0-9a-fA-F:]+::)(?=[\s\]},]|$)")


def parse_yaml(source: Source) -> Node:
    """The one document in the file."""
    try:
        return _Composer(source).document()
    except yaml.MarkedYAMLError as error:
        source.fail(*_syntax_error(source.text, error))
    except yaml.reader.ReaderError as error:
        character = chr(error.character)
        line = source.text.count("\n", 0, source.text.find(character)) + 1
        source.fail(line, f"the control character U+{ord(character):04X} is not allowed")
    except UnicodeError as error:
        source.fail(0, f"not valid YAML: {error}")


def _syntax_error(text: str, error: yaml.MarkedYAMLError) -> tuple[int, str]:
    if "nesting depth" in str(error.problem):  # The parser looks ahead, and has a limit of its own.
        return error.problem_mark.line + 1 if error.problem_mark else 0, TOO_DEEP
    lines = text.rstrip("\n").split("\n")
    number = min(error.problem_mark.line + 1, len(lines)) if error.problem_mark else 1
    line = lines[number - 1]
    if "\t" in line[: len(line) - len(line.lstrip())]:
        return number, "YAML does not allow tabs for indentation: use spaces"
    column = error.problem_mark.column if error.problem_mark else -1
    for bare in _BARE_IPV6.finditer(line):
        if bare.start() <= column <= bare.end():
            return number, f'YAML needs quotes around {quoted(bare[0])}: write "{bare[0][:60]}"'
    message = f"not valid YAML: {error.problem}"
    if error.context and error.context_mark:
        message += f" ({error.context} from line {error.context_mark.line + 1})"
    return number, message


class _Composer:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._events: Iterator[Any] = yaml.parse(source.text.replace("\xa0", " "), _Loader)
        self._anchors: dict[str, tuple[Node, int]] = {}
        self._written = 0
        self._aliased = 0

    def document(self) -> Node:
        found = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent) and not (node := self._node(event, 1)).is_empty:
                if found:
                    self._source.fail(node.line, "a second YAML document starts here: keep one in a file")
                found = node
        return found or self._source.fail(0, "the file is empty")

    def _node(self, event: Any, depth: int) -> Node:
        line = event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            return self._alias(str(event.anchor), line)
        if event.tag not in _PLAIN_TAGS:
            self._source.fail(line, f"the YAML tag {quoted(event.tag)} is not supported")
        before = self._written + self._aliased
        self._written += 1
        if depth > MAX_NESTING or self._written > MAX_VALUES:
            self._source.fail(line, TOO_DEEP if depth > MAX_NESTING else TOO_MANY)
        if isinstance(event, yaml.ScalarEvent):
            node = Node(line, event.value)
            self._written += len(event.value) // 100  # Repeating a long text is as costly as many values.
        elif isinstance(event, yaml.SequenceStartEvent):
            node = Node(line, list(self._children(depth)))
        else:
            node = Node(line, self._mapping(self._children(depth)))
        if event.anchor:
            self._anchors[event.anchor] = node, self._written + self._aliased - before
        return node

    def _children(self, depth: int) -> Iterator[Node]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield self._node(event, depth + 1)

    def _mapping(self, children: Iterator[Node]) -> dict[str, Node]:
        own: dict[str, Node] = {}
        for key in children:
            value = next(children).value
            if not isinstance(key.value, str):
                self._source.fail(key.line, "a key must be text: put it in quotes if it has brackets")
            name = tidy_name(key.value)
            if name in own:
                self._source.error(key.line, f"the key {quoted(name)} is repeated from line {own[name].line}")
            else:
                own[name] = Node(key.line, value)
        if merge := own.pop("<<", None):
            for part in merge.value if isinstance(merge.value, list) else [merge]:
                if not isinstance(part.value, dict):
                    self._source.fail(merge.line, "'<<' merges mappings, and nothing else")
                own |= {name: node for name, node in part.value.items() if name not in own}
        return own

    def _alias(self, anchor: str, line: int) -> Node:
        if anchor not in self._anchors:
            self._source.fail(line, unknown("anchor", anchor, self._anchors))
        node, size = self._anchors[anchor]
        self._aliased += size
        if self._aliased > MAX_ALIASED_VALUES:
            self._source.fail(line, f"aliases repeat more than the limit of {MAX_ALIASED_VALUES:,} values")
        return Node(line, node.value)
