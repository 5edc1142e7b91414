"""GraphML, as networkx, yEd, Gephi and the Topology Zoo write it."""

from ...allocation import Network
from ...allocation.errors import quoted, unknown
from ..parsing.source import Source
from ..parsing.xml_tree import Element, parse_xml
from .any_graph import GraphEdge, GraphNode, import_graph


def read_graphml(source: Source) -> Network:
    """The one graph in the file. The nodes of a nested graph count as its own."""
    root = parse_xml(source)
    graphs = root.all("graph")
    if root.tag != "graphml":
        source.fail(root.line, f"XML is read as GraphML or SNDlib, but this starts with <{root.tag}>")
    if len(graphs) != 1:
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
    own = [data for data in graphs[0].all("data") if data.attributes.get("key") in keys]
    about = {_name(keys[data.attributes["key"]]): "".join(data.text) for data in own}
    return import_graph(source, nodes, edges, about=about)


def _name(key: Element) -> str:
    return key.attributes.get("attr.name") or key.attributes.get("id", "")


def _data(source: Source, element: Element, keys: dict[str, Element]) -> dict[str, str]:
    found: dict[str, str] = {}
    drawn: dict[str, str] = {}
    for data in element.all("data"):
        if (key := data.attributes.get("key", "")) not in keys:
            source.error(data.line, unknown("data key", key, keys))
        elif data.children:
            parts = [(part.tag, "".join(part.text)) for part in data.descendants()]
            # A node is named by its first label, while an edge's speed may be in any of its labels.
            labels = [text for tag, text in parts if tag == "NodeLabel"][:1]
            if labels := labels or [text for tag, text in parts if tag == "EdgeLabel"]:
                drawn["label"] = "; ".join(labels)
        elif _name(keys[key]) in found:
            source.error(data.line, f"the key {quoted(_name(keys[key]))} is repeated")
        else:
            found[_name(keys[key])] = "".join(data.text)
    return drawn | found
