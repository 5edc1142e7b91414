"""Which part of its target a switch is known to hold, so that the rollout can look at the rest alone.

Nearly always, nearly all of a switch's rules are as they should be. Those are *in place*: the target says
what they are, so all that is kept of them is each path's meter. They take no part in any comparison, admit
exactly their allocation, and are never touched. The other flows of the target are *open*, and the other rules
on the switch are *loose*. Both are objects, and so memory and work follow the change and not the network.

Groups, and the flows that admit and copy marks, are few and always loose.

A new target *releases* the rules in place that it no longer wants, which makes them loose. Loose rules that
turn out to be right are *absorbed*. A path's flows, one for each prefix, go either way together with its
meter.
"""

from __future__ import annotations

from array import array
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import TypeVar

from ..pipeline import Layout
from ..rules import Flow, FlowKey, Meter, SwitchState
from ..switch_target import Ingress, SwitchTarget

_Wanted = TypeVar("_Wanted", Flow, Ingress)


@dataclass(frozen=True)
class PathMeters:
    """The meters of some paths, in 24 bytes each: three arrays, by rising cookie."""

    cookies: array[int] = field(default_factory=lambda: array("Q"))
    ids: array[int] = field(default_factory=lambda: array("Q"))
    rates_kbps: array[int] = field(default_factory=lambda: array("Q"))

    def id_of(self, cookie: int) -> int:
        """The meter of a path that is among these."""
        return self.ids[bisect_left(self.cookies, cookie)]

    def changed(
        self, *, added: Iterable[tuple[int, int, int]] = (), removed: Iterable[int] = ()
    ) -> PathMeters:
        """With these (cookie, id, rate), and without the paths that have those cookies."""
        cookies, ids, rates_kbps = self.cookies[:], self.ids[:], self.rates_kbps[:]
        for cookie in removed:
            place = bisect_left(cookies, cookie)
            del cookies[place], ids[place], rates_kbps[place]
        for cookie, meter_id, rate_kbps in sorted(added):
            place = bisect_left(cookies, cookie)
            cookies.insert(place, cookie)
            ids.insert(place, meter_id)
            rates_kbps.insert(place, rate_kbps)
        return PathMeters(cookies, ids, rates_kbps)


@dataclass(frozen=True, eq=False)
class Holding:
    """All of `target` that is not `open` is in place: that many `flows`, and these `meters`."""

    target: SwitchTarget
    open: SwitchTarget
    flows: int = 0
    meters: PathMeters = field(default_factory=PathMeters)

    def spelled_out(self) -> Holding:
        """The same, ready for comparisons. Until then, one with nothing in place takes no memory."""
        return replace(self, open=self.open.spelled_out()) if self.open is self.target else self

    def in_place(self, layout: Layout) -> SwitchState:
        """All rules in place, as objects. Slow."""
        if not self.flows:
            return SwitchState()
        foundation, ingress = dict(self.target.foundation), dict(self.target.ingress)
        for key in self.open.foundation:
            del foundation[key]
        for key in self.open.ingress:
            del ingress[key]
        return self._rules(foundation, ingress, layout)

    def absorbing(self, loose: SwitchState, layout: Layout) -> tuple[Holding, SwitchState]:
        """This holding with the loose rules that are right, and the rules that stay loose.

        A path is right only if its meter and cookie are its alone.
        """
        flows, meters = dict(loose.flows), dict(loose.meters)
        foundation, ingress, added = {}, {}, []
        for key, flow in self.open.foundation.items():
            if (present := flows.pop(key, None)) != flow:
                foundation[key] = flow
                flows.update({key: present} if present else {})
        paths: dict[int, list[tuple[FlowKey, Ingress]]] = {}
        users = Counter(map(attrgetter("meter"), flows.values()))
        namesakes = Counter(map(attrgetter("cookie"), flows.values()))
        for key, wanted in self.open.ingress.items():
            if not (wanted.meter_kbps and layout.meters):
                if (present := flows.pop(key, None)) != wanted.flow:
                    ingress[key] = wanted
                    flows.update({key: present} if present else {})
            elif wanted.flow.cookie in namesakes:
                paths.setdefault(wanted.flow.cookie, []).append((key, wanted))
            else:
                ingress[key] = wanted
        for cookie, parts in paths.items():
            meter_id, wanted = _meter_of(parts, flows), parts[0][1]
            if meters.get(meter_id) == (meter_id, wanted.meter_kbps, wanted.burst_kbit) and users[
                meter_id
            ] == namesakes[cookie] == len(parts):
                del meters[meter_id]
                added.append((cookie, meter_id, wanted.meter_kbps))
                for key, _ in parts:
                    del flows[key]
            else:
                ingress.update(parts)
        holding = Holding(
            self.target,
            SwitchTarget(self.target.name, foundation, ingress),
            self.flows + len(loose.flows) - len(flows),
            self.meters.changed(added=added) if added else self.meters,
        )
        # Copies, as a dict keeps the room of what was taken from it.
        return holding, replace(loose, flows=dict(flows.items()), meters=dict(meters.items()))

    def towards(self, target: SwitchTarget, layout: Layout) -> tuple[Holding, SwitchState]:
        """The holding for another target, and the rules that it releases."""
        if self.open is self.target:
            return Holding(target, target), SwitchState()
        before, after = self.target.parts_that_may_differ(target)
        differing = _differing(before.foundation, after.foundation)
        foundation, old_foundation = _reopened(
            self.open.foundation, before.foundation, after.foundation, differing
        )
        differing = _whole_paths(_differing(before.ingress, after.ingress), before.ingress, after.ingress)
        ingress, old_ingress = _reopened(self.open.ingress, before.ingress, after.ingress, differing)
        released = self._rules(old_foundation, old_ingress, layout)
        holding = Holding(
            target,
            SwitchTarget(target.name, foundation, ingress),
            self.flows - len(released.flows),
            self.meters.changed(removed={flow.cookie for flow in released.flows.values() if flow.meter}),
        )
        return holding, released

    def _rules(
        self, foundation: Mapping[FlowKey, Flow], ingress: Mapping[FlowKey, Ingress], layout: Layout
    ) -> SwitchState:
        """These flows of the target, which are in place, as the switch has them."""
        flows, meters = dict(foundation), {}
        for key, route in ingress.items():
            flow = route.flow
            if route.meter_kbps and layout.meters:
                meter_id = self.meters.id_of(flow.cookie)
                meters[meter_id] = Meter(meter_id, route.meter_kbps, route.burst_kbit)
                flow = flow.through(meter_id)
            flows[key] = flow
        return SwitchState(flows, meters)


def _meter_of(parts: Iterable[tuple[FlowKey, Ingress]], flows: Mapping[FlowKey, Flow]) -> int:
    """The one meter of a path whose flows are all as they should be. Otherwise 0."""
    meter_id = 0
    for key, wanted in parts:
        present = flows.get(key)
        if not present or not present.meter or present[:-1] != wanted.flow[:-1]:
            return 0
        if meter_id and present.meter != meter_id:
            return 0
        meter_id = present.meter
    return meter_id


def _differing(before: Mapping[FlowKey, _Wanted], after: Mapping[FlowKey, _Wanted]) -> set[FlowKey]:
    return {key for key, new in after.items() if before.get(key) != new} | (before.keys() - after.keys())


def _whole_paths(keys: set[FlowKey], *sides: Mapping[FlowKey, Ingress]) -> set[FlowKey]:
    """These flows, and all others of the guaranteed paths that they belong to on either side."""
    cookies = {
        found.flow.cookie for side in sides for key in keys if (found := side.get(key)) and found.meter_kbps
    }
    return keys | {key for side in sides for key, each in side.items() if each.flow.cookie in cookies}


def _reopened(
    open_now: Mapping[FlowKey, _Wanted],
    before: Mapping[FlowKey, _Wanted],
    after: Mapping[FlowKey, _Wanted],
    differing: set[FlowKey],
) -> tuple[dict[FlowKey, _Wanted], dict[FlowKey, _Wanted]]:
    """Once `before` has become `after`: what is open, and what was in place and is so no longer."""
    still_open = {key: wanted for key, wanted in open_now.items() if key not in before}
    still_open |= {key: new for key, new in after.items() if key in open_now or key in differing}
    return still_open, {key: old for key, old in before.items() if key in differing and key not in open_now}
