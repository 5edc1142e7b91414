"""From what a user names as NETWORK to a network: a generator, a catalogue or a file in any format."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from ..allocation import InputError, Network
from ..allocation.errors import WrongTypeError, unknown
from ..allocation.model.distances import with_distance_delays
from ..domains import Domain
from .catalogue import COLLECTIONS, find_in_catalogue
from .generators import GENERATORS, generate
from .parsing.source import ImportOptions, ReadError, Reading, Source, log_warning, open_source
from .recognising import read_file, read_json


@dataclass(frozen=True, slots=True)
class Loaded:
    """A network, and where it came from.

    `files` has the SHA-256, in hex, of the bytes that were parsed: the named file first, then its policy
    files. It is empty for a network that is not from a file of the user's. A file with a `domain` section
    also gives that, with `network` as its own.
    """

    network: Network
    files: Mapping[Path, str]
    warnings: tuple[str, ...]
    domain: Domain | None = None


def load_network(source: str | os.PathLike[str], options: ImportOptions | None = None) -> Network:
    """The network in a file, or a generated one like `ba:16,2`, `zoo:NAME`, `sndlib:NAME` or `mn:linear,4`.

    The text `FILE.py:NAME` runs that Mininet script; a `Path` never does.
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
        if reading.options.distance_delays:
            network = with_distance_delays(network, Source(reading, os.fspath(source)).warn)
            reading.domain = reading.domain and replace(reading.domain, network=network)
    except ReadError:
        raise
    except InputError as error:
        Source(reading, os.fspath(source)).fail(0, str(error))
    except ImportError as error:
        if error.name != "select":
            raise
        Source(reading, os.fspath(source)).fail(
            0,
            "Mininet needs select.poll, which eventlet takes away, as under --framework ryu. "
            "Write a network file with `gmanet export`, and give that",
        )
    return Loaded(network, reading.files, tuple(warnings), reading.domain)


def _read(source: str | os.PathLike[str], reading: Reading) -> Network:
    if isinstance(source, str) and (match := re.fullmatch(r"(?is)(.+?\.py):(.*)", source)):
        from .formats.from_mininet.scripts import read_script

        return read_script(open_source(Path(match[1]), reading), match[2])
    if isinstance(source, str) and (match := re.fullmatch(r"([A-Za-z][A-Za-z-]{1,9}):(.*)", source)):
        kind, rest = match[1].lower(), match[2]
        if kind in GENERATORS:
            return generate(kind, rest)
        if kind in COLLECTIONS:
            return read_json(Source(reading, source, find_in_catalogue(kind, rest).read_text("utf-8")))
        if kind == "mn":
            from .formats.from_mininet.scripts import read_built_in

            return read_built_in(Source(reading, source), rest)
        if not os.path.exists(source):
            raise InputError(f"no such file, and {unknown('kind', kind, [*GENERATORS, *COLLECTIONS, 'mn'])}")
    file = open_source(Path(source), reading)
    if not file.text.strip():
        file.fail(0, "the file is empty")
    return read_file(file)
