"""The lab's switches, and the Open vSwitch that plays each.

Most share one. A switch that stands *apart* has its own, in a network namespace of its own, as on a machine
of its own. It neither waits for the others' work, nor hears of their ports.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any, TypeVar

from ...allocation import Network
from ...devices.bridge import Bridge
from ...devices.checks.inspection import inspect
from ...devices.ovsdb_changes import FoundPort
from ...devices.ovsdb_reading import read_database, transact
from ...devices.programs import Command, run
from ...topologies.mininet import device_name
from ..linux import set_device
from .bridges import packet_in_limits
from .daemons.ovs import PrivateOpenVSwitch
from .daemons.wiretap import Wiretap

# Node names have no hyphen, so this clashes with no port.
_MANAGEMENT = "manage-ment"
# RFC 2544's range for benchmarks. Nothing else outside the hosts has an address but loopback.
_MANAGEMENT_ADDRESSES = IPv4Address("198.18.0.0")

_Item = TypeVar("_Item")


class Switches:
    """`nodes` maps the network's names to Mininet's nodes, and `shared` plays all that are not `apart`."""

    def __init__(
        self, network: Network, nodes: Mapping[str, Any], shared: PrivateOpenVSwitch, apart: Collection[str]
    ) -> None:
        self._nodes, self._all = nodes, [shared]
        self._of = dict.fromkeys(network.switch_by_name, shared)
        for number, switch in enumerate(apart):
            node = nodes[switch]
            own = self._of[switch] = PrivateOpenVSwitch(shared.folder / f"of-{node.name}", node.pid)
            self._all.append(own)
            node.cmd("export", *(f"{name}={value}" for name, value in own.variables.items()))
            _lead_loopback_to_the_lab(own, number)
        self._switch_at = {
            device_name(nodes[switch].name, interface.port): switch
            for switch, interfaces in network.interfaces.items()
            for interface in interfaces
        }

    def of(self, switch: str) -> PrivateOpenVSwitch:
        """The Open vSwitch that plays a switch."""
        return self._of[switch]

    def at(self, device: str) -> PrivateOpenVSwitch:
        """The Open vSwitch that has a port's device."""
        return self._of[self._switch_at[device]]

    def run_everywhere(self, *argv: str) -> str:
        """Run a program beside each Open vSwitch, and return all that was printed."""
        return "".join(ovs.call(run, *argv) for ovs in self._all)

    def configure_ports(self, commands: Iterable[tuple[str, Command]]) -> None:
        """Send the ovs-vsctl commands for these devices, in one transaction for each database."""
        for ovs, own in grouped(commands, lambda each: self.at(each[0])).items():
            ovs.call(transact, [command for _, command in own])

    def read_ports(self) -> dict[str, FoundPort]:
        """What the databases say of each device."""
        return {name: port for ovs in self._all for name, port in ovs.call(read_database).ports.items()}

    def leave_queues_alone(self) -> None:
        """Stop Open vSwitch from deleting the ports' queues."""
        for ovs, devices in grouped(self._switch_at, self.at).items():
            ovs.leave_queues_alone(devices)

    def limit_packet_ins(self) -> None:
        """Give all bridges their limit on packet-ins."""
        for ovs in self._all:
            ovs.call(lambda: transact(packet_in_limits()))

    def inspect(self, bridges: Sequence[Bridge]) -> list[str]:
        """Check the queues of these bridges, and return a sentence for each fault."""
        switch_of = {self._nodes[switch].name: switch for switch in self._of}
        groups = grouped(bridges, lambda bridge: self._of[switch_of[bridge.name]])
        return [fault for ovs, own in groups.items() for fault in ovs.call(inspect, own).faults]

    def set_device(self, device: str, up: bool) -> float:
        """Take a port's device down, or bring it up. Returns the `time.time()` just before."""
        return self.at(device).call(set_device, device, up)

    def has_carrier(self, device: str) -> bool:
        """Whether a port's device and its far end are up."""
        root = Path(f"/proc/{self.at(device).pid}/root")
        try:
            return (root / f"sys/class/net/{device}/carrier").read_text() == "1\n"
        except OSError:  # It is down, or gone.
            return False

    def ofctl(self, switch: str, command: str, *args: str) -> str:
        """The output of `ovs-ofctl`."""
        return self._of[switch].call(
            run, "ovs-ofctl", "-O", "OpenFlow13", command, self._nodes[switch].name, *args
        )

    def all_started(self) -> bool:
        """Whether every switch has its bridge."""
        running = self.run_everywhere("ovs-vsctl", "list-br").split()
        return all(self._nodes[switch].name in running for switch in self._of)

    def point(self, targets: Mapping[str, Sequence[str]]) -> None:
        """Have the switches connect at once, each to these controllers only."""
        for ovs, switches in grouped(targets, self.of).items():
            ovs.point({self._nodes[switch].name: targets[switch] for switch in switches})

    def settle(self) -> None:
        """For switches that are in sync. A barrier does not wait for the flows that a datapath has cached."""
        for ovs in self._all:
            ovs.shorten_backoff()
        self.run_everywhere("ovs-appctl", "revalidator/wait")

    def restart(self) -> None:
        """Kill every ovs-vswitchd and start it again."""
        for ovs in self._all:
            ovs.restart()

    def enlarge_buffers(self) -> None:
        """As `PrivateOpenVSwitch.enlarge_buffers`."""
        for ovs in self._all:
            ovs.enlarge_buffers()

    def overflowed_frames(self) -> int:
        """As `PrivateOpenVSwitch.overflowed_frames`."""
        return sum(ovs.overflowed_frames() for ovs in self._all)

    def fill_buckets(self) -> None:
        """Fill the bucket of every meter."""
        for switch, ovs in self._of.items():
            ovs.fill_buckets([self._nodes[switch].name])

    def trace(self, packets: Sequence[tuple[str, str]]) -> list[str]:
        """What `ofproto/trace` says for each switch and packet."""
        traces = {
            ovs: iter(ovs.trace([(self._nodes[switch].name, packet) for switch, packet in own]))
            for ovs, own in grouped(packets, lambda each: self._of[each[0]]).items()
        }
        return [next(traces[self._of[switch]]) for switch, _ in packets]

    def wiretap(self) -> Wiretap:
        """Start to record what the controllers send to each Open vSwitch."""
        tap = Wiretap()
        for ovs in self._all[1:]:
            ovs.call(tap.listen, _MANAGEMENT)
        return tap


def grouped(
    items: Iterable[_Item], owner: Callable[[_Item], PrivateOpenVSwitch]
) -> dict[PrivateOpenVSwitch, list[_Item]]:
    """The items of each Open vSwitch that has any, in their order."""
    groups: dict[PrivateOpenVSwitch, list[_Item]] = {}
    for item in items:
        groups.setdefault(owner(item), []).append(item)
    return groups


def _lead_loopback_to_the_lab(ovs: PrivateOpenVSwitch, number: int) -> None:
    """Give a switch a management cable, over which it finds the controllers at their usual addresses."""
    near, far = _MANAGEMENT_ADDRESSES + 2 * number, _MANAGEMENT_ADDRESSES + 2 * number + 1
    cable = f"manage-{number}"
    run("ip", "link", "add", cable, "type", "veth", "peer", "name", _MANAGEMENT, "netns", str(ovs.pid))

    def plug(device: str, address: IPv4Address, *more: str) -> None:
        run("sysctl", "-w", f"net.ipv4.conf.{device}.route_localnet=1")
        lines = [f"address add {address}/31 dev {device}", f"link set {device} up", *more]
        run("ip", "-batch", "-", text="\n".join([*lines, ""]))

    plug(cable, near)
    ovs.call(plug, _MANAGEMENT, far, "address flush dev lo", f"route add 127.0.0.0/8 via {near}")
