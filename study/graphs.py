"""The study's graphs, and what is measured on each."""

from functools import partial
from typing import NamedTuple

from ..allocation import InputError, Network
from ..allocation.fit.counting import count_all_pairs
from ..allocation.fit.turns import Turns
from ..allocation.paths.survey import Survey
from ..topologies.generators import barabasi_albert
from .metric import ALPHA_BPS, covers_by_paths
from .results import BEST, COUNTED, RANDOM, GraphResult

# The paper gives only the ranges and the total. Three sizes to each doubling, and these attachments wherever
# they are below the size, make its 275 graphs.
SIZES = tuple(round(8 * 2 ** (n / 3)) for n in range(25))
ATTACHMENTS = (1, 2, 3, 4, 5, 6, 8, 12, 16, 20, 25, 32)


class Job(NamedTuple):
    """One graph, `ba:nodes,attachment,seed`, and the threshold of its cover. The seed also draws the ties."""

    nodes: int
    attachment: int
    seed: int
    alpha_bps: float


def grid(max_nodes: int = SIZES[-1], seed: int = 1, alpha_bps: float = ALPHA_BPS) -> list[Job]:
    """The study's graphs of up to `max_nodes` switches, smallest first."""
    if max_nodes < SIZES[0]:
        raise InputError(f"the smallest graph has {SIZES[0]} nodes, so a limit of {max_nodes} leaves none")
    return [Job(n, m, seed, float(alpha_bps)) for n in SIZES for m in ATTACHMENTS if m < n <= max_nodes]


def measure(job: Job) -> GraphResult:
    """Every variant's cover on one graph, on one core."""
    network = barabasi_albert(job.nodes, job.attachment, job.seed)
    survey = partial(Survey, threads=1, compiled=True)
    turns = Turns(network)
    fabric, counted = turns.original, turns.fabric(count_all_pairs(turns, survey))
    surveys = {
        RANDOM: survey(fabric, max(RANDOM.paths), seed=job.seed),
        BEST: survey(fabric, max(BEST.paths)),
        COUNTED: survey(counted, max(COUNTED.paths)),
    }
    return GraphResult(
        job.nodes,
        job.attachment,
        job.seed,
        _diameter(network),
        {name: len(fabric.links(v)) for v, name in enumerate(fabric.switch_names)},
        {variant.name: covers_by_paths(network, each, job.alpha_bps) for variant, each in surveys.items()},
    )


def _diameter(network: Network) -> int:
    # From all switches at once, one bit for each: milliseconds where networkx takes longer than the study.
    within = {switch.name: 1 << n for n, switch in enumerate(network.switches)}
    diameter = 0
    while True:
        further = within.copy()
        for link in network.links:
            further[link.a] |= within[link.b]
            further[link.b] |= within[link.a]
        if further == within:
            return diameter
        within, diameter = further, diameter + 1
