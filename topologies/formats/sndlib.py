"""SNDlib's network files, native and XML: nodes, links with their capacities, and demands.

Most are planning problems, whose links have no capacity installed, only modules that could be bought.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ...allocation import InputError, Network
from ...allocation.errors import quoted
from ...allocation.units import Rate
from ..parsing.quantities import parse_number, parse_rate, parse_unit
from ..parsing.source import Source
from ..parsing.tree import MAX_VALUES, TOO_MANY
from ..parsing.xml_tree import parse_xml
from .any_graph import GraphEdge, GraphNode, import_graph

_SECTION = re.compile(r"([A-Z_]+) ?\(( ?\))?")
_ENDS = r"[^ ()]+ ?\( ?([^ ()]+) ([^ ()]+) ?\) ?"
_ROWS = {
    "META": (re.compile(r"(\w+) ?= ?(.*)"), "key = value"),
    "NODES": (re.compile(r"([^ ()]+)(?: ?\( ?([^ ()]+) ([^ ()]+) ?\))?"), "name ( longitude latitude )"),
    "LINKS": (
        re.compile(rf"{_ENDS}([^ ()]+)((?: [^ ()]+){{3}}) ?\(([^()]*)\)"),
        "name ( source target ) capacity cost cost cost ( modules )",
    ),
    "DEMANDS": (
        re.compile(rf"{_ENDS}(\S+) (\S+) [^ ()]+(?: ?\( ?\))?"),
        "name ( source target ) unit value length",
    ),
}


class _Link(NamedTuple):
    line: int
    source: str
    target: str
    installed: str
    modules: list[str]
    costs: list[str]


class _Demand(NamedTuple):
    line: int
    source: str
    target: str
    routing_unit: str
    value: str


@dataclass(slots=True)
class _Instance:
    unit: str = ""
    nodes: list[GraphNode] = field(default_factory=list)
    links: list[_Link] = field(default_factory=list)
    demands: list[_Demand] = field(default_factory=list)


def is_sndlib(text: str) -> bool:
    """Whether the text starts as one of SNDlib's two formats does."""
    start = text[:10_000]
    if start.lstrip().startswith("<"):
        return bool(re.search(r"<(\w+:)?network[\s>]", start) and re.search("sndlib|networkStructure", start))
    return bool(re.search(r"(?m)^\s*(\?SNDlib native format|NODES\s*\($)", start))


def read_sndlib(source: Source) -> Network:
    """Each link has its installed capacity; else the default capacity, if given; else its smallest module."""
    instance = _parse(source)
    unit = f" ({instance.unit})" if instance.unit else ""
    edges, unbuilt = [], 0
    for link in instance.links:
        with source.at(link.line, f"link {quoted(link.source)} - {quoted(link.target)}"):
            capacity = link.installed if link.installed and parse_number(link.installed) else ""
            if not capacity and source.reading.options.default_capacity is None:
                capacity = min(filter(parse_number, link.modules), key=parse_number, default="")
                unbuilt += bool(capacity)
            edges.append(GraphEdge(link.line, link.source, link.target, None, {f"capacity{unit}": capacity}))
    if unbuilt:
        source.warn(f"{unbuilt} of {len(edges)} links have no capacity installed: took their smallest module")
    has_costs = any(re.search("[1-9]", cost) for link in instance.links for cost in link.costs)
    return import_graph(source, instance.nodes, edges, about={"costs": "some"} if has_costs else None)


def sndlib_demands(source: Source) -> Iterator[tuple[int, str, str, Rate]]:
    """The line, source, target and bit/s of each demand. Its value counts routing units."""
    instance = _parse(source)
    unit_bps = parse_unit(instance.unit) if instance.unit else source.reading.options.unit_bps
    for line, src, dst, routing_unit, value in instance.demands:
        rate: Rate = 0
        with source.at(line):
            rate = parse_rate(value, unit=unit_bps) * parse_number(routing_unit or "1")
        yield line, src, dst, rate


def _parse(source: Source) -> _Instance:
    instance = _parse_xml(source) if source.text.lstrip().startswith("<") else _parse_native(source)
    if instance.unit:
        if not (match := re.fullmatch("([KMGT]?)BITS?PERSEC", instance.unit.upper())):
            source.fail(0, f"the unit {quoted(instance.unit)} is not a rate such as MBITPERSEC")
        instance.unit = f"{match[1]}bps"
    return instance


def _parse_native(source: Source) -> _Instance:
    instance = _Instance()
    section, opened, depth, values = "", 0, 0, 0
    for number, written in enumerate(source.text.split("\n"), 1):
        words = written.partition("#")[0].split()
        if (values := values + len(words)) > MAX_VALUES:
            source.fail(number, TOO_MANY)
        line = " ".join(words)
        if line.startswith("?") and not re.search(r"type: ?network", line):
            source.fail(number, "this SNDlib file is not of the type 'network'")
        if not line or line.startswith("?"):
            continue
        if not depth:
            if not (match := _SECTION.fullmatch(line)):
                source.fail(number, f"expected a section such as 'NODES (', not {quoted(line)}")
            section, opened, depth = match[1], number, 0 if match[2] else 1
        elif section not in _ROWS or line == ")":
            depth += line.count("(") - line.count(")")
        else:
            with source.at(number):
                _add_row(instance, section, number, line)
    if depth:
        source.fail(opened, f"the section {quoted(section)} is never closed")
    return instance


def _add_row(instance: _Instance, section: str, number: int, line: str) -> None:
    pattern, shape = _ROWS[section]
    if not (row := pattern.fullmatch(line)):
        raise InputError(f"expected '{shape}', not {quoted(line)}")
    if section == "NODES":
        instance.nodes.append(GraphNode(number, row[1], {"lon": row[2] or "", "lat": row[3] or ""}))
    elif section == "LINKS":
        modules = row[5].split()
        instance.links.append(
            _Link(number, row[1], row[2], row[3], modules[::2], row[4].split() + modules[1::2])
        )
    elif section == "DEMANDS":
        instance.demands.append(_Demand(number, row[1], row[2], row[3], row[4]))
    elif row[1].lower() == "unit":
        instance.unit = row[2]


def _parse_xml(source: Source) -> _Instance:
    root = parse_xml(source)
    instance = _Instance(root.text_at("meta", "unit"))
    for node in root.all("networkStructure", "nodes", "node"):
        place = {"lon": node.text_at("coordinates", "x"), "lat": node.text_at("coordinates", "y")}
        instance.nodes.append(GraphNode(node.line, node.attributes.get("id", ""), place))
    for link in root.all("networkStructure", "links", "link"):
        modules = [module.text_at("capacity") for module in link.all("additionalModules", "addModule")]
        installed = link.text_at("preInstalledModule", "capacity")
        costs = ["".join(part.text) for part in link.descendants() if part.tag.lower().endswith("cost")]
        instance.links.append(
            _Link(link.line, link.text_at("source"), link.text_at("target"), installed, modules, costs)
        )
    for demand in root.all("demands", "demand"):
        texts = map(demand.text_at, ("source", "target", "routingUnit", "demandValue"))
        instance.demands.append(_Demand(demand.line, *texts))
    return instance
