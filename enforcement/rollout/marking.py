"""A switch's admitting flows, on their way to a stage. Two rules keep its guaranteed queues safe.

**All that a switch admits has one policy in common,** cached flows included. Admitting less is always safe.
Admitting more waits until the admitting flows have not changed for as long as a cache may last, and must
keep a policy that all of them have. A switch that shares none with the stage, such as one that was away
during a change, so admits nothing for one wait.

**A switch is within every policy that it marks.** It gains no mark but the file's, and that only once all of
its paths are confirmed to be within their allocations. `metering` keeps it so from then on.

Neither rule asks anything of another switch, or of what the controller remembers.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from ..pipeline import COPY_COOKIE, Layout, in_port
from ..pipeline.marks import Stamps, admitting_flows, copying_flows, reads_metadata
from ..rules import Change, Flow, FlowKey, Match, writes
from .progress import SwitchProgress
from .situation import Situation


class Marking(NamedTuple):
    """The next changes to admitting and copying flows, and whether those are the stage's even without."""

    surplus: list[Change]
    """Copying flows that nothing needs. They go first, which makes room."""
    changes: list[Change]
    is_complete: bool


def own_marks(switch: SwitchProgress, situation: Situation) -> Stamps:
    """The policies that the switch marks now, or is about to."""
    return switch.marked.union(*_own_sets(switch, situation))


def can_mark(switch: SwitchProgress) -> bool:
    """Whether it has the flows that finish what a path's flow or an admitting flow begins."""
    held = switch.loose.flows
    return switch.ready or not any(
        held.get(key) != flow and reads_metadata(flow) for key, flow in switch.holding.open.foundation.items()
    )


def marking(switch: SwitchProgress, situation: Situation, *, is_within: bool) -> Marking:
    """`is_within` says whether all of the switch's paths are within the file's allocations."""
    layout, held, stage, common = switch.layout, switch.mark_flows, situation.stage, switch.admits
    may_widen = switch.cached.admission is None and (common is None or not common.isdisjoint(stage.admits))
    own, is_complete = _own_sets(switch, situation), True
    flows: dict[FlowKey, Flow] = {}
    # A copying flow is there before the first flow that needs it, and goes after the last. All of a change
    # come with its first batch and stay until step 4, which saves a batch in between.
    copied = {*switch.admitting.values(), *([stage.marks & {situation.file}] if own else ())}
    for stamps in set(stage):
        ports: list[int | None] = [*_ports(switch, situation, stamps), *([None] if stamps in own else ())]
        if not ports:
            continue
        copied.add(stamps)
        if not (may_widen or (common and common <= stamps)) or not (
            _copying(stamps, layout).items() <= held.items() and can_mark(switch)
        ):
            ports, is_complete = [], False
        elif stamps in own and not (is_within or stamps <= switch.marked):
            ports, is_complete = ports[:-1], False
        for port in ports:
            flows |= _admitting(port, stamps, layout, situation.policies[situation.file].express)
    for stamps in filter(None, copied):
        flows |= _copying(stamps, layout)
    if flows == held:
        return Marking([], [], is_complete)
    surplus, changes = [], writes(flows, switch.loose.flows)
    for key in sorted(held.keys() - flows.keys() - switch.holding.open.foundation.keys()):
        if held[key].cookie == COPY_COOKIE:
            surplus += [Change("remove", held[key])] if len(stage.marks) == 1 else []
        elif not _stays(switch, situation, held[key], switch.admitting[key], is_complete):
            changes.append(Change("remove", held[key]))
    return Marking(surplus, changes, is_complete and not changes)


@lru_cache(maxsize=2**8)
def _admitting(
    port: int | None, stamps: Stamps, layout: Layout, express: tuple[Match, ...]
) -> Mapping[FlowKey, Flow]:
    return {flow.key: flow for flow in admitting_flows(port, stamps, layout, express)}


@lru_cache(maxsize=16)
def _copying(stamps: Stamps, layout: Layout) -> Mapping[FlowKey, Flow]:
    return {flow.key: flow for flow in copying_flows(stamps, layout)}


def _own_sets(switch: SwitchProgress, situation: Situation) -> set[Stamps]:
    if switch.dpid not in situation.policies[situation.file].cables:
        return set()
    possible = switch.marked | {situation.file}
    return {stamps for stamps in situation.stage if stamps <= possible}


def _ports(switch: SwitchProgress, situation: Situation, stamps: Stamps) -> frozenset[int]:
    """The ports whose cable all these policies have. For an unknown one, a port's flows must say so."""
    policies, file, ports = situation.policies, situation.file, switch.link_ports
    for stamp in stamps - {file}:
        if stamp in policies:
            ports = frozenset(n for n in ports if policies[stamp].has_port(switch.dpid, n, policies[file]))
        else:
            held = switch.loose.flows
            ports &= {in_port(held[key]) for key, found in switch.admitting.items() if stamp in found}
    return ports


def _stays(
    switch: SwitchProgress, situation: Situation, flow: Flow, stamps: Stamps, is_complete: bool
) -> bool:
    """An admitting flow outside the stage's may stand in for those, or serve routes that are about to go."""
    stage = situation.stage
    if not stage.admits <= stamps:
        return False
    if (port := in_port(flow)) is None or port in switch.link_ports:
        return not is_complete and (port is None or port in _ports(switch, situation, stamps))
    ports = situation.policies[situation.file].cables.get(switch.dpid, {})
    return port not in ports and stamps in stage and not situation.routes_moved
