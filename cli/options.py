"""Arguments and options that several commands share."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any, Literal

import click

from ..allocation import InputError, Network
from ..allocation.model.building.checks import capacity_fault
from ..allocation.model.graphs import Fill
from ..allocation.model.lookup import find_links
from ..devices.checks.bfd import Bfd
from ..domains import Domain
from ..topologies import ImportOptions, Loaded, read_network
from ..topologies.parsing.quantities import parse_rate, parse_seconds, parse_unit
from .printing.output import note

Command = Callable[..., Any]

_META_KEY = "gmanet.source"
_FILES_KEY = "gmanet.files"
_DOMAIN_KEY = "gmanet.domain"

paths_option = click.option(
    "--paths",
    type=click.IntRange(min=1),
    metavar="K",
    help="Guarantee K paths for each pair of hosts.  [default: as the network says, or 1]",
)
scale_option = click.option(
    "--scale", type=float, metavar="X", help="Multiply every capacity and policy entry by X."
)
down_option = click.option(
    "--down",
    multiple=True,
    metavar="A,B|NAME",
    help="Show what the controller installs while this link or switch is down. May be repeated.",
)


def links_down(network: Network, names: Iterable[str]) -> frozenset[int]:
    """The indices of the links that --down names."""
    try:
        return frozenset(index for name in names for index in find_links(network, name))
    except InputError as error:
        raise InputError(f"--down: {error}") from None


def source_argument(command: Command) -> Command:
    """Add NETWORK and the importers' options. The command gets `source` and `options`, for `read_network`."""

    @functools.wraps(command)
    def with_source(
        source: str,
        default_capacity: Fill | None,
        rate_unit: int | None,
        capacity_field: str | None,
        encoding: str | None,
        opposite_rows: Literal["directions", "links"] | None,
        distance_delays: bool,
        **others: Any,
    ) -> Any:
        options = ImportOptions(
            default_capacity, rate_unit, capacity_field, encoding, opposite_rows, distance_delays
        )
        click.get_current_context().meta[_META_KEY] = source, options
        return command(source=source, options=options, **others)

    # Click lists parameters last to first. The importers' options belong after the command's own.
    vars(with_source)["__click_params__"] = [
        *reversed(_import_options()),
        *getattr(command, "__click_params__", ()),
        click.Argument(["source"], metavar="NETWORK"),
    ]
    return with_source


def network_argument(command: Command) -> Command:
    """As `source_argument`, but the command gets `network`, a `Network`.

    `paths` and `scale` reach the command as they were given, or as None: applying them is its job.
    """

    @source_argument
    @functools.wraps(command)
    def with_network(source: str, options: ImportOptions, **others: Any) -> Any:
        loaded = _read_with_options(source)
        click.get_current_context().meta[_DOMAIN_KEY] = loaded.domain
        return command(network=loaded.network, **others)

    return with_network


def bfd_interval_option(default: str) -> Callable[[Command], Command]:
    """Add --bfd-interval. The command gets `bfd_interval_s`, which is None for its `default`."""

    def seconds(_: click.Context, __: click.Parameter, text: str | None) -> Fraction | None:
        if text is None:
            return None
        try:
            Bfd.every(interval_s := parse_seconds(text))
        except InputError as error:
            raise click.BadParameter(str(error)) from None
        return interval_s

    return click.option(
        "--bfd-interval",
        "bfd_interval_s",
        callback=seconds,
        metavar="TIME",
        help=f"A link is dead after three of these without a BFD frame. 0 is no BFD.  [default: {default}]",
    )


def domains_option(default: str) -> Callable[[Command], Command]:
    """Add --domains. The command gets `domains`: "each", a number, or None for its `default`."""

    def parts(_: click.Context, __: click.Parameter, text: str | None) -> int | str | None:
        if text is None or (text := text.strip().lower()) == "each":
            return text
        if not (text.isascii() and text.isdigit() and len(text) < 10 and int(text)):
            raise click.BadParameter(f"write 'each' or a number of domains from 1 up, not {text!r}")
        return int(text)

    return click.option(
        "--domains",
        callback=parts,
        metavar="each|N",
        help="Make each switch a domain, or cut the network into N connected ones.  "
        f"[default: as the switches' `domain` keys say, or {default}]",
    )


def network_source() -> str:
    """NETWORK, as it was typed."""
    source: str = click.get_current_context().meta[_META_KEY][0]
    return source


def import_options() -> ImportOptions:
    """The importers' options of the running command."""
    options: ImportOptions = click.get_current_context().meta[_META_KEY][1]
    return options


def files_read() -> list[Path]:
    """The files of the networks that the running command has loaded, their policy files included."""
    files: list[Path] = click.get_current_context().meta.setdefault(_FILES_KEY, [])
    return files


def as_in_its_file(network: Network) -> Network | Domain:
    """A network that was made from NETWORK, within the domain of that if it has one."""
    domain: Domain | None = click.get_current_context().meta[_DOMAIN_KEY]
    return replace(domain, network=network) if domain else network


def load_with_options(source: str) -> Network:
    """Load any network with the running command's options, and print its warnings."""
    return _read_with_options(source).network


def _read_with_options(source: str) -> Loaded:
    loaded = read_network(source, import_options())
    files_read().extend(loaded.files)
    for warning in loaded.warnings:
        note(f"warning: {warning}")
    return loaded


def _import_options() -> list[click.Option]:
    return [
        click.Option(
            ["--default-capacity"],
            type=_fill,
            metavar="RATE|gravity",
            help="For imported links without a speed.  [default: the lowest given, or gravity if none is]",
        ),
        click.Option(
            ["--rate-unit"], type=parse_unit, metavar="UNIT", help="The unit of bare numbers in files."
        ),
        click.Option(["--capacity-field"], metavar="NAME", help="The column or attribute with link speeds."),
        click.Option(["--encoding"], metavar="NAME", help="The code page of files that are not Unicode."),
        click.Option(
            ["--opposite-rows"],
            type=click.Choice(["directions", "links"]),
            help="What the rows a,b and b,a of a link list are.  [default: one link at the lower speed]",
        ),
        click.Option(
            ["--distance-delays"],
            is_flag=True,
            help="Give links without a delay that of their length on the map.",
        ),
    ]


def _fill(text: str) -> Fill:
    if text.strip().lower() == "gravity":
        return "gravity"
    if fault := capacity_fault(rate := parse_rate(text)):
        raise InputError(fault)
    return rate
