"""networkx's node-link JSON."""

from ...allocation import Network
from ..parsing.fields import Fields
from ..parsing.source import Source
from ..parsing.tree import Node
from .any_graph import GraphEdge, GraphNode, import_graph

_ENDS = (("source", "target"), ("src", "dst"), ("src", "dest"), ("from", "to"), ("node1", "node2"))
_ANY_CASE = {"id", "name", "pos", *(end for ends in _ENDS for end in ends)}


def read_node_link(source: Source, root: Node) -> Network:
    """The graph of `nodes` and `edges`, which older versions of networkx call `links`."""
    fields = Fields(source)
    top = {key.lower(): node for key, node in fields.mapping(root, "the file").items()}
    if ("edges" in top) == ("links" in top):
        source.fail(root.line, "expected either 'edges' or 'links' beside 'nodes'")
    directed = "directed" in top and str(top["directed"].value).lower() in ("true", "1")
    nodes, edges = [], []
    for node in fields.items(top["nodes"], "nodes"):
        given = (
            _attributes(fields.mapping(node, "node"))
            if not isinstance(node.value, str)
            else {"id": node.value}
        )
        if identity := given.get("id") or given.get("name"):
            nodes.append(GraphNode(node.line, identity, given))
        else:
            source.error(node.line, "a node needs an 'id'")
    for edge in fields.items(top.get("edges") or top["links"], "edges"):
        given = _attributes(fields.mapping(edge, "edge"))
        if ends := next((ends for ends in _ENDS if all(map(given.get, ends))), None):
            edges.append(GraphEdge(edge.line, given.pop(ends[0]), given.pop(ends[1]), directed, given))
        else:
            source.error(edge.line, "an edge needs a 'source' and a 'target'")
    if _is_by_index(nodes, edges):
        nodes = [
            GraphNode(node.line, str(n), {"name": node.id} | node.attributes) for n, node in enumerate(nodes)
        ]
    about = {key: node for key, node in top.items() if key not in ("nodes", "edges", "links") and node.value}
    if isinstance(graph := about.get("graph"), Node) and isinstance(graph.value, dict):
        about = {key: node for key, node in (about | graph.value).items() if key != "graph" and node.value}
    return import_graph(source, nodes, edges, about={key: _text(node) for key, node in about.items()})


def _is_by_index(nodes: list[GraphNode], edges: list[GraphEdge]) -> bool:
    """Whether edges give positions in the list of nodes, as in D3. Numbers as ids rule it out."""
    ends = [end for edge in edges for end in (edge.source, edge.target)]
    return bool(ends) and all(map(str.isdigit, ends)) and not any(node.id.isdigit() for node in nodes)


def _attributes(members: dict[str, Node]) -> dict[str, str]:
    found = {}
    for key, node in members.items():
        key = key.lower() if key.lower() in _ANY_CASE else key
        if key == "pos" and isinstance(node.value, list) and len(node.value) == 2:
            found["longitude"], found["latitude"] = map(_text, node.value)
        else:
            found[key] = _text(node)
        if isinstance(node.value, dict):
            found |= {f"{key}.{name}": _text(inner) for name, inner in node.value.items()}
    return found


def _text(node: Node) -> str:
    """A list is how JSON holds a tuple, such as a node of a grid graph."""
    if isinstance(node.value, list):
        return f"({', '.join(map(_text, node.value))})"
    return node.value if isinstance(node.value, str) else "{...}"
