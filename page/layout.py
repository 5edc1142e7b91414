"""Where to draw each switch: on the map if the network has coordinates, otherwise by its links."""

import math

import networkx
import numpy
from numpy.typing import NDArray

from ..allocation import Network

Points = NDArray[numpy.float64]
# A number for each pair of switches. In single precision, a thousand switches take a third of the time.
Squares = NDArray[numpy.float32]

# The drawing's nominal size in pixels. The page scales it to the room it has.
_BOX = numpy.array([880.0, 640.0])
_WIDEST_GAP = 52.0


def is_on_map(network: Network) -> bool:
    """Whether enough switches have coordinates to draw by them."""
    positions = [switch.position for switch in network.switches if switch.position]
    return len(set(positions)) > 1 and 2 * len(positions) >= len(network.switches)


def layout(network: Network) -> list[tuple[float, float]]:
    """An (x, y) for each switch, with y downwards. Deterministic, and quadratic in the number of switches."""
    index = {switch.name: n for n, switch in enumerate(network.switches)}
    graph = networkx.empty_graph(len(index))
    graph.add_edges_from((index[link.a], index[link.b]) for link in network.links)
    if len(index) < 2:
        return [(0.0, 0.0)] * len(index)
    points = _by_coordinates(network, graph) if is_on_map(network) else _by_distances(graph)
    points = (points - points.min(axis=0)) / (numpy.ptp(points, axis=0) / _BOX).max()
    return [(round(x, 1), round(y, 1)) for x, y in _spread(points).tolist()]


def _by_coordinates(network: Network, graph: networkx.Graph) -> Points:
    placed = {n: switch.position for n, switch in enumerate(network.switches) if switch.position}
    known = numpy.array(list(placed.values()), dtype=float)
    if (numpy.abs(known) <= (180, 90)).all():
        known[:, 0] *= max(0.2, math.cos(math.radians(known[:, 1].mean())))
    known = _pull_in_outliers(known / numpy.abs(known).max() * (1, -1))
    points = numpy.tile(known.mean(axis=0), (len(graph), 1))
    points[list(placed)] = known
    for _ in range(20):
        for n in graph:
            if n not in placed and graph[n]:
                points[n] = points[list(graph[n])].mean(axis=0)
    return points


def _pull_in_outliers(points: Points) -> Points:
    """One site overseas must not squeeze a continent into a corner."""
    low, high = numpy.quantile(points, (0.1, 0.9), axis=0)
    margin = 0.1 * (high - low).max()
    if not margin:
        return points
    inside = numpy.clip(points, low - margin, high + margin)
    pulled: Points = inside + 1.5 * margin * numpy.tanh((points - inside) / (1.5 * margin))
    return pulled


def _by_distances(graph: networkx.Graph) -> Points:
    """Stress majorization: distances on the page follow hop counts."""
    from scipy.sparse.csgraph import shortest_path

    size = len(graph)
    hops = shortest_path(networkx.to_scipy_sparse_array(graph, weight=None), directed=False, unweighted=True)
    hops[numpy.isinf(hops)] = 0.7 * hops[numpy.isfinite(hops)].max() + 1
    squares = hops**2 - (hops**2).mean(axis=0)
    values, vectors = numpy.linalg.eigh((squares.mean(axis=1, keepdims=True) - squares) / 2)
    points: Points = vectors[:, :-3:-1] * numpy.sqrt(numpy.abs(values[:-3:-1])) + _jitter(size) / 10
    weights = numpy.divide(1, hops**2, out=numpy.zeros_like(hops), where=hops > 0)
    strength, total = (weights * hops).astype(numpy.float32), weights.sum(axis=1, keepdims=True)
    for _ in range(_rounds(size)):
        points = (points + (weights @ points + _pushed(strength / _distances(points), points)) / total) / 2
    return points


def _spread(points: Points) -> Points:
    """Push apart switches that would hide each other."""
    gap = min(_WIDEST_GAP, 0.5 * math.sqrt(_BOX.prod() / len(points)))
    points = points + _jitter(len(points)) / 10
    for _ in range(_rounds(len(points))):
        points += _pushed(numpy.maximum(gap / _distances(points) - 1, 0), points) / 4
    return points


def _pushed(push: Squares, points: Points) -> Points:
    """For each point, the sum of its offsets from the others, each times their `push`."""
    pushed: Points = push.sum(axis=1, keepdims=True) * points - push @ points.astype(numpy.float32)
    return pushed


def _distances(points: Points) -> Squares:
    x, y = points.T.astype(numpy.float32)
    distances: Squares = numpy.square(x[:, None] - x)
    distances += numpy.square(y[:, None] - y)
    numpy.sqrt(numpy.maximum(distances, 1e-6, out=distances), out=distances)
    numpy.fill_diagonal(distances, numpy.inf)
    return distances


def _jitter(size: int) -> Points:
    return numpy.random.default_rng(0).uniform(-1, 1, (size, 2))


def _rounds(size: int) -> int:
    return max(20, min(300, 40_000 // size))
