"""Checking the bridges of this machine, for `gmanet bridge`, the lab and a user's own Mininet alike."""

import json
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ..bridge import Bridge
from ..ovsdb_changes import Database, FoundPort
from ..ovsdb_reading import read_database, transact
from ..programs import run
from .bfd import pin_command, release_commands
from .finding import Finding, expect_command, leave_command
from .queue_check import queue_fault, read_queues

# An end whose session is not up sends a frame each second, and one from the far end is needed.
HANDSHAKE_S = 1.3


@dataclass(frozen=True, slots=True)
class Inspection:
    """A sentence for each port whose queues are wrong, and the links' devices whose BFD is not in force.

    `turned_off` has those of the `unwatched` that no check will put in force.
    """

    faults: tuple[str, ...]
    unwatched: tuple[str, ...]
    turned_off: tuple[str, ...] = ()


def wait_for_sessions(bridge: Bridge, found: Database, wait_s: float) -> Database:
    """The database once the sessions that wait to come into force are up, or the time is over."""
    deadline = time.monotonic() + wait_s
    while time.monotonic() < deadline and not all(port.bfd_up for port in _waiting(bridge, found).values()):
        time.sleep(0.05)
        found = read_database()
    return found


def put_bfd_in_force(bridge: Bridge, found: Database) -> tuple[list[str], Database]:
    """Release the held ports whose sessions are up. Returns their devices, and the database as it is then."""
    ready = {
        name: replace(port, cfm_id=None) for name, port in _waiting(bridge, found).items() if port.bfd_up
    }
    transact(command for device in ready for command in release_commands(device))
    return list(ready), replace(found, ports={**found.ports, **ready})


def inspect(
    bridges: Sequence[Bridge], found: Database | None = None, known: Mapping[str, str] | None = None
) -> Inspection:
    """Check the queues of these bridges, and leave each one's finding on it. Holds are made to last.

    `known` has the faults that the caller found, by device.
    """
    found = found or read_database()
    faults: list[str] = []
    unwatched: list[str] = []
    queues = read_queues(port.device for bridge in bridges for port in bridge.ports)
    mtus = _read_mtus()
    for bridge in bridges:
        wrong = {}
        for port in bridge.ports:
            fault = queue_fault(queues.get(port.device), port.link, bridge.dscps)
            fault = fault or (known or {}).get(port.device)
            if not fault and (mtu := mtus.get(port.device, bridge.mtu)) < bridge.mtu:
                fault = f"has an MTU of {mtu:,}, and the network's is {bridge.mtu:,}"
            if (have := _port(found, bridge, port.device)) is None or have.number != port.number:
                fault = f"is not port {port.number} of {bridge.name}"
            if fault:
                wrong[port.number] = f"{port.device} {fault}"
        waiting = []
        for port in bridge.link_ports:
            have = _port(found, bridge, port.device)
            if not have or not have.runs_bfd or have.held:
                waiting.append(port.device)
            if have and have.held and have.number == port.number:
                run(*pin_command(port.device))
        finding = Finding(bridge.queues_digest, min(wrong, default=0), len(waiting))
        run(*leave_command(bridge.name, hex(finding.cookie)))
        faults += wrong.values()
        unwatched += waiting
    transact(expect_command(bridge.name) for bridge in bridges)
    off = (device for device in unwatched if device in found.ports and found.ports[device].bfd_turned_off)
    return Inspection(tuple(faults), tuple(unwatched), tuple(off))


def _read_mtus() -> dict[str, int]:
    return {each["ifname"]: each["mtu"] for each in json.loads(run("ip", "-json", "link", "show"))}


def _waiting(bridge: Bridge, found: Database) -> dict[str, FoundPort]:
    """The ports that are held only until their sessions are up."""
    ports = {port.device: _port(found, bridge, port.device) for port in bridge.link_ports if bridge.bfd}
    return {device: port for device, port in ports.items() if port and port.held and not port.bfd_turned_off}


def _port(found: Database, bridge: Bridge, device: str) -> FoundPort | None:
    port = found.ports.get(device)
    return port if port and port.bridge == bridge.name else None
