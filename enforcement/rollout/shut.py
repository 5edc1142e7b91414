"""The target of a switch that takes no routed packets from some of its links."""

from __future__ import annotations

from collections.abc import Mapping

from ..pipeline import Layout, transit_ports
from ..rules import Flow, FlowKey
from ..switch_target import Ingress, SwitchTarget


class Shut(SwitchTarget):
    """`whole` without the flows that lead from `ports` into TRANSIT. Probes still cross those links."""

    def __init__(self, whole: SwitchTarget, ports: frozenset[int], layout: Layout) -> None:
        self.name, self.groups = whole.name, whole.groups
        self._whole, self._ports, self._layout = whole, ports, layout

    @property
    def foundation(self) -> Mapping[FlowKey, Flow]:
        """The flows that routes rely on."""
        return {
            key: flow
            for key, flow in self._whole.foundation.items()
            if not flow.goto or self._ports.isdisjoint(transit_ports([flow], self._layout))
        }

    @property
    def ingress(self) -> Mapping[FlowKey, Ingress]:
        """The flows that begin a route."""
        return self._whole.ingress

    @property
    def has_foundation(self) -> bool:
        """Whether `foundation` has any flow."""
        return self._whole.has_foundation

    def parts_that_may_differ(self, other: SwitchTarget) -> tuple[SwitchTarget, SwitchTarget]:
        """As for any target, and as quick as for the whole one if the same ports are shut."""
        if not isinstance(other, Shut) or other._ports != self._ports:
            return super().parts_that_may_differ(other)
        parts = self._whole.parts_that_may_differ(other._whole)
        before, after = (Shut(part, self._ports, self._layout).spelled_out() for part in parts)
        return before, after

    def only_reroutes(self, other: SwitchTarget) -> bool:
        """Whether `other` is known to have the same foundation, and to give any route the same meter."""
        return (
            isinstance(other, Shut)
            and other._ports == self._ports
            and self._whole.only_reroutes(other._whole)
        )
