"""The target of a switch that cannot do local repair: the same flows, straight onto their links."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from .pipeline import DETOUR_COOKIE
from .pipeline.repair import without_group
from .rules import Flow, FlowKey
from .switch_target import Ingress, SwitchTarget


class Unrepaired(SwitchTarget):
    """`whole` without its groups and detours. Its flows are made on demand."""

    def __init__(self, whole: SwitchTarget) -> None:
        self.name, self.whole = whole.name, whole

    @property
    def foundation(self) -> Mapping[FlowKey, Flow]:
        """The flows that routes rely on."""
        flows = self.whole.foundation
        return {key: without_group(flow) for key, flow in flows.items() if flow.cookie != DETOUR_COOKIE}

    @property
    def ingress(self) -> Mapping[FlowKey, Ingress]:
        """The flows that begin a route."""
        return {key: replace(each, flow=without_group(each.flow)) for key, each in self.whole.ingress.items()}

    @property
    def has_foundation(self) -> bool:
        """Whether `foundation` has any flow."""
        return self.whole.has_foundation

    def parts_that_may_differ(self, other: SwitchTarget) -> tuple[SwitchTarget, SwitchTarget]:
        """As for any target, and as quick as for the whole one."""
        if not isinstance(other, Unrepaired):
            return super().parts_that_may_differ(other)
        before, after = self.whole.parts_that_may_differ(other.whole)
        return Unrepaired(before).spelled_out(), Unrepaired(after).spelled_out()

    def only_reroutes(self, other: SwitchTarget) -> bool:
        """Whether `other` is known to have the same foundation, and to give any route the same meter."""
        return isinstance(other, Unrepaired) and self.whole.only_reroutes(other.whole)
