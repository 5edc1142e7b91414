"""One attempt to read an input: the files that it opened, and what it has to say about them."""

import hashlib
import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NoReturn

from ...allocation.errors import MAX_ERRORS_SHOWN, InputError, WrongTypeError, all_at_once, unknown
from ...allocation.model.building.checks import capacity_fault
from ...allocation.model.graphs import Fill
from ...allocation.units import check_positive
from ...domains.domain import Domain
from .encodings import decode
from .quantities import NoUnitError

MAX_FILE_BYTES = 64 * 2**20


@dataclass(frozen=True, slots=True)
class ImportOptions:
    """Answers to what a file may leave open.

    `default_capacity` is for links without a speed, `unit_bps` for numbers without a unit, and `encoding`
    for files that are not Unicode. `capacity_field` names the column or attribute that has the speeds.
    `opposite_rows` says whether the rows `a,b` and `b,a` are one link's `directions`, or two `links`.
    `distance_delays` gives links without a delay that of the distance between their switches' coordinates.
    """

    default_capacity: Fill | None = None
    unit_bps: int | None = None
    capacity_field: str | None = None
    encoding: str | None = None
    opposite_rows: Literal["directions", "links"] | None = None
    distance_delays: bool = False

    def __post_init__(self) -> None:
        if self.default_capacity not in (None, "gravity") and (
            fault := capacity_fault(self.default_capacity)
        ):
            raise InputError(f"default_capacity is {self.default_capacity!r}, but {fault}, or 'gravity'")
        if self.unit_bps is not None:
            check_positive("unit_bps", self.unit_bps)
        if self.opposite_rows not in (None, "directions", "links"):
            raise InputError(unknown("opposite_rows", str(self.opposite_rows), ("directions", "links")))
        for name in ("capacity_field", "encoding"):
            if not isinstance(getattr(self, name), str | None):
                raise WrongTypeError(name, "text", getattr(self, name))


class ReadError(InputError):
    """An input is not valid. `files` is as in `Loaded`, with "" for a file that could not be read."""

    def __init__(self, message: str, files: Mapping[Path, str] | None = None) -> None:
        super().__init__(message)
        self.files = dict(files or {})


def log_warning(message: str) -> None:
    """Where warnings go when nobody collects them."""
    logging.getLogger("gmanet").warning("warning: %s", message)


@dataclass
class Reading:
    """Collects errors, so that they can be reported all at once."""

    options: ImportOptions = field(default_factory=ImportOptions)
    warn: Callable[[str], None] = log_warning
    files: dict[Path, str] = field(default_factory=dict)
    errors: list[tuple[str, int, str]] = field(default_factory=list)
    lacking_units: set[str] = field(default_factory=set)
    domain: Domain | None = None
    _texts: dict[Path, str] = field(default_factory=dict)

    def open(self, path: Path) -> "Source":
        """Read and decode a file, once. Raises `InputError` with the cause alone, without the name."""
        if path not in self._texts:
            self.files[path] = ""
            data = _read(path)
            self.files[path] = hashlib.sha256(data).hexdigest()
            self._texts[path] = decode(data, self.options.encoding, Source(self, str(path)).warn)
        return Source(self, str(path), self._texts[path])

    def raise_errors(self) -> None:
        """Raise `ReadError` if there was any error."""
        if self.errors:
            raise self.failure()

    def failure(self) -> ReadError:
        """The errors so far, by file and line."""
        messages = [f"{where(name, line)}: {text}" for name, line, text in sorted(self.errors, key=_place)]
        return ReadError(all_at_once(messages), self.files)


@dataclass(frozen=True, slots=True)
class Source:
    """One file of a reading. Line 0 stands for the whole file."""

    reading: Reading
    name: str
    text: str = ""

    def error(self, line: int, message: str) -> None:
        """Note an error and go on, unless there are more than can be shown."""
        self.reading.errors.append((self.name, line, message))
        if len(self.reading.errors) > MAX_ERRORS_SHOWN:
            self.reading.raise_errors()

    def reject(self, line: int, subject: str, error: InputError) -> None:
        """Note an error about a value. Only a file's first missing unit is noted, as one option cures all."""
        message = f"{subject}: {error}" if subject else str(error)
        if isinstance(error, NoUnitError):
            if self.name in self.reading.lacking_units:
                return
            self.reading.lacking_units.add(self.name)
            message += ", or give the unit of all bare numbers with --rate-unit"
        self.error(line, message)

    def fail(self, line: int, message: str) -> NoReturn:
        """Stop at an error that leaves nothing more to read."""
        self.error(line, message)
        raise self.reading.failure() from None

    def warn(self, message: str, line: int = 0) -> None:
        """Tell the user about something that was assumed or left out."""
        self.reading.warn(f"{where(self.name, line)}: {message}")

    @contextmanager
    def at(self, line: int, subject: str = "") -> Iterator[None]:
        """Note an `InputError` from the block as an error on this line, and go on after the block."""
        try:
            yield
        except ReadError:
            raise
        except InputError as error:
            self.reject(line, subject, error)


def open_source(path: Path, reading: Reading) -> Source:
    """The file, or a `ReadError` that names it."""
    try:
        return reading.open(path)
    except InputError as error:
        Source(reading, str(path)).fail(0, str(error))


def where(name: str, line: int) -> str:
    """A place as editors and terminals know it."""
    name = name if name.isprintable() else repr(name)
    return f"{name}:{line}" if line else name


def _place(error: tuple[str, int, str]) -> tuple[str, int]:
    return error[:2]


def _read(path: Path) -> bytes:
    data = bytearray()
    try:
        with path.open("rb") as file:
            while len(data) <= MAX_FILE_BYTES and (block := file.read(2**16)):
                data += block
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the file: {getattr(error, 'strerror', error)}") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"the file is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
    return bytes(data)
