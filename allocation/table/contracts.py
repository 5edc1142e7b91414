"""Contracts, the rates under `paths.require`, against what a plan's meters let through."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model import Contract
from ..units import format_rate
from .path_table import PathTable


@dataclass(frozen=True, slots=True)
class ContractState:
    """A contract holds while the meters of its pair's paths add up to its rate."""

    contract: Contract
    metered_bps: int

    @property
    def holds(self) -> bool:
        """Whether the pair gets its rate."""
        return self.metered_bps >= self.contract.rate_bps

    def to_json(self) -> dict[str, Any]:
        """The contract as every command's JSON has it."""
        contract = self.contract
        return {
            "src": contract.src,
            "dst": contract.dst,
            "rate_bps": float(contract.rate_bps),
            "metered_bps": self.metered_bps,
            "holds": self.holds,
        }

    def __str__(self) -> str:
        contract = self.contract
        required, given = format_rate(contract.rate_bps), format_rate(self.metered_bps)
        if required == given and not self.holds:
            required, given = f"{float(contract.rate_bps):,.15g} bps", f"{self.metered_bps:,} bps"
        return f"{contract.src} to {contract.dst} requires {required}, and gets {given}"


def contract_states(table: PathTable) -> list[ContractState]:
    """Every contract of the table's network, in the file's order. The table must hold their pairs' paths."""
    contracts = table.network.paths.require
    metered = metered_bps(table, [(contract.src, contract.dst) for contract in contracts])
    return list(map(ContractState, contracts, metered))


def metered_bps(table: PathTable, pairs: Sequence[tuple[str, str]]) -> list[int]:
    """For each pair of hosts, the sum of its paths' meters."""
    if not pairs:
        return []
    index, hosts, known = table.wiring.host_index, len(table.network.hosts), table.pairs
    wanted = [index[src] * hosts + index[dst] for src, dst in pairs]
    totals, rows = dict.fromkeys(wanted, 0), np.isin(known, wanted)
    for pair, kbps in zip(known[rows].tolist(), table.meter_kbps[rows].tolist(), strict=True):
        totals[pair] += 1000 * kbps
    return [totals[pair] for pair in wanted]
