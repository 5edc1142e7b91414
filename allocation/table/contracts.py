"""Contracts, the rates under `paths.require`, against what a plan's meters let through."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..model import Contract, Link
from ..model.records import link_label
from ..units import Rate, format_rate
from .failures import each_failure
from .path_table import PathTable
from .wiring import Array


@dataclass(frozen=True, slots=True)
class WorstFailure:
    """The least that a contract gets with one link down, `bps`, which is when that is `link`.

    The links `cut_off_by` are left out of it: without one of those, no links join the hosts.
    """

    bps: int
    link: Link | None = None
    cut_off_by: tuple[Link, ...] = ()


@dataclass(frozen=True, slots=True)
class ContractState:
    """A contract holds while its meters add up to its rate: those of all the pair's paths, or a lane's own.

    `worst` is known only where failures were looked at.
    """

    contract: Contract
    metered_bps: int
    worst: WorstFailure | None = None

    @property
    def needed_bps(self) -> Rate:
        """The contract's rate. A lane's is rounded down to whole kbit/s, as its meter is."""
        rate_bps = self.contract.rate_bps
        return rate_bps // 1000 * 1000 if self.contract.dedicated else rate_bps

    @property
    def has_its_rate(self) -> bool:
        """Whether the meters let it through as things stand."""
        return self.metered_bps >= self.needed_bps

    @property
    def holds(self) -> bool:
        """Whether it has its rate, and if it is protected, `survives`."""
        return self.has_its_rate and (self.survives or not self.contract.protect)

    @property
    def survives(self) -> bool:
        """False if some link's failure was found to leave too little, although there is a way round it."""
        return not (self.worst and self.worst.link) or self.worst.bps >= self.needed_bps

    @property
    def worst_bps(self) -> int:
        """The least that it gets after any failure that was looked at."""
        return self.metered_bps if not self.worst else 0 if self.worst.cut_off_by else self.worst.bps

    def to_json(self) -> dict[str, Any]:
        """The contract as every command's JSON has it."""
        contract, worst = self.contract, self.worst
        found = {
            "src": contract.src,
            "dst": contract.dst,
            "rate_bps": float(contract.rate_bps),
            "metered_bps": self.metered_bps,
            "holds": self.holds,
        }
        found |= {key: True for key in ("protect", "dedicated") if getattr(contract, key)}
        if worst:
            found |= {
                "worst_bps": self.worst_bps,
                "worst_connected_bps": worst.bps,
                "worst_link": worst.link and link_label(worst.link),
                "cut_off_by": list(map(link_label, worst.cut_off_by)),
            }
        return found

    def __str__(self) -> str:
        contract, metered_bps, when = self.contract, self.metered_bps, ""
        if self.has_its_rate and not self.survives and self.worst and self.worst.link:
            metered_bps, when = self.worst.bps, f" if the link {link_label(self.worst.link)} fails"
        required, given = format_rate(contract.rate_bps), format_rate(metered_bps)
        if required == given and metered_bps < self.needed_bps:
            required, given = f"{float(contract.rate_bps):,.15g} bps", f"{metered_bps:,} bps"
        return f"{contract.src} to {contract.dst} requires {required}, and gets {given}{when}"


def contract_states(table: PathTable) -> list[ContractState]:
    """Every contract of the table's network, in the file's order. The table must hold their pairs' paths."""
    contracts = table.network.paths.require
    if not contracts:
        return []
    pairs = _pairs(table, contracts)
    metered = _contract_meters_bps(table.of_pairs(pairs))
    return [ContractState(each, metered.get(pair, 0)) for each, pair in zip(contracts, pairs, strict=True)]


def with_worst_failures(
    states: Sequence[ContractState],
    table: PathTable,
    algorithm: str = "gma",
    down: Collection[int] = (),
    *,
    every: bool = False,
) -> list[ContractState]:
    """The table's `contract_states`, with the worst failure of the protected ones, or of `every` one."""
    pairs, links = _pairs(table, table.network.paths.require), table.network.links
    worst = {
        pair: WorstFailure(state.metered_bps)
        for pair, state in zip(pairs, states, strict=True)
        if every or state.contract.protect
    }
    if not worst:
        return list(states)
    for link, part, moved in each_failure(table.of_pairs(list(worst)), algorithm, down):
        after = _contract_meters_bps(moved.applied_to(part))
        for pair in np.unique(part.pairs).tolist():
            if table.wiring.is_bridge[link]:
                worst[pair] = replace(worst[pair], cut_off_by=(*worst[pair].cut_off_by, links[link]))
            elif after.get(pair, 0) < worst[pair].bps:
                worst[pair] = WorstFailure(after.get(pair, 0), links[link], worst[pair].cut_off_by)
    return [replace(state, worst=worst.get(pair)) for pair, state in zip(pairs, states, strict=True)]


def metered_bps(table: PathTable, pairs: Sequence[tuple[str, str]]) -> list[int]:
    """For each pair of hosts, the sum of its paths' meters."""
    if not pairs:
        return []
    wanted = [table.wiring.pair_number(*pair) for pair in pairs]
    totals = _sums_bps(table, np.isin(table.pairs, wanted))
    return [totals.get(pair, 0) for pair in wanted]


def _pairs(table: PathTable, contracts: Sequence[Contract]) -> list[int]:
    return [table.wiring.pair_number(contract.src, contract.dst) for contract in contracts]


def _contract_meters_bps(table: PathTable) -> dict[int, int]:
    lanes, pairs = table.wiring.lanes, table.pairs.tolist()
    counts = [not rank or pair not in lanes for pair, rank in zip(pairs, table.rank.tolist(), strict=True)]
    return _sums_bps(table, np.flatnonzero(counts))


def _sums_bps(table: PathTable, rows: Array) -> dict[int, int]:
    totals: dict[int, int] = {}
    for pair, kbps in zip(table.pairs_of(rows).tolist(), table.meter_kbps[rows].tolist(), strict=True):
        totals[pair] = totals.get(pair, 0) + 1000 * kbps
    return totals
