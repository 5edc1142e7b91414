"""Which reader a file needs: by marks that only one format has, then by extension, then by its looks."""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from ..allocation import InputError, Network
from .formats.as_relationships import is_as_relationships, read_as_relationships
from .formats.gml import read_gml
from .formats.graphml import read_graphml
from .formats.link_list import read_link_list
from .formats.network_file import read_network_file
from .formats.node_link import read_node_link
from .formats.sndlib import is_sndlib, read_sndlib
from .parsing.json_tree import parse_json
from .parsing.source import Source
from .parsing.tree import Node
from .parsing.yaml_tree import parse_yaml

_Reader = Callable[[Source], Network]

_FORMATS_READ = (
    "its own YAML, GraphML, GML, node-link JSON, link lists and matrices (CSV), SNDlib, "
    "CAIDA's AS relationships, MiniEdit's .mn and Mininet scripts (FILE.py:NAME)"
)
# The formats that are not read, each with its extensions and how its text starts.
_OTHER_FORMATS = {
    "Graphviz DOT": (
        (".dot", ".gv"),
        r'(?is)(?:\s|//[^\n]*\n|#[^\n]*\n)*(strict\s+)?(di)?graph\s*("[^"]*"|\w+)?\s*\{',
    ),
    "BRITE": ((".brite",), r"\s*Topology: *\( *[0-9]+ Nodes"),
    "GEXF": ((".gexf",), r"(?s)\s*(<[?!][^>]*>\s*)*<gexf[\s>]"),
    "Pajek": ((".paj",), r"(?i)\s*(\*network[^\n]*\s*)?\*vertices\s"),
}


def read_file(source: Source) -> Network:
    """The network in a file of any format. A script is refused, since only `FILE.py:NAME` may run one."""
    suffix, start = Path(source.name).suffix.lower(), source.text[:10_000]
    if suffix == ".py":
        source.fail(
            0,
            f"a script is run only when you name its topology: write {source.name}:NAME, "
            f"or {source.name}:__main__ for the Mininet that it makes as a program",
        )
    for name, (suffixes, opening) in _OTHER_FORMATS.items():
        if suffix in suffixes or re.match(opening, start):
            _refuse_format(source, name)
    reader = _READERS.get(suffix)
    if reader is not _read_yaml:
        if is_sndlib(start):
            return read_sndlib(source)
        if is_as_relationships(source.text):
            return read_as_relationships(source)
    return (reader or _guess_reader(start.lstrip()))(source)


def check_network_file_name(name: str) -> None:
    """Refuse a name under which a network file would be taken for another format."""
    path = Path(name)
    suffix = path.suffix.lower()
    is_foreign = suffix == ".py" or any(suffix in suffixes for suffixes, _ in _OTHER_FORMATS.values())
    if is_foreign or _READERS.get(suffix, _read_yaml) is not _read_yaml:
        raise InputError(
            f"cannot write {name}: a network is written as YAML, and would not load as a {path.suffix} "
            f"file. Name it {path.with_suffix('.yaml')}"
        )


def read_json(source: Source) -> Network:
    """A network file, a node-link graph or MiniEdit's drawing, in JSON."""
    try:
        root = parse_json(source)
    except json.JSONDecodeError as error:
        source.fail(error.lineno, f"not valid JSON: {error.msg} (column {error.colno})")
    return _read_tree(source, root)


def _guess_reader(start: str) -> _Reader:
    if start.startswith("<"):
        return read_graphml
    if re.match(r'\{\s*"', start):
        return read_json
    if re.search(r"(?im)^[ \t]*graph\s*\[", start):
        return read_gml
    if re.search(r"(?im)^[ {]*(version|switches|hosts|links|paths|domain|topology) *:", start):
        return _read_yaml
    rows = re.sub(r"(?m)^\s*#.*", "", start).strip() or start
    is_table = re.search(r"(?m)[,;\t|]|^[^\s:]+ [^\s:]+ \{", rows) or (
        re.search(r"\S +\S", rows) and not re.search(r":\s", rows)
    )
    return read_link_list if is_table else _read_yaml


def _read_yaml(source: Source) -> Network:
    return _read_tree(source, parse_yaml(source))


def _read_tree(source: Source, root: Node) -> Network:
    keys = {key.lower() for key in root.value} if isinstance(root.value, dict) else set()
    if keys & {"application", "controllers"} and {"hosts", "switches"} <= keys and "paths" not in keys:
        from .formats.from_mininet.miniedit import read_miniedit

        return read_miniedit(source, root)
    if "topology" in keys and not keys & {"switches", "nodes"}:
        _refuse_format(source, "containerlab")
    if "nodes" in keys and not keys & {"switches", "version"}:
        return read_node_link(source, root)
    return read_network_file(source, root)


def _refuse_format(source: Source, name: str) -> NoReturn:
    source.fail(0, f"this is a {name} file, which gmanet does not read. It reads {_FORMATS_READ}")


_READERS: dict[str, _Reader] = {
    ".yaml": _read_yaml,
    ".yml": _read_yaml,
    ".json": read_json,
    ".mn": read_json,
    ".graphml": read_graphml,
    ".gml": read_gml,
    ".csv": read_link_list,
    ".tsv": read_link_list,
}
