"""A switch's admitting flows, on their way to a stage. Two rules keep its guaranteed queues safe.

**All that a switch admits has one policy in common,** cached flows included. Admitting less is always safe.
Admitting more waits until the admitting flows have not changed for as long as a cache may last, and must
keep a policy that all of them have. A switch that shares none with the stage, such as one that was away
during a change, so admits nothing for one wait.

**A switch is within every policy that it marks.** It gains no mark but the file's, and that only once all of
its paths are confirmed to be within their allocations. `metering` keeps it so from then on.

Neither rule asks anything of another switch, or of what the controller remembers.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

from ..pipeline import KIND_MASK, PATH_COOKIE, Layout, in_port
from ..pipeline.marks import Stamps, admitting_flows, copying_flows, reads_metadata
from ..rules import Flow, FlowKey
from .progress import SwitchProgress
from .situation import Situation


class Marking(NamedTuple):
    """The admitting and copying flows to have after the next batch, and whether they are the stage's."""

    flows: dict[FlowKey, Flow]
    is_complete: bool


def own_marks(switch: SwitchProgress, situation: Situation) -> Stamps:
    """The policies that the switch marks now, or is about to."""
    return _marked_now(switch).union(*_own_sets(switch, situation))


def can_mark(switch: SwitchProgress) -> bool:
    """Whether it has the flows that finish what a path's flow or an admitting flow begins."""
    held = switch.loose.flows
    return switch.ready or not any(
        held.get(key) != flow and reads_metadata(flow) for key, flow in switch.holding.open.foundation.items()
    )


def marking(switch: SwitchProgress, situation: Situation, *, is_within: bool) -> Marking:
    """`is_within` says whether all of the switch's paths are within the file's allocations."""
    layout, held, stage = switch.layout, switch.loose.flows, situation.stage
    wanted = list(_wanted(switch, situation))
    sets = {stamps for _, stamps in wanted}
    common = frozenset.intersection(*switch.admitting.values()) if switch.admitting else None
    may_widen = switch.cached.admission is None and (common is None or not common.isdisjoint(stage.admits))
    allowed = {
        stamps
        for stamps in (sets if can_mark(switch) else ())
        if (may_widen or (common and common <= stamps)) and _copying(stamps, layout).items() <= held.items()
    }
    marked, flows, is_complete = _marked_now(switch), dict[FlowKey, Flow](), True
    for port, stamps in wanted:
        if stamps in allowed and (port is not None or is_within or stamps <= marked):
            flows |= _admitting(port, stamps, layout)
        else:
            is_complete = False
    for key, stamps in switch.admitting.items():
        if key not in flows and _stays(switch, situation, held[key], stamps, is_complete):
            flows[key] = held[key]
    # A copying flow is there before the first flow that needs it, and goes after the last.
    for stamps in sets.union(switch.admitting.values()):
        flows |= _copying(stamps, layout)
    return Marking(flows, is_complete)


@lru_cache(maxsize=2**12)
def _admitting(port: int | None, stamps: Stamps, layout: Layout) -> Mapping[FlowKey, Flow]:
    return {flow.key: flow for flow in admitting_flows(port, stamps, layout)}


@lru_cache(maxsize=16)
def _copying(stamps: Stamps, layout: Layout) -> Mapping[FlowKey, Flow]:
    return {flow.key: flow for flow in copying_flows(stamps, layout)}


def _marked_now(switch: SwitchProgress) -> Stamps:
    entry = switch.layout.first_table
    return frozenset().union(*(stamps for key, stamps in switch.admitting.items() if key[0] != entry))


def _own_sets(switch: SwitchProgress, situation: Situation) -> set[Stamps]:
    if switch.dpid not in situation.policies[situation.file].cables:
        return set()
    possible = _marked_now(switch) | {situation.file}
    return {stamps for stamps in situation.stage if stamps <= possible}


def _wanted(switch: SwitchProgress, situation: Situation) -> Iterator[tuple[int | None, Stamps]]:
    yield from ((None, stamps) for stamps in _own_sets(switch, situation))
    for port in switch.link_ports:
        yield from (
            (port, stamps) for stamps in set(situation.stage) if _has_port(switch, situation, port, stamps)
        )


def _has_port(switch: SwitchProgress, situation: Situation, port: int, stamps: Stamps) -> bool:
    """Whether all these policies have this port's cable. For an unknown one, the port's flows must say so."""
    policies, held = situation.policies, switch.loose.flows
    return all(
        policies[stamp].has_port(switch.dpid, port, policies[situation.file])
        if stamp in policies
        else any(stamp in found and in_port(held[key]) == port for key, found in switch.admitting.items())
        for stamp in stamps
    )


def _stays(
    switch: SwitchProgress, situation: Situation, flow: Flow, stamps: Stamps, is_complete: bool
) -> bool:
    """An admitting flow outside the stage's may stand in for those, or serve routes that are about to go."""
    port, stage = in_port(flow), situation.stage
    if flow.cookie & KIND_MASK == PATH_COOKIE or not stage.admits <= stamps:
        return False
    if port is None or port in switch.link_ports:
        return not is_complete and (port is None or _has_port(switch, situation, port, stamps))
    ports = situation.policies[situation.file].cables.get(switch.dpid, {})
    return port not in ports and stamps in stage and not situation.routes_moved
