"""Entries that lift as many pairs as they can above a threshold, and the most that the links would allow.

The goal is the geometric mean of the sources' covers, so that the worst source counts most. A pair's step
from uncovered to covered is softened, less in each round. Where a link is too thin for all its pairs, the
optimiser thus gives up some and lifts the others just above the threshold. This finds a local optimum.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from ..paths.choice import Choice, Floats
from ..paths.fabric import Fabric
from ..paths.survey import Survey
from .optimiser import Optimiser, Tick
from .path_tree import PathTree
from .turns import Turns, Whole

# The step's steepness is the optimiser's sharpness times this. On ba:256,1 it beats both half and double.
_STEEPNESS = 0.3
# Where more than this share of the pairs is uncovered, hard choices remain, and get several times the steps.
_MANY, _EFFORT = 0.01, 6
# A source that reaches nobody counts as if it reached this many, so that the goal stays finite.
_NOBODY = 0.5


def raise_cover(turns: Turns, start: Floats, alpha_bps: float, tick: Tick) -> Floats:
    """Entries with a larger cover than `start` on its paths, or else `start`."""
    tree, threshold = PathTree.select(turns, turns.fabric(start), None, tick), np.log(max(alpha_bps, 1e-300))
    if not len(tree.pairs) or (before := tree.allocations_under(start) > threshold).all():
        return start
    firsts = np.flatnonzero(np.diff(tree.pairs[:, 0], prepend=-1))
    sizes = np.diff(firsts, append=len(tree.pairs))

    def by_source(covered: Floats) -> Floats:
        counts: Floats = np.add.reduceat(covered, firsts) + _NOBODY
        return counts

    def goal(allocations: Floats, sharpness: float) -> tuple[float, Floats]:
        steepness = _STEEPNESS * sharpness
        covered = allocations - threshold
        covered *= steepness
        counts = by_source(expit(covered, out=covered))
        covered *= 1 - covered
        covered *= np.repeat(steepness / counts / len(counts), sizes)
        return np.log(counts).mean(), covered

    found = Optimiser(tree, tick, _EFFORT if 1 - before.mean() > _MANY else 1).maximise(goal, start)
    old, new = (np.log(by_source(each * 1.0)).mean() for each in (before, found.allocations > threshold))
    return found.entries if new > old else start


def cover_bounds(
    turns: Turns, fabric: Fabric, alpha_bps: float, advance: Callable[[int], object]
) -> dict[str, float]:
    """The most that any policies could make of the minimum cover and its mean over hosts, on these paths.

    A link can give more than alpha to only so many pairs, so the rest of those that must cross it are lost.
    For the mean, each pair is charged to the one link on its way that is most overbooked, so that no loss is
    counted twice. For the minimum, a link's loss is shared among the sources that use it.
    """
    k, hosts, ports = turns.source.paths.k, len(fabric.host_ports), len(turns.row)
    peer = np.asarray(fabric.peer)
    # A link goes by the port that it leaves; a host's own link by its port's number plus `ports`.
    into_peer = np.where(peer == np.arange(ports), turns.outgoing, turns.incoming[peer])
    limits = np.concatenate([np.minimum(turns.outgoing, into_peer), turns.incoming]) + 1.0
    room = np.floor(limits / max(alpha_bps, 1e-9))
    asked, sources, reached = np.zeros(2 * ports), np.zeros(2 * ports), []
    for choice in Survey(fabric, k).choices():
        crossing = np.bincount(_unavoidable(choice, ports)[1], minlength=2 * ports)
        asked += crossing
        sources += crossing > 0
        reached.append(np.count_nonzero(choice.lengths[:, 0]))
        advance(1)
    lost_most = np.maximum(asked - room, 0)
    charged = np.zeros(2 * ports)
    if lost_most.any():
        order = np.argsort(asked / (room + 0.5), kind="stable")
        rank = np.argsort(order)
        for choice in Survey(fabric, k).choices():
            pairs, links = _unavoidable(choice, ports)
            worst = np.full(hosts, -1)
            np.maximum.at(worst, pairs, rank[links])
            charged += np.bincount(order[worst[worst >= 0]], minlength=2 * ports)
            advance(0)
    mean = (sum(reached) - np.maximum(charged - room, 0).sum()) / (hosts * (hosts - 1))
    least = min(min(reached), hosts - 1 - np.ceil((lost_most / np.maximum(sources, 1)).max())) / (hosts - 1)
    if len({host.switch for host in turns.source.hosts}) < hosts:
        least = mean  # A switch with several hosts may make up for its worst one.
    return {"min": float(min(least, mean)), "mean": float(mean)}


def _unavoidable(choice: Choice, ports: int) -> tuple[Whole, Whole]:
    """Each destination's number beside each link that all its paths cross."""
    path_counts = np.count_nonzero(choice.lengths, axis=1)
    pairs, links = np.repeat(np.arange(len(path_counts)), choice.lengths.sum(axis=1)), choice.exits
    if path_counts.max() > 1:
        codes, crossings = np.unique(pairs * ports + links, return_counts=True)
        pairs, links = np.divmod(codes[crossings == path_counts[codes // ports]], ports)
    reached = np.flatnonzero(path_counts)
    own_link = np.full(len(reached), ports + choice.source)
    return np.concatenate([pairs, reached]), np.concatenate([links, own_link])
