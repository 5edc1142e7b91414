"""Whether a network keeps its contracts, and what an operator should know of them beforehand."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING

from .errors import quoted, some
from .failover import reroute
from .model import Network
from .model.network import without_lanes
from .model.records import contract_label, link_label
from .plan import Plan, make_plan
from .units import format_delay, format_rate

if TYPE_CHECKING:
    from .contract_states import ContractState

_MOST_NAMED = 10


@dataclass(frozen=True)
class Judgement:
    """The contracts as the file `planned` them, and `now`, with what is drained or down out of use."""

    planned: tuple[ContractState, ...] = ()
    now: tuple[ContractState, ...] = ()

    @property
    def broken(self) -> list[ContractState]:
        """Those for which `check` and a reload refuse the file. A drain is no reason to."""
        return [state for state in self.planned if not state.holds]

    @property
    def suffering(self) -> list[ContractState]:
        """Those that lack their rate only because of what is drained or down."""
        both = zip(self.planned, self.now, strict=True)
        return [replace(now, worst=None) for planned, now in both if planned.holds and not now.has_its_rate]

    def risks(self) -> Iterator[str]:
        """A sentence for each contract that holds, and that one link's failure would break."""
        found = [risk for state in self.planned if state.holds for risk in _risks(state)]
        for planned, now in zip(self.planned, self.now, strict=True):
            if planned.holds and planned.survives and now.has_its_rate and not now.survives:
                found.append(f"during the drain, {now}")
        return _at_most(found)


def judge_contracts(plan: Plan, *, every_failure: bool = False) -> Judgement:
    """`plan` must have the contracts' pairs. Failures are tried on the protected ones, or else on all."""
    if not plan.network.paths.require:
        return Judgement()
    from .contract_states import contract_states, with_worst_failures

    def states(of: Plan, *, failures: bool) -> tuple[ContractState, ...]:
        found = contract_states(of.table)
        if failures:
            found = with_worst_failures(found, of.table, of.algorithm, of.down, every=every_failure)
        return tuple(found)

    planned = states(plan.intact or plan, failures=True)
    return Judgement(planned, states(plan, failures=every_failure) if plan.intact else planned)


def judge_network(
    network: Network, algorithm: str = "gma", down: Collection[int] = (), *, every_failure: bool = False
) -> Judgement:
    """`judge_contracts`, for which only the contracts' own pairs are planned."""
    pairs = list(dict.fromkeys((contract.src, contract.dst) for contract in network.paths.require))
    if not pairs:
        return Judgement()
    if network.paths.pairs is not None:
        pairs = list(filter(set(network.paths.pairs).__contains__, pairs))
    plan = make_plan(network, algorithm=algorithm, pairs=pairs)
    return judge_contracts(reroute(plan, down) if down else plan, every_failure=every_failure)


def lane_remarks(network: Network) -> Iterator[str]:
    """A sentence for each lane that gets less than its rate, or overrules a policy or a pinned route."""
    found, written = [], without_lanes(network)
    pinned = {(route.src, route.dst) for route in network.paths.routes}
    for lane in network.lanes:
        contract = lane.contract
        name = f"the lane from {quoted(contract.src)} to {quoted(contract.dst)}"
        if contract.rate_bps % 1000:
            given = f"{int(contract.rate_bps // 1000):,} kbps" if contract.rate_bps >= 1000 else "nothing"
            found.append(f"{name} gets {given}, as a meter counts whole kbps")
        if (contract.src, contract.dst) in pinned and not (contract.is_beside or contract.via):
            found.append(f"{name} takes no notice of paths.routes: pin it with `via` in its contract")
        turns = (hop for route in lane.routes for hop in route[1:-1] if not written.terms(hop).pair)
        for hop in islice(turns, not contract.via):
            a, b = (quoted(network.interface(hop.switch, port).name) for port in hop[1:])
            found.append(
                f"{name} passes {quoted(hop.switch)} from {a} to {b}, which its policy gives nothing. "
                "Lanes take no notice of that: pin this one with `via`, there or elsewhere"
            )
    return _at_most(found)


def drain_remarks(plan: Plan) -> Iterator[str]:
    """A sentence if some paths are still on what is drained, and one if their ways round are too slow."""
    from .placement.draining import on_drained

    if plan.network.drains and len(rows := on_drained(plan.table)):
        first = next(plan.table.take(rows[:1]).planned())
        yield (
            f"Paths that still use what is drained, as the links and policies leave no other way: "
            f"{len(rows):,}, from {quoted(first.src)} to {quoted(first.dst)} among them."
        )
    if plan.network.drains and (target_s := plan.network.paths.delay_s) and plan.delay_bounds:
        from .bounds.shortening import late_paths

        count, slowest = late_paths(plan.table, plan.delay_bounds)
        if slowest:
            bound_s = plan.delay_bound_s(slowest)
            yield (
                f"Paths that miss the target of {format_delay(float(target_s))} during the drain: "
                f"{count:,}. The one from {quoted(slowest.src)} to {quoted(slowest.dst)} "
                f"{f'can take {format_delay(bound_s)}' if bound_s else 'has no bound'}."
            )


def _risks(state: ContractState) -> Iterator[str]:
    contract = state.contract
    if not state.survives:
        yield f"{state}. Write `protect: true` to insist that it holds then too"
    if state.worst and state.worst.cut_off_by:
        links = some(list(map(link_label, state.worst.cut_off_by)))
        yield (
            f"{contract_label(contract)} requires {format_rate(contract.rate_bps)}, and is cut off by "
            f"the failure of a link that has no way round it: {links}"
        )


def _at_most(sentences: list[str]) -> Iterator[str]:
    yield from sentences[:_MOST_NAMED]
    if len(sentences) > _MOST_NAMED:
        yield f"and {len(sentences) - _MOST_NAMED:,} more like these"
