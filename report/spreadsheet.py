"""The allocations as CSV."""

import csv
import io
import re

from ..allocation import Plan

_HEADER = ("src", "dst", "rank", "dscp", "switches", "allocation_bps", "meter_kbps", "burst_kbit")
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@])")


def plan_csv(plan: Plan) -> str:
    """A row for each path, then one with an allocation of 0 for each pair that has no guarantee."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(_HEADER)
    for path in plan.paths:
        route = _inert(" > ".join(path.switches))
        rates = repr(path.allocation_bps).removesuffix(".0"), path.meter_kbps, path.burst_kbit
        writer.writerow((_inert(path.src), _inert(path.dst), path.rank, path.dscp, route, *rates))
    writer.writerows((_inert(src), _inert(dst), "", "", "", 0, 0, 0) for src, dst in plan.unreachable)
    return text.getvalue()


def _inert(text: str) -> str:
    """`text` with an apostrophe wherever a spreadsheet could start a formula.

    That includes after a semicolon or a tab, where some locales and import settings begin a new cell.
    """
    return _FORMULA.sub(r"\1'", text)
