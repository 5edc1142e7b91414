"""GraphML, as networkx, yEd, Gephi and the Topology Zoo write it. Entities are refused, never expanded."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from ...allocation import Network
from ...allocation.errors import quoted, unknown
from ..parsing.source import Source
from ..parsing.tree import MAX_NESTING, MAX_VALUES, TOO_DEEP, TOO_MANY
from .any_graph import GraphEdge, GraphNode, import_graph


@dataclass(slots=True)
class _Element:
    line: int
    tag: str
    attributes: dict[str, str]
    children: list["_Element"] = field(default_factory=list)
    text: list[str] = field(default_factory=list)

    def all(self, tag: str) -> list["_Element"]:
        return [child for child in self.children if child.tag == tag]

    def descendants(self) -> Iterator["_Element"]:
        for child in self.children:
            yield child
            yield from child.descendants()


def read_graphml(source: Source) -> Network:
    """The one graph in the file. The nodes of a nested graph count as its own."""
    root = _parse(source)
    graphs = root.all("graph")
    if root.tag != "graphml" or len(graphs) != 1:
        source.fail(root.line, "expected a <graphml> element with exactly one <graph> in it")
    keys = {key.attributes.get("id", ""): key for key in root.all("key")}
    defaults = {
        kind: {
            _name(key): "".join(default.text)
            for key in keys.values()
            if key.attributes.get("for", "all") in (kind, "all")
            for default in key.all("default")
        }
        for kind in ("node", "edge")
    }
    nodes, edges = [], []
    for graph in graphs:
        directed = graph.attributes.get("edgedefault") == "directed"
        for element in graph.children:
            line, given = element.line, element.attributes
            if element.tag == "hyperedge":
                source.error(line, "a hyperedge cannot be a link")
            elif element.tag == "node" and element.all("graph"):
                graphs += element.all("graph")
            elif element.tag in defaults:
                data = defaults[element.tag] | _data(source, element, keys)
                if element.tag == "node" and "id" in given:
                    nodes.append(GraphNode(line, given["id"], data))
                elif element.tag == "edge" and "source" in given and "target" in given:
                    one_way = given["directed"] in ("true", "1") if "directed" in given else directed
                    edges.append(GraphEdge(line, given["source"], given["target"], one_way, data))
                else:
                    source.error(line, "a <node> needs an id, and an <edge> a source and a target")
    return import_graph(source, nodes, edges)


def _name(key: _Element) -> str:
    return key.attributes.get("attr.name") or key.attributes.get("id", "")


def _data(source: Source, element: _Element, keys: dict[str, _Element]) -> dict[str, str]:
    found: dict[str, str] = {}
    drawn: dict[str, str] = {}
    for data in element.all("data"):
        if (key := data.attributes.get("key", "")) not in keys:
            source.error(data.line, unknown("data key", key, keys))
        elif data.children:
            labels = ("".join(part.text) for part in data.descendants() if part.tag == "NodeLabel")
            drawn["label"] = next(labels, drawn.get("label", ""))
        elif _name(keys[key]) in found:
            source.error(data.line, f"the key {quoted(_name(keys[key]))} is repeated")
        else:
            found[_name(keys[key])] = "".join(data.text)
    return drawn | found


def _parse(source: Source) -> _Element:
    text = source.text.lstrip()
    skipped = source.text.count("\n", 0, len(source.text) - len(text))
    parser = expat.ParserCreate()
    stack = [_Element(0, "", {})]
    count = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        count += 1
        element = _Element(parser.CurrentLineNumber + skipped, tag.rpartition(":")[2], attributes)
        if len(stack) > MAX_NESTING or count > MAX_VALUES:
            source.fail(element.line, TOO_DEEP if len(stack) > MAX_NESTING else TOO_MANY)
        stack[-1].children.append(element)
        stack.append(element)

    def refuse_entity(name: str, *_: object) -> None:
        line = parser.CurrentLineNumber + skipped
        source.fail(line, f"XML entities are never expanded: write out the text of {quoted(name)}")

    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: stack.pop()
    parser.CharacterDataHandler = lambda data: stack[-1].text.append(data)
    parser.EntityDeclHandler = refuse_entity
    parser.SkippedEntityHandler = refuse_entity
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        source.fail(error.lineno + skipped, f"not valid XML: {expat.ErrorString(error.code)}")
    return stack[0].children[0]
