"""`/part`: one switch's or host's part of the plan, for `gmanet bridge` and `gmanet host`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from ...allocation import InputError, Plan
from ...devices.bridge import SwitchPart
from ...devices.parts import HostPart, find_sender, part_to_json
from ..openflow import framework


def part_page(plan: Plan, asked: Mapping[str, str]) -> dict[str, Any]:
    """`plan` is the file's, with every link up. The first page works out its buffers, and needs no lock."""
    try:
        return framework.compute(partial(_part, plan, asked))
    except InputError as error:
        return {"error": str(error)}


def _part(plan: Plan, asked: Mapping[str, str]) -> dict[str, Any]:
    if "host" in asked:
        return part_to_json(HostPart.of(plan, find_sender(plan.network, asked["host"])))
    return part_to_json(SwitchPart.of(plan, asked.get("switch", "")))
