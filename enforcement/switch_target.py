"""What one switch should hold."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType

from ..allocation import PlannedPath
from ..allocation.paths import Route
from .rules import Flow, FlowKey, Group


@dataclass(slots=True)
class Ingress:
    """A flow that begins a route: a guaranteed path's, or with a `meter_kbps` of 0 best effort.

    Two are equal when they put the same rules on the switch. The route is row `row` of `planned()`, which is
    slow and seldom needed. A long route relies on `relays`, each of which comes with its switch.
    """

    flow: Flow
    meter_kbps: int
    burst_kbit: int
    planned: Callable[[], Sequence[PlannedPath]] = field(compare=False, repr=False)
    row: int = field(compare=False, repr=False)
    relays: Sequence[tuple[str, Flow]] = field(default=(), compare=False, repr=False)

    @property
    def hops(self) -> Route:
        """Where the flow sends packets."""
        return self.planned()[self.row].hops

    @property
    def path(self) -> PlannedPath | None:
        """The guaranteed path, unless this is best effort."""
        return self.planned()[self.row] if self.meter_kbps else None


class SwitchTarget:
    """The flows that routes rely on, and those that begin a route. This class holds them as objects.

    `groups`, by id, are those that the flows use. They are few, and only a whole target has them.
    """

    groups: Mapping[int, Group] = MappingProxyType({})

    def __init__(
        self,
        name: str,
        foundation: Mapping[FlowKey, Flow] | None = None,
        ingress: Mapping[FlowKey, Ingress] | None = None,
    ) -> None:
        self.name, self._foundation, self._ingress = name, foundation or {}, ingress or {}

    @property
    def foundation(self) -> Mapping[FlowKey, Flow]:
        """The flows that routes rely on."""
        return self._foundation

    @property
    def ingress(self) -> Mapping[FlowKey, Ingress]:
        """The flows that begin a route."""
        return self._ingress

    @property
    def has_foundation(self) -> bool:
        """Whether `foundation` has any flow."""
        return bool(self._foundation)

    def spelled_out(self) -> SwitchTarget:
        """The same target with all its flows at hand, where a subclass makes them on demand."""
        return SwitchTarget(self.name, self.foundation, self.ingress)

    def parts_that_may_differ(self, other: SwitchTarget) -> tuple[SwitchTarget, SwitchTarget]:
        """A part of this target and one of `other`, outside which both have the same flows and routes."""
        return self.spelled_out(), other.spelled_out()

    def only_reroutes(self, other: SwitchTarget) -> bool:
        """Whether `other` is known to have the same foundation, and to give any route the same meter."""
        return False

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, SwitchTarget):
            return NotImplemented
        return (self.name, self.foundation, self.ingress) == (other.name, other.foundation, other.ingress)

    def __repr__(self) -> str:
        return f"SwitchTarget({self.name!r}, {self.foundation!r}, {self.ingress!r})"
