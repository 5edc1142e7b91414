"""The difference between two plans, as text."""

from ...allocation.diff import PairChange, PlanDiff
from ...allocation.units import format_rate
from .listing import counted, excerpt
from .output import echo, print_table


def print_diff(diff: PlanDiff, *, everything: bool) -> None:
    """Print who loses, who gains, whose paths change at the same bandwidth, and the changed settings."""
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
        print_table(("key", "host", "removed", "added"), settings, "llll")


def _change_row(change: PairChange) -> tuple[str, ...]:
    both = change.old and change.new
    notes = {
        "loses its guarantee": not change.new,
        "new guarantee": not change.old,
        "rerouted": change.rerouted,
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
