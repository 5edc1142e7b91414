"""Where to draw each switch: on the map if the network has coordinates, otherwise by its links."""

import math

import networkx
import numpy
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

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
    with threadpool_limits(1):  # More threads gain nothing, and spin on a busy machine.
        points = _by_coordinates(network, graph) if is_on_map(network) else _by_distances(graph)
        points = _spread((points - points.min(axis=0)) / (numpy.ptp(points, axis=0) / _BOX).max())
    return [(round(x, 1), round(y, 1)) for x, y in points.tolist()]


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
    size, hops = len(graph), _hop_counts(graph)
    points = _principal_axes(hops) + _jitter(size) / 10
    strength = numpy.divide(1, hops, out=numpy.zeros_like(hops), where=hops > 0)
    weights = strength**2
    total = weights.sum(axis=1, keepdims=True)
    for _ in range(_rounds(size)):
        points += _pushed(strength / _distances(points) - weights, points) / total / 2
    return points


def _hop_counts(graph: networkx.Graph) -> Squares:
    """A breadth-first search from all switches at once, with a bit for each. Islands lie a little apart."""
    around = [[n, *graph[n]] for n in graph]
    starts, members = numpy.cumsum([0, *map(len, around[:-1])]), numpy.concatenate(around)
    reached = numpy.packbits(numpy.eye(len(graph), dtype=bool), axis=1)
    counts = numpy.zeros((len(graph), len(graph)), numpy.uint16)
    while True:
        beyond = numpy.unpackbits(~reached, axis=1, count=len(graph))
        counts += beyond
        before, reached = reached, numpy.bitwise_or.reduceat(reached[members], starts)
        if numpy.array_equal(before, reached):
            return numpy.where(beyond, 0.7 * counts[beyond == 0].max() + 1, counts).astype(numpy.float32)


def _principal_axes(hops: Squares) -> Points:
    """Classical scaling. Subspace iteration finds its two axes ten times as fast as a whole decomposition."""
    squares = hops**2
    squares -= squares.mean(axis=0)
    inner = (squares.mean(axis=1, keepdims=True) - squares) / 2
    basis = numpy.random.default_rng(0).normal(size=(len(hops), 8)).astype(numpy.float32)
    for _ in range(20):
        basis = numpy.linalg.qr(inner @ basis)[0]
    values, vectors = numpy.linalg.eigh(basis.T @ inner @ basis)
    points: Points = (basis @ vectors[:, :-3:-1] * numpy.sqrt(numpy.abs(values[:-3:-1]))).astype(float)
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
    """Each round costs the square of the size."""
    return max(12, min(300, 40_000 // size, 16_000_000 // size**2))
