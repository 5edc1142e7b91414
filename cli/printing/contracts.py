"""Contracts and failures, as text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ...allocation.judgement import Judgement
from ...report.failures import failure_tables
from .listing import counted, excerpt
from .output import note, print_table

if TYPE_CHECKING:
    from ...allocation.contract_states import ContractState
    from ...allocation.placement.single_failures import Failure


def note_broken(judgement: Judgement, *, failed: bool = False) -> bool:
    """Name each contract that is broken, and return whether there is one.

    One that lacks its rate only for now counts as broken if links have `failed`, and not in a mere drain.
    """
    broken = judgement.broken
    for state in judgement.suffering:
        note(f"broken contract: {state}" if failed else f"warning: during the drain, {state}")
    for state in broken:
        note(f"broken contract: {state}")
    if broken:
        note(
            f"BROKEN: {len(broken):,} of {counted(len(judgement.planned), 'contract')}. "
            "`gmanet explain` shows why, and `gmanet fit` looks for policies and routes that keep them."
        )
    return bool(broken or (failed and judgement.suffering))


def print_failures(
    failures: Sequence[Failure], contracts: Sequence[ContractState], *, everything: bool
) -> None:
    """Print each link's failure and each contract's worst case, the gravest first."""
    for title, first, headers, rows, alignment in failure_tables(failures, contracts):
        print_table(headers, excerpt(title, rows, first, everything), alignment)
