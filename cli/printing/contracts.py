"""Contracts and failures, as text."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ...allocation.judgement import Judgement
from ...allocation.model.records import link_label
from ...allocation.units import format_rate
from .listing import counted, excerpt
from .output import note, print_table

if TYPE_CHECKING:
    from ...allocation.table.contracts import ContractState
    from ...allocation.table.failures import Failure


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
            "`gmanet explain` shows why, and `gmanet fit` looks for policies that keep them."
        )
    return bool(broken or (failed and judgement.suffering))


def print_failures(
    failures: Sequence[Failure], contracts: Sequence[ContractState], *, everything: bool
) -> None:
    """Print each link's failure and each contract's worst case, the gravest first."""
    gravest = sorted(failures, key=lambda each: (-each.cut_off, each.smallest_bps or math.inf))
    rows = (
        (
            link_label(each.link),
            f"{each.moved:,}",
            f"{each.cut_off:,}",
            "-" if each.smallest_bps is None else format_rate(each.smallest_bps),
        )
        for each in excerpt("If one link fails", gravest, "gravest", everything)
    )
    print_table(("link", "paths moved", "pairs cut off", "smallest allocation left"), rows, "lrrr")
    if contracts:
        weakest = sorted(contracts, key=lambda state: state.worst_bps / state.contract.rate_bps)
        print_table(
            ("from", "to", "kind", "requires", "gets", "at worst", "when this fails"),
            map(_contract_row, excerpt("Contracts", weakest, "weakest", everything)),
            "lllrrrl",
        )


def _contract_row(state: ContractState) -> tuple[str, ...]:
    contract, worst, causes = state.contract, state.worst, []
    if worst and worst.cut_off_by:
        causes.append(f"{link_label(worst.cut_off_by[0])}, which has no way round it")
    if worst and worst.link:
        causes.append(link_label(worst.link) + f" leaves {format_rate(worst.bps)}" * bool(causes))
    kind = " ".join(["protected"] * contract.protect + ["lane" if contract.dedicated else "GMA"])
    rates = map(format_rate, (contract.rate_bps, state.metered_bps, state.worst_bps))
    return contract.src, contract.dst, kind, *rates, "; ".join(causes)
