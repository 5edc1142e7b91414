"""The difference between two plans, as text."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ...allocation import Plan
from ...allocation.diff import DelayChange, PairChange, PlanDiff, delay_changes, diff_plans, moved_lanes
from ...allocation.errors import some
from ...allocation.judgement import Judgement
from ...allocation.model.records import contract_label
from ...allocation.units import format_rate
from ...devices.bridge import bridges_to_apply
from .listing import counted, excerpt
from .output import echo, print_table
from .plan_tables import delay_text

if TYPE_CHECKING:
    from ...allocation.contract_states import ContractState


@dataclass(frozen=True)
class Edit:
    """Two plans, each with its contracts judged for every failure."""

    old: Plan
    new: Plan
    old_contracts: Judgement
    new_contracts: Judgement

    @cached_property
    def contracts(self) -> list[tuple[ContractState | None, ContractState | None]]:
        """Those that differ in what they require, get, or get at worst: before and after."""
        old, new = (
            {contract_label(state.contract): state for state in side.now}
            for side in (self.old_contracts, self.new_contracts)
        )
        both = ((old.get(pair), new.get(pair)) for pair in new | old)
        return [(before, after) for before, after in both if _rates(before) != _rates(after)]

    @property
    def bridges(self) -> list[str] | None:
        """The switches that need `bridge --apply`. A plan of a few pairs does not show that."""
        return None if self.new.partial else bridges_to_apply(self.old, self.new)

    @property
    def code_points(self) -> tuple[list[int], list[int]]:
        """Those that queues sort by in one network, and that switches let pass in the other: new, and old."""
        old, new = self.old.network.paths, self.new.network.paths
        added, removed = (
            sorted(set(one.dscps_in_use) - {*other.dscp, *other.dscps_in_use})
            for one, other in ((new, old), (old, new))
        )
        return added, removed

    def to_json(self) -> dict[str, Any]:
        """What `gmanet plan --diff --json` prints under `diff`."""
        return diff_plans(self.old, self.new).to_json() | {
            "delay_bounds": [
                {key: None if value == math.inf else value for key, value in change._asdict().items()}
                for change in delay_changes(self.old, self.new)
            ],
            "contracts": [
                {"old": old and old.to_json(), "new": new and new.to_json()} for old, new in self.contracts
            ],
            "moved_lanes": [
                {"src": lane.src, "dst": lane.dst} for lane in moved_lanes(self.old.network, self.new.network)
            ],
            "needs_bridge": self.bridges,
            "code_points": dict(zip(("added", "removed"), self.code_points, strict=True)),
        }


def print_edit(edit: Edit, *, everything: bool) -> None:
    """Print all that differs, and then what the operator has to do about it."""
    diff = diff_plans(edit.old, edit.new)
    _print_diff(diff, everything)
    if delays := delay_changes(edit.old, edit.new):
        shown = excerpt("Changed delay bounds", delays, "that rise most", everything)
        print_table(("from", "to", "old", "new"), map(_delay_row, shown), "llrr")
    if edit.contracts:
        rows = (
            _contract_row(*both) for both in excerpt("Changed contracts", edit.contracts, "first", everything)
        )
        print_table(("contract", "requires", "gets", "after the worst failure"), rows, "lrrr")
    for change in (change for change in diff.settings if change.key == "dpid"):
        echo(
            f"\nWARNING: {change.host} gets another dpid. A reload empties the switch with dpid "
            f"{change.removed[0]}, and its hosts are cut off until one with dpid {change.added[0]} connects."
        )
    if moved := list(map(contract_label, moved_lanes(edit.old.network, edit.new.network))):
        echo(
            f"\nWARNING: these lanes move, and are best effort until the reload is over: {some(moved)}. "
            "`via` and `backup` pin a lane, and `gmanet export` writes them."
        )
    if bridges := edit.bridges:
        echo(f"\nRun `gmanet bridge --apply` for: {', '.join(bridges) if everything else some(bridges)}.")
    elif bridges is not None:
        echo("\nNo switch needs `gmanet bridge --apply`.")
    for codes, order in zip(edit.code_points, ("after", "before"), strict=True):
        if codes:
            echo(
                f"Run it {order} the reload, for DSCP {', '.join(map(str, codes))}: a queue that sorts by a "
                "code point which the switches do not clear lets any host in."
            )
    if all(edit.code_points):
        echo("So make this edit in two steps: first remove, then add.")


def _rates(state: ContractState | None) -> tuple[str, ...]:
    if not state:
        return "-", "-", "-"
    contract = state.contract
    terms = [format_rate(contract.rate_bps), *["protected"] * contract.protect]
    terms += [f"within {delay_text(float(contract.delay_s))}"] if contract.delay_s else []
    return " ".join(terms), format_rate(state.metered_bps), format_rate(state.worst_bps)


def _contract_row(old: ContractState | None, new: ContractState | None) -> tuple[str, ...]:
    contract = next(state.contract for state in (new, old) if state)
    cells = (a if a == b else f"{a} > {b}" for a, b in zip(_rates(old), _rates(new), strict=True))
    return contract_label(contract), *cells


def _delay_row(change: DelayChange) -> tuple[str, ...]:
    which = f" (path {change.rank + 1})" * bool(change.rank)
    return change.src, change.dst + which, delay_text(change.old_s), delay_text(change.new_s)


def _print_diff(diff: PlanDiff, everything: bool) -> None:
    """Who loses, who gains, whose paths change at the same bandwidth, and the changed settings."""
    losers, gainers, others = (
        diff.of_kind("removed", "loses"),
        diff.of_kind("gains", "added"),
        diff.of_kind("changed"),
    )
    echo(
        f"Pairs of hosts: {len(losers):,} lose, {len(gainers):,} gain, {len(others):,} change at the same "
        f"bandwidth, {diff.unchanged:,} stay as they are."
    )
    for title, changes, which in (
        ("Losses", losers, "greatest"),
        ("Gains", gainers[::-1], "greatest"),
        ("Other changes", others, "first"),
    ):
        if changes:
            rows = map(_change_row, excerpt(title, changes, which, everything))
            print_table(("from", "to", "old", "new", "change", "note"), rows, "llrrrl")
    if diff.settings:
        settings = [
            (change.key, change.host or "", ", ".join(change.removed) or "-", ", ".join(change.added) or "-")
            for change in excerpt("Changed settings", diff.settings, "first", everything)
        ]
        print_table(("key", "of", "removed", "added"), settings, "llll")


def _change_row(change: PairChange) -> tuple[str, ...]:
    both = change.old and change.new
    notes = {
        "loses its guarantee": not change.new,
        "new guarantee": not change.old,
        "rerouted": change.rerouted,
        "lane": any(path.dedicated for path in change.new),
        f"{len(change.old)} to {counted(len(change.new), 'path')}": both
        and len(change.old) != len(change.new),
        "too small for a meter": change.loses_a_meter,
    }
    note = ", ".join(text for text, applies in notes.items() if applies)
    return (
        change.src,
        change.dst,
        format_rate(change.old_bps) if change.old else "-",
        format_rate(change.new_bps) if change.new else "-",
        f"{change.new_bps / change.old_bps - 1:+,.1%}" if change.kind in ("gains", "loses") else "",
        note or ("other meter, burst or DSCP" if change.kind == "changed" else ""),
    )
