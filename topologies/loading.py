"""From what a user names as NETWORK to a network: a generator, a catalogue or a file in any format."""

import json
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from ..allocation import InputError, Network
from ..allocation.errors import WrongTypeError, unknown
from .catalogue import COLLECTIONS, find_in_catalogue
from .formats.gml import read_gml
from .formats.graphml import read_graphml
from .formats.link_list import read_link_list
from .formats.network_file import read_network_file
from .formats.node_link import read_node_link
from .generators import GENERATORS, generate
from .parsing.json_tree import parse_json
from .parsing.source import ImportOptions, ReadError, Reading, Source, log_warning, open_source
from .parsing.tree import Node
from .parsing.yaml_tree import parse_yaml


@dataclass(frozen=True, slots=True)
class Loaded:
    """A network, and where it came from.

    `files` has the SHA-256, in hex, of the bytes that were parsed: the named file first, then its policy
    files. It is empty for a network that is not from a file of the user's.
    """

    network: Network
    files: Mapping[Path, str]
    warnings: tuple[str, ...]


def load_network(source: str | os.PathLike[str], options: ImportOptions | None = None) -> Network:
    """The network in a file, or `ba:N,M[,SEED]`, `tight:N`, `zoo:NAME` or `sndlib:NAME`.

    Warnings go to the `gmanet` logger. Bad input raises `ReadError`, with every error at once.
    """
    loaded = read_network(source, options)
    for warning in loaded.warnings:
        log_warning(warning)
    return loaded.network


def read_network(source: str | os.PathLike[str], options: ImportOptions | None = None) -> Loaded:
    """As `load_network`, with the warnings and the files that were read."""
    if not isinstance(source, str | os.PathLike):
        raise WrongTypeError("the source", "a file's name, or text such as 'ba:16,2'", source)
    if not isinstance(options, ImportOptions | None):
        raise WrongTypeError("the options", "an ImportOptions", options)
    warnings: list[str] = []
    reading = Reading(options or ImportOptions(), warnings.append)
    try:
        network = _read(source, reading)
    except ReadError:
        raise
    except InputError as error:
        Source(reading, os.fspath(source)).fail(0, str(error))
    return Loaded(network, reading.files, tuple(warnings))


def check_network_file_name(name: str) -> None:
    """Refuse a name under which a network file would be taken for another format."""
    path = Path(name)
    if _READERS.get(path.suffix.lower(), _read_yaml) is not _read_yaml:
        raise InputError(
            f"cannot write {name}: a network is written as YAML, and would not load as a {path.suffix} "
            f"file. Name it {path.with_suffix('.yaml')}"
        )


def _read(source: str | os.PathLike[str], reading: Reading) -> Network:
    if isinstance(source, str) and (match := re.fullmatch(r"([A-Za-z]{2,10}):(.*)", source)):
        kind, rest = match[1].lower(), match[2]
        if kind in GENERATORS:
            return generate(kind, rest)
        if kind in COLLECTIONS:
            return _read_json(Source(reading, source, find_in_catalogue(kind, rest).read_text("utf-8")))
        if not os.path.exists(source):
            raise InputError(f"no such file, and {unknown('kind', kind, [*GENERATORS, *COLLECTIONS])}")
    file = open_source(Path(source), reading)
    if not file.text.strip():
        file.fail(0, "the file is empty")
    reader = _READERS.get(Path(source).suffix.lower()) or _guess_reader(file.text)
    return reader(file)


def _guess_reader(text: str) -> Callable[[Source], Network]:
    start = text.lstrip()[:10_000]
    if start.startswith("<"):
        return read_graphml
    if re.match(r'\{\s*"', start):
        return _read_json
    if re.search(r"(?im)^[ \t]*graph\s*\[", start):
        return read_gml
    if re.search(r"(?im)^[ {]*(version|switches|hosts|links|paths) *:", start):
        return _read_yaml
    return read_link_list if re.search("[,;\t|]", start) else _read_yaml


def _read_yaml(source: Source) -> Network:
    return _read_tree(source, parse_yaml(source))


def _read_json(source: Source) -> Network:
    try:
        root = parse_json(source)
    except json.JSONDecodeError as error:
        source.fail(error.lineno, f"not valid JSON: {error.msg} (column {error.colno})")
    return _read_tree(source, root)


def _read_tree(source: Source, root: Node) -> Network:
    keys = {key.lower() for key in root.value} if isinstance(root.value, dict) else set()
    if "nodes" in keys and not keys & {"switches", "version"}:
        return read_node_link(source, root)
    return read_network_file(source, root)


_READERS: dict[str, Callable[[Source], Network]] = {
    ".yaml": _read_yaml,
    ".yml": _read_yaml,
    ".json": _read_json,
    ".graphml": read_graphml,
    ".gml": read_gml,
    ".csv": read_link_list,
    ".tsv": read_link_list,
}
