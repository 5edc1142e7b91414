"""A plan or a verification as one HTML page that needs no network."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files
from statistics import median_low
from typing import TYPE_CHECKING

from ..allocation import InputError, Network, Plan
from ..allocation.advice import bound_remarks, meter_remarks
from ..allocation.errors import some
from ..allocation.model.records import link_label
from ..allocation.units import format_rate
from ..page.document import document
from ..page.map_data import Data
from .failures import Table
from .page_data import Progress, plan_data, scenario_data

if TYPE_CHECKING:
    from ..harness.results import Verification

# Past these a browser no longer opens the page in reasonable time.
MAX_SWITCHES = 2500
MAX_PATHS = 250_000
MAX_MATRIX_ENTRIES = 4_000_000

_SCRIPTS = ("data.js", "heatmap.js", "inspector.js", "scenarios.js", "main.js")


def plan_page(
    plan: Plan,
    title: str = "",
    *,
    partial: bool = False,
    progress: Progress | None = None,
    tables: Sequence[Table] = (),
) -> str:
    """The page for a plan. `title` names the network; `partial` says that only some pairs were planned.

    `tables` are further ones to show, such as those of single failures.
    """
    check_size(plan.network, len(plan.paths))
    links = sum(link.over_allocated for link in plan.links)
    if plan.over_allocated:
        verdict, badge = "fail", "over-allocated"
        sentence = (
            f"{plan.algorithm.upper()} promises more than there is. Matrix entries exceeded: "
            f"{len(plan.over_allocated_pairs):,}. Links exceeded: {links:,}."
        )
    else:
        verdict, badge, which = "plan", "plan", "each of these paths" if partial else "every path"
        sentence = (
            f"No link and no matrix entry is over-allocated, even with {which} at its full rate."
            if plan.paths
            else "No pair of hosts has a guarantee."
        )
    notes = ["Only some pairs were planned, and the loads count those alone."] if partial else []
    if plan.down:
        notes.append(f"Down: {some([link_label(plan.network.links[index]) for index in sorted(plan.down)])}.")
    data = plan_data(plan, progress) | {"tables": tables}
    return _page(data, title, verdict, badge, sentence, _facts(plan), notes + _gaps(plan))


def verification_page(verification: Verification, title: str = "") -> str:
    """The page for a run of `verify`: that of its plan, and what each scenario measured."""
    plan, verdict = verification.plan, verification.verdict
    check_size(plan.network, len(plan.paths))
    data = {**plan_data(plan), "scenarios": [scenario_data(plan, s) for s in verification.scenarios]}
    facts = {**_facts(plan), "of the bandwidth metered": f"{verification.metered_share * 1000 // 1 / 10:g}%"}
    notes = _gaps(plan)
    if verification.scale != 1:
        notes.insert(0, f"All rates are as emulated: the network's own, times {verification.scale:g}.")
    if scales := ", ".join(f"{scale:g}" for scale in verification.further_scales):
        notes.append(f"Paths without a meter at this scale were tested at a larger one: {scales}.")
    sentence = verification.summary.removeprefix(f"{verdict}: ")
    return _page(data, title, verdict, verdict, sentence, facts, notes)


def check_size(network: Network, paths: int) -> None:
    """Refuse a page for this network with this many paths, if it would be too large to open."""
    entries = sum(len(ports) ** 2 for ports in network.interfaces.values())
    for what, count, most, way_out in (
        ("switches", len(network.switches), MAX_SWITCHES, "use --csv or --json"),
        ("matrix entries", entries, MAX_MATRIX_ENTRIES, "use --csv or --json"),
        ("paths", paths, MAX_PATHS, "choose fewer with --from or --to"),
    ):
        if count > most:
            raise InputError(f"a report holds at most {most:,} {what}, and this has {count:,}: {way_out}")


def _facts(plan: Plan) -> dict[str, str]:
    facts = {
        "switches": f"{len(plan.network.switches):,}",
        "links": f"{len(plan.network.links):,}",
        "paths": f"{len(plan.paths):,}",
    }
    if rates := [path.allocation_bps for path in plan.paths]:
        facts["smallest allocation"] = format_rate(min(rates))
        facts["median allocation"] = format_rate(median_low(rates))
        facts["of the busiest link allocated"] = (
            f"{max(k.allocated_bps / k.capacity_bps for k in plan.links):.0%}"
        )
    return facts


def _gaps(plan: Plan) -> list[str]:
    gaps = {
        "Paths too small for a meter (under 1 kbps), so best effort only": sum(
            not p.meter_kbps for p in plan.paths
        ),
        "Pairs of hosts with no path, and so no guarantee": len(plan.unreachable),
    }
    counted = (f"{what}: {count:,}." for what, count in gaps.items() if count)
    network = plan.network
    drained = [each.name for each in network.switches if each.drained]
    drained += [link_label(link) for link in network.links if link.drained]
    return [
        *([f"Drained: {some(drained)}."] if drained else []),
        *counted,
        *meter_remarks(plan),
        *bound_remarks(plan),
    ]


def _page(
    data: Data,
    title: str,
    verdict: str,
    badge: str,
    sentence: str,
    facts: Mapping[str, str],
    notes: list[str],
) -> str:
    return document(
        files(__package__) / "page",
        _SCRIPTS,
        title=escape(title.encode(errors="replace").decode() or "report"),
        verdict=verdict,
        badge=badge,
        sentence=escape(sentence),
        facts="".join(f"<li><b>{escape(value)}</b> {escape(name)}</li>" for name, value in facts.items()),
        notes=escape(" ".join(notes)),
        # Without a "<", no name can end the script element or open a comment in it.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
    )
