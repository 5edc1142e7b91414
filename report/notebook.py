"""A plan as a notebook shows it, and in the forms of pandas and networkx. `Plan`'s own methods lead here."""

import math
from collections import Counter
from collections.abc import Iterator
from html import escape
from typing import Any

import networkx

from ..allocation import InputError, MachineError, Plan
from ..allocation.errors import unknown
from ..allocation.model.records import link_label
from ..allocation.units import format_rate
from ..page.layout import layout

_ROWS = 5
# Beyond these, names and then the whole map are a blur, and the notebook's file grows large.
_MOST_NAMED, _MOST_DRAWN = 60, 300
# In the units of the layout. The bow is how far a second cable stands off from the first.
_MARGIN, _BOW = 60, 40
_USED, _IDLE = "#0072b2", "#999"


def plan_html(plan: Plan) -> str:
    """The plan in one line, its smallest paths, and a map of its links. No script, and nothing to fetch."""
    table = plan.table
    rows = [
        _row("td", path.src, path.dst, format_rate(path.allocation_bps), " > ".join(path.switches))
        for path in table.take(table.allocation_bps.argsort(kind="stable")[:_ROWS]).planned()
    ]
    caption = f"<caption>The {_ROWS} smallest paths</caption>" * (len(table) > _ROWS)
    paths = f"<table>{caption}{_row('th', 'from', 'to', 'allocation', 'switches')}{''.join(rows)}</table>"
    drawing = "".join(_map(plan)) if len(plan.network.switches) <= _MOST_DRAWN else ""
    return f"<div><p>{escape(repr(plan).strip('<>'))}</p>{paths if rows else ''}{drawing}</div>"


def plan_frame(plan: Plan, rows: str) -> Any:
    """A DataFrame with a row for each of the "paths" or "links", and the columns of their JSON."""
    if rows not in ("paths", "links"):
        raise InputError(unknown("kind of row", rows, ("paths", "links")))
    try:
        import pandas
    except ImportError:
        raise MachineError("a DataFrame needs pandas: pip install pandas") from None
    if rows == "links":
        return pandas.DataFrame([link.to_json() for link in plan.links])
    return pandas.DataFrame([plan.path_json(path) for path in plan.paths])


def plan_graph(plan: Plan) -> Any:
    """A networkx MultiDiGraph of switches and hosts, with an edge for each direction of a link that is up."""
    graph = networkx.MultiDiGraph()
    for switch in plan.network.switches:
        graph.add_node(switch.name, kind="switch", **({"pos": switch.position} if switch.position else {}))
    graph.add_nodes_from(plan.network.host_by_name, kind="host")
    for link in plan.links:
        if link.link not in plan.down:
            figures = {key: value for key, value in link.to_json().items() if key not in ("from", "to")}
            graph.add_edge(link.source, link.target, link.port, **figures)
    return graph


def _row(tag: str, *cells: str) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"


def _map(plan: Plan) -> Iterator[str]:
    from ..allocation.table.loads import outlet_loads

    network, wiring = plan.network, plan.table.wiring
    places = dict(zip(network.switch_by_name, layout(network), strict=True))
    low, high = ([extreme(axis) for axis in zip(*places.values(), strict=True)] for extreme in (min, max))
    box = [
        *(start - _MARGIN for start in low),
        *(b - a + 2 * _MARGIN for a, b in zip(low, high, strict=True)),
    ]
    yield f'<svg viewBox="{" ".join(f"{x:.0f}" for x in box)}" width="560" height="400" role="img">'
    shares = (outlet_loads(plan.table).allocated_bps / wiring.capacity_bps)[wiring.link_ports].max(axis=1)
    drawn = Counter[tuple[str, ...]]()
    for link, share in zip(network.links, shares.tolist(), strict=True):
        ends = tuple(sorted((link.a, link.b)))
        curve = _curve(places[ends[0]], places[ends[1]], drawn[ends])
        drawn[ends] += 1
        look = (
            f'"{_USED}" stroke-width="{1.5 + 10 * min(1, share):.1f}"'
            if share
            else f'"{_IDLE}" stroke-width="2" stroke-dasharray="8"'
        )
        title = escape(f"{link_label(link)}: {share:.0%} allocated")
        yield f'<path d="{curve}" fill="none" stroke={look}><title>{title}</title></path>'
    for name, (x, y) in places.items():
        yield f'<circle cx="{x:.0f}" cy="{y:.0f}" r="9" fill="currentColor"/>'
        if len(places) <= _MOST_NAMED:
            # Towards the middle, so that no name runs off the edge.
            shift, anchor = (12, "start") if 2 * x < low[0] + high[0] else (-12, "end")
            place = f'x="{x + shift:.0f}" y="{y - 10:.0f}" text-anchor="{anchor}"'
            yield f'<text {place} font-size="22" fill="currentColor">{escape(name)}</text>'
    yield "</svg><p>A wider link has more of its capacity allocated. A dashed one carries no path.</p>"


def _curve(a: tuple[float, float], b: tuple[float, float], nth: int) -> str:
    """The first link between two switches is straight, and further ones bow out to either side in turn."""
    (x1, y1), (x2, y2) = a, b
    out = 2 * _BOW * ((nth + 1) // 2) * (-1) ** nth / max(1, math.dist(a, b))
    x, y = (x1 + x2) / 2 + out * (y1 - y2), (y1 + y2) / 2 + out * (x2 - x1)
    return f"M{x1:.0f} {y1:.0f}Q{x:.0f} {y:.0f} {x2:.0f} {y2:.0f}"
