"""For `bridge` and `host`: NETWORK may be their own part of the plan, in a file or at the controller."""

import json
import os
import re
from contextlib import AbstractContextManager, nullcontext
from typing import TypeVar

import click

from ..allocation import InputError
from ..allocation.errors import quoted
from ..allocation.model.names import tidy_name
from ..devices.bridge import SwitchPart
from ..devices.parts import KIND_KEY, HostPart, part_from_json, part_to_json
from ..topologies.saving import save_text
from .planning import check_outputs
from .printing.output import echo

_Part = TypeVar("_Part", SwitchPart, HostPart)
_KINDS = {SwitchPart: "switch", HostPart: "host"}
# It comes first, unless a tool has sorted the keys.
_MARK = re.compile(rf'"{KIND_KEY}"\s*:\s*"'.encode())
_SEARCHED_BYTES = 2**24

export_option = click.option(
    "--export",
    metavar="FILE",
    help="Only write this machine's part of the plan. It can stand for NETWORK, also in a light install.",
)


def read_part(source: str, kind: type[_Part], name: str, *, adjusted: bool) -> _Part | None:
    """The part of `name`, or None if `source` is a network. `adjusted` is for --paths and --scale."""
    at_controller = source.startswith(("http://", "https://"))
    if not (at_controller or _holds_a_part(source)):
        return None
    if adjusted:
        raise InputError("a part is planned already: give --paths and --scale where the network is read")
    part: SwitchPart | HostPart
    if at_controller:
        from ..controller.web.client import fetch_part

        with beside_the_controller():
            part = part_from_json(fetch_part(source, _KINDS[kind], name), source)
    else:
        part = part_from_json(_read_json(source), source)
    names = (part.name, *(part.addresses if isinstance(part, HostPart) else ()))
    if not isinstance(part, kind) or not (at_controller or tidy_name(name) in names):
        raise InputError(
            f"{source} is the part of the {_KINDS[type(part)]} {quoted(part.name)}, "
            f"not of the {_KINDS[kind]} {quoted(name)}"
        )
    return part


def export_part(part: SwitchPart | HostPart, file: str) -> None:
    """Write a part to a file, or for `-` to standard output."""
    text = json.dumps(part_to_json(part), indent=1, allow_nan=False)
    if file == "-":
        echo(text)
    else:
        check_outputs([file])
        save_text(file, f"{text}\n")


def beside_the_controller() -> AbstractContextManager[None]:
    """A lab's controller is beside its switches, where no packet of its hosts can go."""
    from ..harness.linux import LAB_VARIABLE, network_namespace_of

    return network_namespace_of(1) if LAB_VARIABLE in os.environ else nullcontext()


def _holds_a_part(source: str) -> bool:
    """A pipe cannot be read twice, and the networks' reader explains a file that cannot be opened."""
    if not (os.path.isfile(source) and os.access(source, os.R_OK)):
        return False
    with open(source, "rb") as file:
        return bool(_MARK.search(file.read(_SEARCHED_BYTES)))


def _read_json(source: str) -> object:
    try:
        with open(source, "rb") as file:
            return json.load(file)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: this part is damaged ({error}): export it again") from None
