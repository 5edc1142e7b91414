"""Contracts, the rates under `paths.require`, against what a plan's meters let through."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .bounds.express import express_delays
from .bounds.waits import Queue
from .model import Contract, Link
from .model.records import contract_label, link_label
from .placement.single_failures import each_failure
from .table.path_table import PathTable
from .table.wiring import RANKS, Wiring
from .units import Rate, format_delay, format_rate

# The controller asks at every look at its status, and these follow from the network alone.
_KNOWN_DELAYS: WeakKeyDictionary[Wiring, dict[Contract, tuple[float | None, str]]] = WeakKeyDictionary()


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

    `worst` is known only where failures were looked at. `too_slow` says why an express lane misses its delay.
    """

    contract: Contract
    metered_bps: int
    worst: WorstFailure | None = None
    delay_bound_s: float | None = None
    too_slow: str = ""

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
        """Whether it has its rate and its delay, and if it is protected, `survives`."""
        return self.has_its_rate and not self.too_slow and (self.survives or not self.contract.protect)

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
        if contract.is_beside:
            found |= {"dscp": contract.dscp, "ports": [{s.protocol: s.port} for s in contract.traffic]}
        if contract.delay_s:
            found |= {"delay_s": float(contract.delay_s), "delay_bound_s": self.delay_bound_s}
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
        if self.has_its_rate and self.too_slow:
            return f"{contract_label(contract)} {self.too_slow}"
        if self.has_its_rate and not self.survives and self.worst and self.worst.link:
            metered_bps, when = self.worst.bps, f" if the link {link_label(self.worst.link)} fails"
        required, given = format_rate(contract.rate_bps), format_rate(metered_bps)
        if required == given and metered_bps < self.needed_bps:
            required, given = f"{float(contract.rate_bps):,.15g} bps", f"{metered_bps:,} bps"
        return f"{contract_label(contract)} requires {required}, and gets {given}{when}"


def contract_states(table: PathTable) -> list[ContractState]:
    """Every contract of the table's network, in the file's order. The table must hold their pairs' paths."""
    if not (contracts := table.network.paths.require):
        return []
    metered = (1000 * int(table.meter_kbps[rows].sum()) for rows in contract_rows(table))
    delays = _delays(table.wiring)
    return [
        ContractState(each, bps, None, *delays.get(each, (None, "")))
        for each, bps in zip(contracts, metered, strict=True)
    ]


def _delays(wiring: Wiring) -> dict[Contract, tuple[float | None, str]]:
    """For each express lane, its `delay_bound_s` and `too_slow`."""
    if (known := _KNOWN_DELAYS.get(wiring)) is not None:
        return known
    found = {}
    for contract, bound_s, parts in express_delays(wiring.network):
        target_s, why = float(contract.delay_s or 0), "has no bound"
        if parts:
            why = f"can take {format_delay(bound_s)}: {parts}. {parts.cure(Queue.EXPRESS)}"
        too_slow = f"requires a delay of {format_delay(target_s)}, and {why}" * (bound_s > target_s)
        found[contract] = bound_s if parts else None, too_slow
    return _KNOWN_DELAYS.setdefault(wiring, found)


def with_worst_failures(
    states: Sequence[ContractState],
    table: PathTable,
    algorithm: str = "gma",
    down: Collection[int] = (),
    *,
    every: bool = False,
) -> list[ContractState]:
    """The table's `contract_states`, with the worst failure of the protected ones, or of `every` one."""
    slots, links = _slots(table.wiring), table.network.links
    worst = {
        slot: WorstFailure(state.metered_bps)
        for slot, state in zip(slots, states, strict=True)
        if every or state.contract.protect
    }
    if not worst:
        return list(states)
    for link, part, moved in each_failure(table.of_pairs([slot // RANKS for slot in worst]), algorithm, down):
        after = _contract_meters_bps(moved.applied_to(part))
        for slot in _contract_meters_bps(part).keys() & worst.keys():
            if table.wiring.is_bridge[link]:
                worst[slot] = replace(worst[slot], cut_off_by=(*worst[slot].cut_off_by, links[link]))
            elif after.get(slot, 0) < worst[slot].bps:
                worst[slot] = WorstFailure(after.get(slot, 0), links[link], worst[slot].cut_off_by)
    return [replace(state, worst=worst.get(slot)) for slot, state in zip(slots, states, strict=True)]


def metered_bps(table: PathTable, pairs: Sequence[tuple[str, str]]) -> list[int]:
    """For each pair of hosts, the sum of its paths' meters. Lanes beside them do not count."""
    if not pairs:
        return []
    wanted = [table.wiring.pair_number(*pair) for pair in pairs]
    totals, own = dict.fromkeys(wanted, 0), table.of_pairs(wanted)
    for pair, rank, kbps in zip(own.pairs.tolist(), own.rank.tolist(), own.meter_kbps.tolist(), strict=True):
        totals[pair] += 1000 * kbps * (rank < table.network.paths.k)
    return [totals[pair] for pair in wanted]


def contract_rows(table: PathTable) -> list[list[int]]:
    """For each contract of the table's network, the rows whose meters count for it."""
    slots, found = _slots(table.wiring), defaultdict(list)
    rows = np.flatnonzero(np.isin(table.pairs, [slot // RANKS for slot in slots]))
    for row, slot in _counted_rows(table.take(rows)):
        found[slot].append(int(rows[row]))
    return [found[slot] for slot in slots]


def _slots(wiring: Wiring) -> list[int]:
    """For each contract, the slot of its lane, or else of its pair's first path."""
    of_lanes = {lane.contract: slot for slot, lane in wiring.lanes.items()}
    contracts = wiring.network.paths.require
    return [of_lanes.get(each, wiring.pair_number(each.src, each.dst) * RANKS) for each in contracts]


def _counted_rows(table: PathTable) -> Iterator[tuple[int, int]]:
    """Rows, each with the slot of the contract that it would count for. Only its own routes keep a delay."""
    lanes = table.wiring.lanes
    for row, (slot, express) in enumerate(zip(table.slots.tolist(), table.express.tolist(), strict=True)):
        if slot in lanes:
            yield from [(row, slot)] * (lanes[slot].express == express)
        elif (first := slot - slot % RANKS) not in lanes:
            yield row, first


def _contract_meters_bps(table: PathTable) -> dict[int, int]:
    totals, meters_kbps = defaultdict[int, int](int), table.meter_kbps.tolist()
    for row, slot in _counted_rows(table):
        totals[slot] += 1000 * meters_kbps[row]
    return totals
