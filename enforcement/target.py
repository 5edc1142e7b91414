"""From a plan to what each switch should hold."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ..allocation import Plan
from ..allocation.model.building.assembly import check_deployable
from ..allocation.model.network import link_indices
from .pipeline import Layout
from .switch_target import Ingress as Ingress
from .switch_target import SwitchTarget as SwitchTarget

if TYPE_CHECKING:
    from ..allocation.table.path_table import PathTable


@dataclass(frozen=True)
class Target:
    """What all switches should hold, by datapath id. `stamp` is a hash of all that allocations depend on."""

    plan: Plan
    stamp: int
    switches: Mapping[int, SwitchTarget]
    moved: PathTable | None = field(default=None, compare=False, repr=False)
    """The paths that are on their backups, if any link is down."""


class Compiler:
    """Makes the targets of one plan. What a link's failure leaves alone is not worked out again."""

    def __init__(self, plan: Plan, layout: Layout) -> None:
        from .target_arrays import CompiledPlan  # It loads numpy.

        self.plan = plan
        check_deployable(plan.network)
        self._compiled = compiled = CompiledPlan(plan, layout)
        self._intact = compiled.make_intact()
        self._prepared = {frozenset[int](): Target(plan, compiled.stamp, self._intact)}

    @property
    def uses_kernels(self) -> bool:
        """Whether failures are worked out by the kernels, which is so quick that preparing gains little."""
        return self._compiled.uses_kernels

    def target(self, down: Collection[int] = (), spares: PathTable | None = None) -> Target:
        """The target while the links with these indices are down.

        `spares` are the backups that paths are on already. They stay on those that work.
        """
        down = link_indices(self.plan.network, down)
        if down in self._prepared and not (down and spares):
            return self._prepared[down]
        plan, switches, moved = self._compiled.during_failure(self._intact, down, spares)
        return Target(plan, self._compiled.stamp, switches, moved)

    def prepare_failover(self) -> None:
        """Work out the target for one more link's failure ahead of time. Only the moved paths are kept."""
        link = len(self._prepared) - 1
        if link < len(self.plan.network.links):
            self._prepared[frozenset({link})] = self.target({link})
