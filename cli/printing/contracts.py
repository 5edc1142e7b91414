"""Broken contracts, on standard error."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from .listing import counted
from .output import note

if TYPE_CHECKING:
    from ...allocation.table.contracts import ContractState


def note_broken(contracts: Sequence[ContractState]) -> bool:
    """Name each contract that is broken, and return whether there is one."""
    broken = [state for state in contracts if not state.holds]
    for state in broken:
        note(f"broken contract: {state}")
    if broken:
        note(
            f"BROKEN: {len(broken):,} of {counted(len(contracts), 'contract')}. `gmanet explain` shows why, "
            "and `gmanet fit` looks for policies that keep them."
        )
    return bool(broken)
