"""Which proposal a fit takes.

`to_routes` proposes routes. `to_demands`, `to_objective` and `to_survival` propose entries for them: ordinary
matrices within the capacities, so GMA's guarantee does not depend on them.

Here each proposal is planned afresh, with exact meters, and scored on that plan. The first that is no worse
than the input in any figure wins. One that is worse in some is tried again part of the way from the input,
where the loss may be gone and some of the gain left.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from ..errors import InputError
from ..model import Network
from ..paths.choice import Floats
from ..placement.idle import idle_links
from ..placement.initial import named_pairs
from ..plan import Plan, make_plan
from ..units import Rate
from .optimiser import Tick, blend
from .path_tree import targets_of
from .score import Demands, Objective, Pair, Score, score
from .to_demands import DemandSearch
from .to_objective import ObjectiveSearch
from .to_routes import MOST_PAIRS, best_routed, pins_of, with_routing, without_needless_pins
from .to_survival import SurvivalSearch
from .turns import Turns

_PARTIAL_STEPS = (0.75, 0.5, 0.25, 0.1)


class Attempts:
    """Tries to improve on `before`. `routed` are the demands whose pairs have a path."""

    def __init__(
        self, before: Score, demands: Demands, objective: Objective, survive: float | None, tick: Tick
    ) -> None:
        self._before, self._demands, self._tick = before, demands, tick
        self._objective, self._survive = objective, survive
        self.routed, listed = routed_demands(before, demands), before.plan.network.paths.pairs
        if listed is not None and before.plan.network.lanes:
            table = before.plan.table.by_policy()
            listed = tuple(dict.fromkeys(named_pairs(table.wiring, table.src, table.dst)))
        self.targets = None if listed is None else targets_of(before.plan.table.fabric, listed)

    def best(self, turns: Turns, keep_routes: bool) -> Score:
        """The best result on the most promising routes, or else on the input's, or else the input itself."""
        best = before = self._before
        tried = []
        for network in () if keep_routes else self._rerouted(turns):
            if network.paths not in tried:
                tried.append(network.paths)
                found = self._fitted(turns if network is turns.source else Turns(network, turns.reserve))
                if found is not before and found.improves_on(best, self._objective, self._survive):
                    best = found
            if best is not before and best.met == len(self.routed):
                break
        if best is before and turns.source.paths not in tried:
            best = self._fitted(turns)
        own = turns.source.paths.routes
        if best.plan.network.paths.routes == own:
            return best
        return replace(best, plan=planned(without_needless_pins(best.plan.table, own), self._tick))

    def _rerouted(self, turns: Turns) -> Iterator[Network]:
        """The network with routes for all pairs, and then with routes for the demands alone."""
        network, table = turns.source, self._before.plan.table.by_policy()
        can_search = (
            network.paths.k == 1 and not network.borders and not any(s.domain for s in network.switches)
        )
        if can_search and self._objective == "smallest" and len(table) <= MOST_PAIRS:
            pairs = dict.fromkeys(named_pairs(table.wiring, table.src, table.dst), 1)
            routed = best_routed(turns, pairs, self._tick)
            if self._survive and routed.paths.ties == "spread" and self.targets is None:
                # Backups that follow the policies need room on a few routes, and spread ones on all.
                routed = with_routing(routed, "lowest", pins_of(planned(routed, self._tick).table))
            yield routed
        else:
            yield with_routing(network, ties="spread") if idle_links(table) else network
        if can_search and 0 < len(self.routed) <= MOST_PAIRS:
            yield best_routed(turns, self.routed, self._tick)

    def _fitted(self, turns: Turns) -> Score:
        """The first proposal for the routes of `turns` that improves on the input, or else the input."""
        before, tick, refused = self._before, self._tick, list[Floats]()
        search = (
            SurvivalSearch(turns, self.targets, self._survive, tick)
            if self._survive
            else ObjectiveSearch(turns, self.targets, self._objective, tick)
        )
        keep = before.kept_contracts | {pair: self._demands[pair] for pair in before.met_pairs}
        proposals = search.proposals(DemandSearch(turns, self.routed, keep, tick) if self.routed else None)

        def part_way() -> Iterator[Floats]:
            original = turns.entries_of(turns.source)
            yield from [blend(original, refused[0], step) for step in _PARTIAL_STEPS]

        # On other routes, the way back to the input's entries does not lead to the input's figures.
        for entries in chain(proposals, part_way() if turns.source is before.plan.network else ()):
            network = turns.network(entries)
            refused.append(entries)
            try:
                result = score(planned(network, tick), self._demands)
            except InputError:  # The larger bursts do not fit a switch's buffer.
                continue
            result = result.with_failures(True) if self._survive else result
            if result.improves_on(before, self._objective, self._survive):
                return result
        return before


def planned(network: Network, tick: Tick) -> Plan:
    """`make_plan`, with a sign of life now and then."""

    def still_planning(done: int, pairs: int) -> None:
        tick(0)

    return make_plan(network, progress=still_planning)


def routed_demands(before: Score, demands: Demands) -> dict[Pair, Rate]:
    """The demands whose pairs have a path by GMA."""
    table = before.plan.table
    routed = table.of_pairs([table.wiring.pair_number(*pair) for pair in demands]).by_policy()
    possible = set(named_pairs(table.wiring, routed.src, routed.dst))
    return {pair: rate for pair, rate in demands.items() if pair in possible}
