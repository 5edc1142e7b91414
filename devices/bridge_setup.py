"""Setting up an Open vSwitch bridge on this machine, or writing the script that does."""

import logging
import os
import platform
import re
import shlex
import shutil
import socket
from collections.abc import Callable, Iterator
from contextlib import suppress
from ipaddress import ip_address

from ..allocation import InputError, MachineError
from ..allocation.errors import quoted
from ..allocation.units import format_rate
from .address import Address, parse_address
from .bridge import Bridge
from .checks.bfd import pin_command, release_commands
from .checks.finding import Finding, expect_command, leave_command
from .checks.inspection import HANDSHAKE_S, Inspection, inspect, put_bfd_in_force, wait_for_sessions
from .ovsdb_changes import Database, database_changes
from .ovsdb_reading import NO_KEY, VSCTL, check_tls_files, read_database, transact
from .ports import check_devices, device_commands, offload_faults, update_device
from .preview import device_changes, loses_flows, upheavals
from .programs import Command, search_path
from .queues import guaranteed_bytes
from .request_limit import limit_script, set_limit

_log = logging.getLogger(__name__)
_PACKAGE_OF = {"ovs-vsctl": "openvswitch-switch", "ip": "iproute2", "tc": "iproute2", "ethtool": "ethtool"}
_NEXT_LINE = " \\\n    "


def controller_target(text: str) -> str:
    """`[tcp:|ssl:]ADDRESS:PORT` as Open vSwitch wants it."""
    method, address = text.split(":", 1) if text.startswith(("tcp:", "ssl:")) else ("tcp", text)
    with suppress(ValueError):
        host, port = parse_address(address)
        # Many builds of Open vSwitch cannot resolve names, and no switch can connect to "every address".
        if port and not ip_address(host).is_unspecified:
            return f"{method}:{Address(host, port)}"
    raise InputError(
        f"--controller {quoted(text)}: write an IP address and a port, as in 192.0.2.1:6653, "
        "[::1]:6653 or ssl:192.0.2.1:6653"
    )


def bridge_warnings(bridge: Bridge) -> Iterator[str]:
    """Where this bridge, on this machine, would hold less than the plan's proof assumes."""
    for port in bridge.ports:
        link, where = port.link, f"port {port.number}, to {quoted(port.interface)},"
        if not link.proven:
            yield f"{where} has no bound on its backlog, so bursts may overflow it: see `gmanet plan`"
        if guaranteed_bytes(link) < link.buffer_bytes:
            yield (
                f"{where} needs {link.buffer_bytes:,} bytes, and a Linux queue holds "
                f"{guaranteed_bytes(link):,}, so "
                "bursts may overflow it: give the switch `buffer: 2GB`, which shortens them until they fit"
            )
    version = tuple(map(int, re.findall(r"\d+", platform.release())[:2]))
    if bridge.datapath == "kernel" and platform.system() == "Linux" and version < (5, 13):
        yield (
            f"this machine runs Linux {platform.release()}. Before 5.13 a meter's bucket holds one "
            f"more second of its "
            "rate than it is given, and the buffers have no room for that: use a later kernel on the switch"
        )


def bridge_script(bridge: Bridge) -> str:
    """A shell script for a machine on which neither the bridge nor its queues exist yet."""
    lines = ["#!/bin/sh", "set -e"]
    if _uses_tls(bridge):
        lines.append(f'[ -n "$({shlex.join(VSCTL)} get-ssl)" ] || {{ echo "error: {NO_KEY}" >&2; exit 3; }}')
    for port in bridge.ports:
        link = port.link
        lines += [
            "",
            f"# Port {port.number} to {port.interface}: {format_rate(link.capacity_bps)}, "
            f"with {guaranteed_bytes(link)} bytes for guaranteed traffic",
            *map(shlex.join, device_commands(bridge, port)),
        ]
    lines += limit_script(bridge)
    lines += ["", _transaction_text(database_changes(bridge, Database()), _NEXT_LINE)]
    return "\n".join([*lines, "", *_closing_lines(bridge), ""])


def _closing_lines(bridge: Bridge) -> Iterator[str]:
    """What `put_bfd_in_force` and `inspect` do, for queues that are new."""
    yield f"unwatched={len(bridge.link_ports)}"
    if bridge.bfd and bridge.link_ports:
        yield (
            "# BFD comes into force where the far end answers. Elsewhere a later `gmanet bridge --check` "
            "sees to it."
        )
        yield "sleep 2"
        for device in (port.device for port in bridge.link_ports):
            state = shlex.join([*VSCTL, "--if-exists", "get", "Interface", device, "bfd_status:state"])
            yield f'if [ "$({state})" = up ]; then'
            yield f"    {_transaction_text(release_commands(device), ' ')}"
            yield "    unwatched=$((unwatched - 1))"
            yield f"else\n    {shlex.join(pin_command(device))} >/dev/null\nfi"
    yield "\n# Tell the controller that the queues are in place."
    cookie = f"$(({Finding(bridge.queues_digest).cookie:#x} + (unwatched < 255 ? unwatched : 255)))"
    *words, flow = leave_command(bridge.name, cookie)
    yield f'{shlex.join(words)} "{flow}"'
    yield _transaction_text([expect_command(bridge.name)], " ")


def _transaction_text(commands: list[Command], separator: str) -> str:
    return separator.join([shlex.join(VSCTL), *(f"-- {shlex.join(command)}" for command in commands)])


def preview_bridge(bridge: Bridge, warn: Callable[[str], None]) -> list[str]:
    """What `apply_bridge` would change, with the same refusals and warnings."""
    found, transaction = _prepare(bridge, warn)
    changes = [*set_limit(bridge, warn, dry_run=True), *device_changes(bridge)]
    changes += (each.told("would change") for each in upheavals(bridge, found))
    if transaction:
        verb = "update" if bridge.name in found.bridges else "create"
        changes.append(
            f"{bridge.name}: would {verb} the bridge with {_transaction_text(transaction, _NEXT_LINE)}"
        )
    return changes


def apply_bridge(bridge: Bridge, warn: Callable[[str], None] = _log.warning) -> list[str]:
    """Set the bridge up, or bring it up to date. Returns what changed, which is nothing the second time.

    Names, devices and conflicts are all checked before the first change, and `warn` is told of upheavals.
    """
    found, transaction = _prepare(bridge, warn)
    # The limit and the queues first, so that no port ever forwards without them.
    changes = list(set_limit(bridge, warn))
    changes += [
        f"{port.device}: {', '.join(changed)}"
        for port in bridge.ports
        if (changed := list(update_device(bridge, port)))
    ]
    if transaction:
        transact(transaction)
        changes += (each.told("changed") for each in upheavals(bridge, found))
        changes.append(f"{bridge.name}: bridge {'updated' if bridge.name in found.bridges else 'created'}")
    applied = read_database()
    _check_ports(bridge, applied)
    started = any(
        port.device not in found.ports or not found.ports[port.device].runs_bfd for port in bridge.link_ports
    )
    released, _ = put_bfd_in_force(bridge, wait_for_sessions(bridge, applied, HANDSHAKE_S if started else 0))
    return changes + _in_force(released)


def check_bridge(bridge: Bridge) -> tuple[list[str], Inspection]:
    """Check the queues, and leave the finding for the controller. Also returns where BFD came into force."""
    check_machine()
    found = read_database()
    if bridge.name not in found.bridges:
        raise MachineError(f"there is no bridge {bridge.name} on this machine: set it up with --apply")
    released, found = put_bfd_in_force(bridge, found)
    return _in_force(released), inspect([bridge], found, offload_faults(bridge))


def _in_force(devices: list[str]) -> list[str]:
    return [f"{device}: BFD in force" for device in devices]


def _prepare(bridge: Bridge, warn: Callable[[str], None]) -> tuple[Database, list[Command]]:
    check_machine()
    found = read_database()
    _refuse_unnamed_devices(bridge, found)
    if _uses_tls(bridge):
        check_tls_files()
    transaction = database_changes(bridge, found)
    check_devices(bridge, exists=bridge.name in found.bridges)
    for each in upheavals(bridge, found):
        warn(f"{each.told('changes')}. {each.advice}")
    if loses_flows(bridge, found):
        warn(
            f"{bridge.name} gets its first controller, so it loses its flows, and "
            "forwards nothing until that has filled it"
        )
    return found, transaction


def _uses_tls(bridge: Bridge) -> bool:
    return any(target.startswith("ssl:") for target in (bridge.controller, *bridge.standbys))


def _refuse_unnamed_devices(bridge: Bridge, found: Database) -> None:
    """Where a port's device does not exist and another has its number, that one is most likely meant."""
    present = {name for _, name in socket.if_nameindex()}
    holders = {port.number: name for name, port in found.ports.items() if port.bridge == bridge.name}
    absent = [port for port in bridge.ports if port.device not in present]
    if unnamed := [port for port in absent if holders.get(port.number, port.device) != port.device]:
        missing = ", ".join(port.device for port in unnamed)
        options = " ".join(f"--port {port.number}={holders[port.number]}" for port in unnamed)
        raise InputError(
            f"there is no device {missing}, and {bridge.name} has other devices on those ports. "
            f"To keep them, add {options}, or name them in the network file, as `gmanet discover` does"
        )


def check_machine() -> None:
    """Raise `MachineError` unless this process can read and change bridges and their devices."""
    missing = {
        package for program, package in _PACKAGE_OF.items() if not shutil.which(program, path=search_path())
    }
    if missing:
        raise MachineError(
            f"this machine lacks programs. Run: sudo apt-get install {' '.join(sorted(missing))}"
        )
    if os.geteuid() != 0:
        raise MachineError("reading or changing Open vSwitch and its devices needs root. Run it with sudo")


def _check_ports(bridge: Bridge, found: Database) -> None:
    """ovs-vsctl succeeds once the database has changed, even if the switch could not follow."""
    if wrong := [port.device for port in bridge.ports if found.ports[port.device].number != port.number]:
        cure = " If the module is missing, run: sudo modprobe openvswitch; or use --datapath user."
        raise MachineError(
            f"Open vSwitch did not attach {', '.join(wrong)} to {bridge.name}: `ovs-vsctl show` and "
            f"ovs-vswitchd's log say why.{cure if bridge.datapath == 'kernel' else ''}"
        )
