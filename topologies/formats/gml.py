"""GML. networkx's reader refuses most real files (repeated labels, parallel edges) and gives no lines."""

import html
import re
from collections.abc import Iterator
from typing import NamedTuple

from ...allocation import Network
from ...allocation.errors import quoted
from ..parsing.source import Source
from ..parsing.tree import MAX_NESTING, MAX_VALUES, TOO_DEEP, TOO_MANY
from .any_graph import GraphEdge, GraphNode, import_graph
from .link_speeds import is_speed_field

_TOKEN = re.compile(r'#[^\n]*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
_KEY = re.compile(r"[^\W\d][\w.-]*")
_ENTITY = re.compile(r"&(?:\w{1,32}|#[0-9]{1,7}|#[xX][0-9a-fA-F]{1,6});")


class _Item(NamedTuple):
    line: int
    key: str
    value: "str | list[_Item]"


def read_gml(source: Source) -> Network:
    """The one graph in the file."""
    graphs = [item.value for item in _parse(source) if item.key.lower() == "graph"]
    if len(graphs) != 1 or isinstance(graphs[0], str):
        source.fail(0, "expected exactly one 'graph [ ... ]'")
    directed = any(item.key.lower() == "directed" and item.value == "1" for item in graphs[0])
    nodes, edges = [], []
    for line, key, value in graphs[0]:
        if key.lower() not in ("node", "edge"):
            continue
        given = _attributes(source, [] if isinstance(value, str) else value)
        if key.lower() == "node" and "id" in given:
            nodes.append(GraphNode(line, given["id"], given))
        elif key.lower() == "edge" and "source" in given and "target" in given:
            edges.append(GraphEdge(line, given.pop("source"), given.pop("target"), directed, given))
        else:
            source.error(line, "a node needs an id, and an edge a source and a target")
    about = {key: str(value) for _, key, value in graphs[0] if key.lower() not in ("node", "edge")}
    return import_graph(source, nodes, edges, about=about)


def _attributes(source: Source, items: list[_Item]) -> dict[str, str]:
    """Only the keys that matter have to be single: a repeated key is also how GML writes a list."""
    values: dict[str, list[str]] = {}
    for line, key, value in items:
        if isinstance(value, str):
            key = key.lower() if key.lower() in ("id", "source", "target", "label", "pos") else key
            if key in values and (key in ("id", "source", "target", "label") or is_speed_field(key)):
                source.error(line, f"the key {quoted(key)} is repeated")
            values.setdefault(key, []).append(value)
        else:
            for inner in value:
                if isinstance(inner.value, str):
                    values.setdefault(f"{key}.{inner.key}", []).append(inner.value)
    position = values.get("pos", [])
    found = dict(zip(("longitude", "latitude"), position, strict=True)) if len(position) == 2 else {}
    return found | {key: texts[0] for key, texts in values.items()}


def _parse(source: Source) -> list[_Item]:
    top: list[_Item] = []
    stack = [(0, top)]
    tokens = _tokens(source)
    for line, key in tokens:
        if key == "]" and len(stack) > 1:
            stack.pop()
            continue
        if not _KEY.fullmatch(key):
            source.fail(line, f"not valid GML: expected a key, not {quoted(key)}")
        _, value = next(tokens, (line, "]"))
        if value == "]":
            source.fail(line, f"not valid GML: {quoted(key)} has no value")
        if value == "[":
            children: list[_Item] = []
            stack[-1][1].append(_Item(line, key, children))
            stack.append((line, children))
            if len(stack) > MAX_NESTING:
                source.fail(line, TOO_DEEP)
        else:
            stack[-1][1].append(
                _Item(line, key, _ENTITY.sub(lambda m: html.unescape(m[0]), value.strip('"')))
            )
    if len(stack) > 1:
        source.fail(stack[-1][0], "not valid GML: this '[' is never closed")
    return top


def _tokens(source: Source) -> Iterator[tuple[int, str]]:
    line, position = 1, 0
    for count, match in enumerate(_TOKEN.finditer(source.text)):
        line += source.text.count("\n", position, match.start())
        position, token = match.start(), match[0]
        if count > MAX_VALUES:
            source.fail(line, TOO_MANY)
        if token.count('"') == 1 and token[0] == '"':
            source.fail(line, "not valid GML: this quote is never closed")
        if token[0] != "#":
            yield line, token
