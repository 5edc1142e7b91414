"""Networks made from a few numbers."""

from ..allocation import Link, Network, Switch, build_network


def barabasi_albert(nodes: int, attachment: int, seed: int = 1) -> Network:
    """The paper's random graph, with its degree-gravity capacities of 40 to 400 Gbps."""
    import networkx

    graph = networkx.barabasi_albert_graph(nodes, attachment, seed=seed)
    products = [graph.degree[a] * graph.degree[b] for a, b in graph.edges]
    low, span = min(products), max(products) - min(products)
    links = []
    for (a, b), product in zip(graph.edges, products, strict=True):
        capacity = 40 * 10**9 * (max(1, -(-10 * (product - low) // span)) if span else 1)
        links.append(Link(f"s{a + 1}", f"s{b + 1}", capacity, capacity))
    return build_network([Switch(f"s{n + 1}") for n in range(nodes)], links)
