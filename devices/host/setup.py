"""A pacer and its marking on this machine: as a script, or by changing what differs. And their removal.

All rules are in two tables of their own, `inet` and `netdev`, both named after the device.
"""

import json
import os
import re
import shutil
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from ...allocation import InputError, MachineError
from ...allocation.errors import quoted, unknown
from ...allocation.units import format_rate
from ..nftables import FAMILIES, Table, deletion, identity, read_tables, replacement, table_name
from ..programs import run, search_path
from ..queues import BEST_EFFORT_HANDLE, rate_differs
from . import pacer_classes
from .pacer import Pacer
from .rules import Marking, marking_table, sorting_table

_PACKAGE_OF = {"nft": "nftables", "tc": "iproute2", "ip": "iproute2"}


def check_device_name(device: str) -> None:
    """Raise `InputError` unless the name can stand in rules and scripts as it is."""
    if not re.fullmatch(r"\w[\w.-]{0,14}", device, re.ASCII):
        raise InputError(f"{quoted(device)} is no name for a device: use up to 15 letters, digits and _ . -")


def device_with(addresses: Iterable[str]) -> str | None:
    """The device of this machine that has one of these addresses."""
    if not shutil.which("ip", path=search_path()):
        return None
    owners = {each.get("local"): name for name, device in _devices().items() for each in device["addr_info"]}
    return next((owners[address] for address in addresses if owners.get(address, "lo") != "lo"), None)


def setup_script(pacer: Pacer, marking: Marking | None) -> str:
    """A shell script for a device with no queues, or with gmanet's. It stops at any others."""
    classes = [line for paced in pacer.classes for line in pacer_classes.class_commands(pacer, paced)]
    return _script(
        f"if ! tc qdisc show dev {pacer.device} | grep -q 'pfifo_head_drop {BEST_EFFORT_HANDLE}'; then",
        *(f"    tc {line}" for line in pacer_classes.link_commands(pacer)),
        "fi",
        *(f"tc {line}" for line in classes),
        "nft -f - <<'END'",
        *(replacement(pacer.device, table) for table in _tables(pacer, marking)),
        "END",
    )


def removal_script(device: str) -> str:
    """A shell script that does what `remove_pacer` does."""
    return _script(
        "nft -f - <<'END'",
        *(deletion(family, device) for family in FAMILIES),
        "END",
        f"ip link show dev {device} >/dev/null 2>&1 || exit 0",
        f"if tc class show dev {device} | grep -q 'htb {pacer_classes.OWN_LINK_CLASS} '; then",
        f"    tc qdisc del dev {device} root",
        f"elif tc qdisc show dev {device} | grep -q 'pfifo_head_drop {BEST_EFFORT_HANDLE}'; then",
        rf"    tc qdisc show dev {device} | sed -n 's/^qdisc tbf \([0-9a-f]*\): parent 1:\1 .*/\1/p' |",
        f'        while read -r minor; do tc class del dev {device} classid "1:$minor"; done',
        "fi",
    )


def apply_pacer(pacer: Pacer, marking: Marking | None = None) -> list[str]:
    """Change what differs, and return a line for each change. What can be refused is refused first."""
    device = pacer.device
    _check_machine()
    _check_device(device)
    found, present = pacer_classes.read_queues(device), read_tables(device)
    tables = [table for table in _tables(pacer, marking) if present.get(table.family) != identity(table)]
    rules = "\n".join(replacement(device, table) for table in tables)
    if rules:
        try:
            run("nft", "--check", "-f", "-", text=rules)
        except MachineError as error:
            raise MachineError(f"{error}\nThe rules need Linux 5.16 and nftables 1.0.1, or later") from None
    link, outdated = (
        pacer_classes.link_updates(pacer, found),
        list(pacer_classes.outdated_classes(pacer, found)),
    )
    stale = pacer_classes.stale_minors(pacer, found)
    # Classes come before the rules that lead to them, and go after.
    try:
        _tc([*link, *(line for paced in outdated for line in pacer_classes.updates(pacer, paced, found))])
        if rules:
            run("nft", "-f", "-", text=rules)
    except (MachineError, KeyboardInterrupt):
        with suppress(MachineError):
            _take_back(device, found)
        raise
    _tc([pacer_classes.removal_command(device, minor) for minor in stale])
    changes = [f"shaped to {format_rate(pacer.capacity_bps)}"] if link else []
    changes += (f"{paced.name} paced to {format_rate(paced.rate_bps)}" for paced in outdated)
    changes += [f"unused classes removed: {len(stale)}"] if stale else []
    changes += ["rules written"] if rules else []
    return [f"{device}: {change}" for change in changes]


def remove_pacer(device: str) -> list[str]:
    """Take away all that `apply_pacer` made, and nothing else. Returns a line for each change."""
    _check_machine()
    changes = []
    if present := read_tables(device):
        run("nft", "-f", "-", text="\n".join(deletion(family, device) for family in present))
        changes.append("rules removed")
        if device not in _devices():  # Its queues went with it.
            return [f"{device}: rules removed"]
    _check_device(device)
    with suppress(InputError):  # Somebody else's queues have taken the place of ours.
        found = pacer_classes.read_queues(device)
        classes = [pacer_classes.removal_command(device, minor) for minor in found.ceilings_bps]
        if lines := [f"qdisc del dev {device} root"] if found.own_link else classes:
            _tc(lines)
            changes.append("queues removed")
    return [f"{device}: {change}" for change in changes]


def is_in_place(pacer: Pacer) -> bool:
    """Whether `apply_pacer` without marking would change nothing."""
    found = pacer_classes.read_queues(pacer.device)
    if any(pacer_classes.outdated_classes(pacer, found)) or pacer_classes.stale_minors(pacer, found):
        return False
    table = sorting_table(pacer)
    return read_tables(pacer.device).get(table.family) == identity(table)


def has_pacer(device: str) -> bool:
    """Whether `apply_pacer` has been at work on this device."""
    _check_machine()
    _check_device(device)
    return bool(read_tables(device))


def vanished_devices() -> list[str]:
    """The devices that were removed or renamed, and have left a host's marking behind."""
    _check_machine()
    marked = re.findall(f"^{table_name('inet', '(.+)')}$", run("nft", "list", "tables"), re.MULTILINE)
    return sorted(set(marked) - _devices().keys())


def other_link_rate(pacer: Pacer) -> float | None:
    """The rate of a link that was shaped before the pacer came, if that is not the pacer's capacity."""
    found = pacer_classes.read_queues(pacer.device)
    shaped_before = found.link_bps and not found.own_link
    return found.link_bps if shaped_before and rate_differs(found.link_bps or 0, pacer.capacity_bps) else None


def _check_machine() -> None:
    if missing := [name for name in _PACKAGE_OF if not shutil.which(name, path=search_path())]:
        packages = " ".join(sorted({_PACKAGE_OF[name] for name in missing}))
        raise MachineError(f"this needs {', '.join(missing)}. Run: sudo apt-get install {packages}")
    if os.geteuid() != 0:
        raise MachineError("changing rules and queues needs root: run the command again with sudo")


def _check_device(device: str) -> None:
    if device not in (devices := _devices()):
        raise InputError(unknown("device", device, devices))


def _devices() -> dict[str, Any]:
    return {device["ifname"]: device for device in json.loads(run("ip", "-json", "address", "show"))}


def _take_back(device: str, before: pacer_classes.Found) -> None:
    if before.link_bps is None:
        _tc([f"qdisc del dev {device} root"])
    else:
        added = pacer_classes.read_queues(device).ceilings_bps.keys() - before.ceilings_bps.keys()
        _tc([pacer_classes.removal_command(device, minor) for minor in added])


def _tc(lines: Sequence[str]) -> None:
    if lines:
        run("tc", "-batch", "-", text="\n".join(lines) + "\n")


def _script(*lines: str) -> str:
    return "\n".join(["#!/bin/sh", "set -e", *lines, ""])


def _tables(pacer: Pacer, marking: Marking | None) -> list[Table]:
    return [*([marking_table(pacer, marking)] if marking else []), sorting_table(pacer)]
