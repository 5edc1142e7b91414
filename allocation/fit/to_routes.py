"""Routes chosen together with the policies.

GMA wastes room where flows merge and split again, as it holds a share for every combination of the ways in
and the ways out. Which routes avoid that depends on the policies, and the best policies depend on the routes.
So each pair gets several candidates, longer ones too, and the optimiser climbs on all of them at once. At
first a pair is worth the sum of its candidates, as if it could split its traffic. Round by round that hardens
into its best candidate alone, and the policies gather behind the routes that are winning.

This finds a local optimum. In a regular network, such as a fat-tree, routes spread by destination are better
than any that it finds. So both are tried, beside the network's own, and the best of the three wins.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..model import Network, PinnedRoute
from ..model.network import as_valid
from ..model.routes import pinned_route
from ..paths.fabric import Exits
from ..paths.survey import make_chooser
from ..plan import make_plan
from ..table.compare import Side, differing_pairs
from ..table.path_table import PathTable
from ..table.wiring import wiring_of
from .optimiser import Goal, Optimiser, Round, Tick, smallest
from .path_tree import PathTree, targets_of
from .score import Demands
from .turns import Turns

# Up to here the search takes no longer than the rest of a fit, and the routes fit in a file that can be read.
MOST_PAIRS = 10_000
# Tuned on the networks of benchmarks/routes.py. Twice the candidates and a stretch of 3 add up to a sixth on
# ba:64,2 and nothing on the others. Hardening before the sum has settled loses a fifth or more.
_CANDIDATES, _STRETCH = 10, 2
_HARDENING = [
    Round(sharpness, 100, choosiness)
    for sharpness, choosiness in (
        (8, 1),
        (20, 1),
        (20, 1.3),
        (20, 1.7),
        (20, 2.5),
        (30, 5),
        (50, 15),
        (50, 50),
    )
]
_TRIAL = [Round(5, 40), Round(20, 60), Round(100, 60)]
# As logarithms: the spread of the start, which breaks ties between like routes, and the gain that is worth
# other routes than the network's own.
_JITTER, _WORTHWHILE = 0.1, 0.01
# No routes come nearer than this to what the hosts' own links allow, with the usual reserve.
_NEAR_ENOUGH = 0.05
# The work of a search, as a `Tick` counts it, over that of its optimiser's four calls.
_WORK = 0.25


def with_routing(
    network: Network, ties: str | None = None, routes: Sequence[PinnedRoute] | None = None
) -> Network:
    """`network` with another rule for ties, or other pinned routes, which its policies must allow."""
    paths = network.paths
    paths = replace(paths, ties=ties or paths.ties, routes=paths.routes if routes is None else tuple(routes))
    return network if paths == network.paths else as_valid(replace(network, paths=paths))


def pins_of(table: PathTable) -> list[PinnedRoute]:
    """The first paths of a table as pinned routes, after those that its network has."""
    network = table.network
    own = {(route.src, route.dst) for route in network.paths.routes}
    paths = (
        path for path in table.by_policy().planned() if not path.rank and (path.src, path.dst) not in own
    )
    return [*network.paths.routes, *(pinned_route(network, p.src, p.dst, p.hops) for p in paths)]


def without_needless_pins(table: PathTable, kept: Sequence[PinnedRoute]) -> Network:
    """The table's network with the routes `kept`, and of its others those that it would not take anyway."""
    network = table.network
    free = make_plan(with_routing(network, routes=kept)).table
    sides = (Side(each, each.pairs, each.wiring.number) for each in (table, free))
    needed, index = set(differing_pairs(next(sides), next(sides), ()).tolist()), table.wiring.host_index
    others = (r for r in network.paths.routes if index[r.src] * len(index) + index[r.dst] in needed)
    return with_routing(network, routes=[*kept, *others])


def best_routed(turns: Turns, rates: Demands, tick: Tick) -> Network:
    """The network of `turns`, routed so that policies can give all these pairs the largest share of `rates`.

    Each pair must have a path, and just one. Routes that the network pins stay as they are.
    """
    search = _Search(turns, rates, lambda work: tick(work * _WORK))
    best, most = turns.source, -np.inf
    for network in search.contenders():
        if (share := search.trial(network)) > most + _WORTHWHILE:
            best, most = network, share
        if most > search.hosts_limit() - _NEAR_ENOUGH:
            break
    return best


class _Search:
    def __init__(self, turns: Turns, rates: Demands, tick: Tick) -> None:
        self._turns, self._rates, self._tick = turns, rates, tick
        self._targets = targets_of(turns.original, rates)

    def contenders(self) -> Iterator[Network]:
        network = self._turns.source
        yield network
        if network.paths.ties != "spread":
            yield with_routing(network, ties="spread")
        yield with_routing(network, routes=[*network.paths.routes, *self._hardened()])

    def trial(self, network: Network) -> float:
        """The log of about the smallest share that policies can give on the routes of `network`."""
        tree = PathTree.select(self._turns, wiring_of(network).fabric, self._targets, self._tick)
        goal = self._goal(tree)
        optimum = Optimiser(tree, self._tick).maximise(goal, self._turns.even, rounds=_TRIAL)
        return goal(optimum.allocations, 1e6)[0]

    def hosts_limit(self) -> float:
        """The log of the largest share that the hosts' links allow, on any routes."""
        turns, rates = self._turns, [float(rate) for rate in self._rates.values()]
        sources, targets = np.array(
            [[turns.original.host_ports[end] for end in pair] for pair in self._rates]
        ).T
        asked = [np.bincount(ports, rates, len(turns.row)) for ports in (sources, targets)]
        return float(-np.log((np.array(asked) / np.maximum([turns.incoming, turns.outgoing], 1)).max()))

    def _hardened(self) -> Iterator[PinnedRoute]:
        turns, fabric = self._turns, self._turns.original
        chooser = make_chooser(fabric, len(self._rates) > 1000)
        candidates: Mapping[int, list[list[Exits]]] = {
            source: [
                self._worth_trying(source, paths)
                for paths in chooser.choose(source, own, _CANDIDATES).paths()
            ]
            for source, own in self._targets.items()
        }
        choices = (chooser.choice_of(source, paths, _CANDIDATES) for source, paths in candidates.items())
        tree = PathTree(turns, zip(choices, self._targets.values(), strict=True))
        start = turns.even * np.exp(np.random.default_rng(1).normal(0, _JITTER, len(turns.even)))
        Optimiser(tree, self._tick).maximise(self._goal(tree), start, rounds=_HARDENING)
        worth = iter(tree.by_path.tolist())
        for source, by_target in candidates.items():
            for paths in filter(None, by_target):
                best = max(paths, key=lambda _: next(worth))
                if not fabric.pinned(source, best[-1]):
                    hops = [fabric.hop(i, j) for i, j in fabric.turns(source, best)]
                    ends = (fabric.interfaces[port].peer for port in (source, best[-1]))
                    yield pinned_route(turns.source, next(ends), next(ends), hops)

    def _worth_trying(self, source: int, paths: list[Exits]) -> list[Exits]:
        """Whoever chose a metric wants routes that are short by it, so only hops can be stretched."""
        fabric = self._turns.original
        if not paths or fabric.pinned(source, paths[0][-1]):
            return paths[:1]
        stretch = _STRETCH if self._turns.source.paths.metric == "hops" else 0
        lengths = [sum(fabric.length[port] for port in path) for path in paths]
        return [path for path, length in zip(paths, lengths, strict=True) if length <= lengths[0] + stretch]

    def _goal(self, tree: PathTree) -> Goal:
        return smallest(np.log([float(self._rates[pair]) for pair in tree.named_pairs()]))
