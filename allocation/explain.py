"""Why a path gets what it gets, and which matrix entry would raise it most."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import TYPE_CHECKING, Any

from .advice import meter_remarks, proof_remarks
from .failover import reroute
from .formulas import Preliminary, Terms, gma, limits
from .model import Hop, Network
from .model.network import without_lanes
from .model.policy import Proportional
from .model.records import contract_label
from .pairs import find_pair
from .paths import select_paths
from .plan import Plan, PlannedPath, make_plan

if TYPE_CHECKING:
    from .bounds.waits import DelayParts

# Each entry on a path is tried with the same increase: this share of the smallest of them.
_INCREASE = 0.1
_SAME = 1e-9


@dataclass(frozen=True, slots=True)
class Step:
    """One switch on a path.

    `running_bps` is the allocation of the path up to here. `limit_bps` is what the whole path would get if
    this switch alone decided; the smallest limit is the allocation, and marks a `bottleneck`.
    """

    hop: Hop
    incoming: str
    outgoing: str
    terms: Terms[float]
    running_bps: float
    limit_bps: float
    bottleneck: bool

    def entry_json(self) -> dict[str, Any]:
        """The matrix entry that the step uses."""
        return {
            "switch": self.hop.switch,
            "from": self.incoming,
            "to": self.outgoing,
            "pair_bps": self.terms.pair,
        }


@dataclass(frozen=True, slots=True)
class Share:
    """A step's entry as a part of `whole_bps`: of its column where paths `merge`, else of its row."""

    step: Step
    whole_bps: float
    merge: bool

    @property
    def fraction(self) -> float:
        """The part of the bottleneck's entry that this switch leaves to the path."""
        return self.step.terms.pair / self.whole_bps


@dataclass(frozen=True, slots=True)
class Advice:
    """Raising the entry of `steps[step]` by `increase_bps` would give the path `allocation_bps`.

    `room_bps` is how far that entry can grow before its row or column exceeds a capacity.
    """

    step: int
    increase_bps: float
    allocation_bps: float
    room_bps: float

    @property
    def fits(self) -> bool:
        """Whether the increase needs no more capacity, and takes from no other entry."""
        return self.room_bps >= self.increase_bps


@dataclass(frozen=True, slots=True)
class Explanation:
    """A path hop by hop. `advice` is None where bottlenecks tie so that no single entry helps.

    A lane has no `steps`, as no matrix has a say in it.
    """

    path: PlannedPath
    steps: tuple[Step, ...]
    advice: Advice | None
    delay_bound_s: float | None = None
    delay_parts: DelayParts | None = None
    delay_cure: str | None = None
    """What would lower the bound most."""

    @property
    def bottleneck(self) -> Step:
        """The first switch that sets the allocation."""
        return next(step for step in self.steps if step.bottleneck)

    @property
    def shares(self) -> tuple[Share, ...]:
        """The allocation is the bottleneck's entry times these: one for each other switch that divides it."""
        place = self.steps.index(self.bottleneck) if self.steps else 0
        before = [Share(step, step.terms.convergent, True) for step in self.steps[:place]]
        after = [Share(step, step.terms.divergent, False) for step in self.steps[place + 1 :]]
        return tuple(share for share in before + after if share.fraction < 1 - _SAME)

    def to_json(self) -> dict[str, Any]:
        """The path's own JSON, with its hops, its bottleneck and the advice."""
        advice = self.advice
        return {
            **self.path.to_json(),
            "delay_bound_s": self.delay_bound_s,
            "delay_parts_s": self.delay_parts and self.delay_parts._asdict(),
            "delay_advice": self.delay_cure,
            "hops": [
                {
                    **step.entry_json(),
                    "divergent_bps": step.terms.divergent,
                    "convergent_bps": step.terms.convergent,
                    "running_bps": step.running_bps,
                    "limit_bps": step.limit_bps,
                    "bottleneck": step.bottleneck,
                }
                for step in self.steps
            ],
            "bottleneck": self.bottleneck.entry_json() if self.steps else None,
            "shares": [{**share.step.entry_json(), "of_bps": share.whole_bps} for share in self.shares],
            "best_increase": advice
            and {
                **self.steps[advice.step].entry_json(),
                "increase_bps": advice.increase_bps,
                "allocation_bps": advice.allocation_bps,
                "room_bps": advice.room_bps,
            },
        }


@dataclass(frozen=True, slots=True)
class PairExplanation:
    """All paths from one host to another. `caveat` says why the pair has no guarantee, if it has none."""

    src: str
    dst: str
    paths: tuple[Explanation, ...]
    caveat: str | None
    covers_failures: bool = True
    """Whether the delay bounds also hold with any one link down."""
    remarks: tuple[str, ...] = ()
    """The limits that changed the meters, and what the delay bounds leave out."""

    def to_json(self) -> dict[str, Any]:
        """What `gmanet explain --json` prints."""
        return {
            "src": self.src,
            "dst": self.dst,
            "no_guarantee": self.caveat,
            "covers_failures": self.covers_failures,
            "remarks": list(self.remarks),
            "paths": [explanation.to_json() for explanation in self.paths],
        }


def explain(network: Network, src: str, dst: str, *, down: Collection[int] = ()) -> PairExplanation:
    """Explain the paths from host `src` to host `dst`. A switch's name stands for its only host.

    `down` has the indices of links that have failed.
    """
    src, dst = pair = find_pair(network, src, dst)
    plan = make_plan(network, pairs=[pair])
    plan = reroute(plan, down) if down else plan
    paths = tuple(_with_delay(plan, explain_path(network, path)) for path in plan.paths)
    remarks = (*meter_remarks(plan), *proof_remarks(plan)) if paths else ()
    remarks = (*_lost_lanes(plan, src, dst), *remarks)
    caveat = why_no_guarantee(network, src, dst)
    if not (paths or caveat):
        caveat = "without the links that are down, the links and policies allow no route"
    return PairExplanation(src, dst, paths, caveat, not paths or plan.covers_failures, remarks)


def _lost_lanes(plan: Plan, src: str, dst: str) -> Iterator[str]:
    in_use = {path.rank for path in plan.paths if path.dedicated}
    for lane in plan.network.lanes:
        if (lane.contract.src, lane.contract.dst) == (src, dst) and lane.rank not in in_use:
            label = contract_label(lane.contract)
            yield f"The lane of {label} has lost its routes to what is drained or down."


def _with_delay(plan: Plan, explanation: Explanation) -> Explanation:
    from .bounds.waits import Queue

    path, bounds = explanation.path, plan.delay_bounds
    if not (bounds and (bound_s := plan.delay_bound_s(path))):
        return explanation
    is_long = path.burst_kbit > 2 * plan.network.min_burst_bytes / 125
    queue = Queue.EXPRESS if path.express else Queue.LONG if is_long else Queue.SHORTEST
    parts = bounds.parts(plan.table.wiring, path)
    return replace(explanation, delay_bound_s=bound_s, delay_parts=parts, delay_cure=parts.cure(queue))


def why_no_guarantee(network: Network, src: str, dst: str) -> str | None:
    """The reason that two hosts have no guaranteed path, or None if they have one."""
    if any((lane.contract.src, lane.contract.dst) == (src, dst) for lane in network.lanes):
        return None
    ((_, _, routes),) = select_paths(network, [(src, dst)], 1)
    if not routes:
        return why_no_path(network, src, dst)
    if network.paths.pairs is not None and (src, dst) not in network.paths.pairs:
        return "the pair is not listed under paths.pairs"
    return None


def explain_path(network: Network, path: PlannedPath) -> Explanation:
    """Explain one path of a GMA plan. Quadratic in its length."""
    if path.dedicated:
        return Explanation(path, (), None)
    terms = [network.terms(hop) for hop in path.hops]
    running = accumulate(terms[1:], Preliminary.extend, initial=Preliminary.start(terms[0]))
    allowed = limits(terms)
    lowest = min(allowed)
    steps = tuple(
        Step(
            hop,
            network.interface(hop.switch, hop.in_port).name,
            network.interface(hop.switch, hop.out_port).name,
            own,
            so_far.allocation,
            limit,
            math.isclose(limit, lowest, rel_tol=_SAME),
        )
        for hop, own, so_far, limit in zip(path.hops, terms, running, allowed, strict=True)
    )
    return Explanation(path, steps, _advice(network, path.hops, terms))


def why_no_path(network: Network, src: str, dst: str) -> str:
    """The reason that two hosts have no path: the links, or else a policy on the shortest route."""
    written = without_lanes(network)
    permissive = replace(written, switches=tuple(replace(s, policy=Proportional()) for s in network.switches))
    ((_, _, routes),) = select_paths(permissive, [(src, dst)], 1)
    if not routes:
        return "no links join their switches"
    hop = next(hop for hop in routes[0] if not network.terms(hop).pair)
    incoming, outgoing = (network.interface(hop.switch, port).name for port in (hop.in_port, hop.out_port))
    culprit = f"{hop.switch} gives nothing from {incoming} to {outgoing}"
    return f"the policies allow no route; on the shortest, {culprit}" + (
        ", as lanes take the whole link" if written.terms(hop).pair else ""
    )


def _advice(network: Network, hops: Sequence[Hop], terms: list[Terms[float]]) -> Advice | None:
    more = _INCREASE * min(own.pair for own in terms)
    best, most = None, gma(terms)
    for n, own in enumerate(terms):
        raised = Terms(own.divergent + more, own.pair + more, own.convergent + more)
        allocation = gma([*terms[:n], raised, *terms[n + 1 :]])
        if allocation > most * (1 + _SAME):
            best, most = n, allocation
    if best is None:
        return None
    switch, in_port, out_port = hops[best]
    room = min(
        network.interface(switch, in_port).in_bps - terms[best].divergent,
        network.interface(switch, out_port).out_bps - terms[best].convergent,
    )
    return Advice(best, more, most, room if room > terms[best].pair * _SAME else 0.0)
