"""Checking the bridges of this machine, for `gmanet bridge`, the lab and a user's own Mininet alike."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from ..bridge import Bridge
from ..ovsdb_changes import Database, FoundPort
from ..ovsdb_reading import read_database, transact
from ..programs import run
from .bfd import pin_command, release_commands
from .finding import Finding, expect_command, leave_command
from .queues import queue_fault, read_queues

# An end whose session is not up sends a frame each second, and one from the far end is needed.
HANDSHAKE_S = 1.3


@dataclass(frozen=True, slots=True)
class Inspection:
    """A sentence for each port whose queues are wrong, and the links' devices whose BFD is not in force."""

    faults: tuple[str, ...]
    unwatched: tuple[str, ...]


def put_bfd_in_force(bridges: Sequence[Bridge], wait_s: float = 0) -> list[str]:
    """Release the held ports whose sessions are up, or come up in time. Returns their devices."""
    wanted = [port.device for bridge in bridges if bridge.bfd for port in bridge.link_ports]
    deadline = time.monotonic() + wait_s
    while True:
        ports = read_database().ports
        held = [device for device in wanted if device in ports and ports[device].held]
        ready = [device for device in held if ports[device].bfd_up]
        if ready == held or time.monotonic() >= deadline:
            break
        time.sleep(0.05)
    transact(command for device in ready for command in release_commands(device))
    return ready


def inspect(bridges: Sequence[Bridge]) -> Inspection:
    """Check the queues of these bridges, and leave each one's finding on it. Holds are made to last."""
    found = read_database()
    faults: list[str] = []
    unwatched: list[str] = []
    queues = read_queues(port.device for bridge in bridges for port in bridge.ports)
    for bridge in bridges:
        wrong = {}
        for port in bridge.ports:
            fault = queue_fault(queues.get(port.device), port.link, bridge.dscps)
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
    return Inspection(tuple(faults), tuple(unwatched))


def _port(found: Database, bridge: Bridge, device: str) -> FoundPort | None:
    port = found.ports.get(device)
    return port if port and port.bridge == bridge.name else None
