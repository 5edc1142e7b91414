"""What setting a bridge up would change on this machine, and what of that upsets a bridge in use."""

import json
from collections.abc import Iterator
from typing import NamedTuple

from .bridge import Bridge
from .checks.queue_check import queue_fault, read_queues
from .ovsdb_changes import Database, bridge_settings
from .ports import merging_offloads, needs_other_mtu
from .programs import run


class Upheaval(NamedTuple):
    """The `what` of a running bridge or port goes from `old` to `new`. `advice` says how to keep it."""

    subject: str
    what: str
    old: str
    new: str
    advice: str

    def told(self, verb: str) -> str:
        """As a line of output, with a verb such as "changed"."""
        return f"{self.subject}: {self.what} {verb} from {self.old} to {self.new}"


def upheavals(bridge: Bridge, found: Database) -> Iterator[Upheaval]:
    """The changes to what others know a running bridge by. A bridge that is new has none."""
    if not (live := found.bridges.get(bridge.name)):
        return
    if live.dpid not in (None, bridge.dpid):
        old = f"{live.dpid:#x}"
        advice = f"Controllers take it for another switch. To keep it, give the switch `dpid: {old}`"
        yield Upheaval(bridge.name, "dpid", old, f"{bridge.dpid:#x}", advice)
    if (old := live.settings["datapath_type"]) != (new := bridge_settings(bridge)["datapath_type"]):
        other = "kernel" if old == "system" else "user"
        yield Upheaval(
            bridge.name, "datapath", old, new, f"It loses its flows. To keep it, give --datapath {other}"
        )
    for port in bridge.ports:
        have = found.ports.get(port.device)
        if have and have.number and 0 < have.number != port.number:
            advice = f"Flows with the old number stop working. To keep it, write {have.number} in the file"
            yield Upheaval(port.device, "port number", str(have.number), str(port.number), advice)


def loses_flows(bridge: Bridge, found: Database) -> bool:
    """Open vSwitch empties a bridge when it gets its first controller."""
    return bridge.name in found.bridges and not found.bridges[bridge.name].controllers


def device_changes(bridge: Bridge) -> Iterator[str]:
    """A line for each device that `update_device` would change."""
    links = {link["ifname"]: link for link in json.loads(run("ip", "-json", "link", "show"))}
    queues = read_queues(port.device for port in bridge.ports)
    for port in bridge.ports:
        mtu = links[port.device]["mtu"]
        fault = queue_fault(queues.get(port.device), port.link, bridge.dscps)
        changes = {
            "turn receive offloads off": merging_offloads(port.device),
            f"change the MTU from {mtu} to {bridge.mtu}": needs_other_mtu(bridge, mtu),
            f"set the queues (it {fault if port.device in queues else 'lacks them'})": fault,
            "bring it up": "UP" not in links[port.device]["flags"],
        }
        if any(changes.values()):
            yield f"{port.device}: would {', '.join(change for change in changes if changes[change])}"
