"""Single failures and contracts' worst cases as tables of text, for the terminal and for the page."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from ..allocation.model.records import contract_label, link_label
from ..allocation.units import format_rate

if TYPE_CHECKING:
    from ..allocation.contract_states import ContractState
    from ..allocation.placement.single_failures import Failure


class Table(NamedTuple):
    """The `rows` begin with those that are `first`. `alignment` has an l or an r for each column."""

    title: str
    first: str
    headers: tuple[str, ...]
    rows: list[tuple[str, ...]]
    alignment: str


def failure_tables(failures: Sequence[Failure], contracts: Sequence[ContractState]) -> list[Table]:
    """A table of each, unless it would be empty."""
    gravest = sorted(failures, key=lambda each: (-each.cut_off, each.smallest_bps or math.inf))
    weakest = sorted(contracts, key=lambda state: state.worst_bps / state.contract.rate_bps)
    of_links = ("link", "paths moved", "pairs cut off", "smallest allocation left")
    of_contracts = ("from", "to", "kind", "requires", "gets", "at worst", "when this fails")
    tables = (
        Table("If one link fails", "gravest", of_links, list(map(_failure_row, gravest)), "lrrr"),
        Table("Contracts", "weakest", of_contracts, list(map(_contract_row, weakest)), "lllrrrl"),
    )
    return [table for table in tables if table.rows]


def _failure_row(failure: Failure) -> tuple[str, ...]:
    left = "-" if failure.smallest_bps is None else format_rate(failure.smallest_bps)
    return link_label(failure.link), f"{failure.moved:,}", f"{failure.cut_off:,}", left


def _contract_row(state: ContractState) -> tuple[str, ...]:
    contract, worst, causes = state.contract, state.worst, []
    if worst and worst.cut_off_by:
        causes.append(f"{link_label(worst.cut_off_by[0])}, which has no way round it")
    if worst and worst.link:
        causes.append(link_label(worst.link) + f" leaves {format_rate(worst.bps)}" * bool(causes))
    kind = " ".join(
        ["protected"] * contract.protect
        + ["express"] * bool(contract.delay_s)
        + ["lane" if contract.dedicated else "GMA"]
    )
    rates = map(format_rate, (contract.rate_bps, state.metered_bps, state.worst_bps))
    return (
        contract.src,
        contract_label(contract).removeprefix(f"{contract.src} to "),
        kind,
        *rates,
        "; ".join(causes),
    )
