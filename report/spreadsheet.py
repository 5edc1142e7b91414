"""The allocations as CSV."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from ..allocation import Plan

if TYPE_CHECKING:
    from ..study.results import Compared

_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@])")
_WITHOUT_A_PATH = {"allocation_bps": 0, "meter_kbps": 0, "burst_kbit": 0}


def plan_csv(plan: Plan) -> str:
    """A row for each path, then one with an allocation of 0 for each pair that has no guarantee."""
    return "".join(csv_pieces(plan))


def csv_pieces(plan: Plan, progress: Callable[[int, int], None] = lambda done, total: None) -> Iterator[str]:
    """`plan_csv`, a few thousand rows at a time. `progress` gets the paths that are done, and all."""
    from ..allocation.table.text import TEXT_ROWS, by_route, lookup

    wiring = plan.table.wiring
    hosts, switches = lookup(list(map(_inert, wiring.host_names))), lookup(wiring.fabric.switch_names)

    def columns(rows: slice) -> dict[str, Iterable[object]]:
        part = plan.table.part(rows.start, rows.stop)
        return {
            "src": hosts(part.src),
            "dst": hosts(part.dst),
            "rank": part.rank.tolist(),
            "dscp": part.dscp.tolist(),
            "switches": map(_inert, by_route(part, switches(wiring.owner[part.exits]), " > ")),
            "allocation_bps": (repr(rate).removesuffix(".0") for rate in part.allocation_bps.tolist()),
            "meter_kbps": part.meter_kbps.tolist(),
            "burst_kbit": part.burst_kbit.tolist(),
        }

    header = list(columns(slice(0, 0)))
    yield _lines([header])
    for start in range(0, len(plan.paths), TEXT_ROWS):
        progress(start, len(plan.paths))
        yield _lines(zip(*columns(slice(start, start + TEXT_ROWS)).values(), strict=True))
    rest = [_WITHOUT_A_PATH.get(name, "") for name in header[2:]]
    for start in range(0, len(plan.unreachable), TEXT_ROWS):
        pairs = plan.unreachable[start : start + TEXT_ROWS]
        yield _lines((_inert(src), _inert(dst), *rest) for src, dst in pairs)


def comparison_csv(results: Iterable["Compared"]) -> str:
    """A row for each network and scheme. The ends of a confidence interval are empty with one seed."""
    from ..study.results import FIGURES

    ends = [figure.replace("_bps", f"_{end}_bps") for figure in FIGURES for end in ("low", "high")]
    rows: list[Sequence[object]] = [("network", "scheme", "seeds", *FIGURES, *ends)]
    for result in results:
        for scheme, own in result.schemes.items():
            intervals = (end for each in own.values() for end in each.interval or ("", ""))
            rows.append(
                (_inert(result.name), scheme, len(result.runs), *(e.mean for e in own.values()), *intervals)
            )
    return _lines(rows)


def table_csv(rows: Iterable[Mapping[str, object]]) -> str:
    """Rows that all have the same keys, under a header. None is an empty cell."""

    def cells() -> Iterator[Sequence[object]]:
        for number, row in enumerate(rows):
            if not number:
                yield list(row)
            yield [_inert(value) if isinstance(value, str) else value for value in row.values()]

    return _lines(cells())


def _lines(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()


def _inert(text: str) -> str:
    """`text` with an apostrophe wherever a spreadsheet could start a formula.

    That includes after a semicolon or a tab, where some locales and import settings begin a new cell.
    """
    could_be_one = "=" in text or "+" in text or "-" in text or "@" in text
    return _FORMULA.sub(r"\1'", text) if could_be_one else text
