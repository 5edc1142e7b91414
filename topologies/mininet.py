"""A network as a Mininet topology."""

import re
import subprocess
from functools import cache
from typing import Any

from mininet.cli import CLI
from mininet.link import Link as MininetLink
from mininet.link import TCIntf
from mininet.topo import Topo

from ..allocation import InputError, LinkLoad, MachineError, Network, make_plan
from ..allocation.model.building.assembly import check_deployable
from ..allocation.units import DEFAULT_MTU
from ..devices.netem import behind_netem
from ..devices.queues import tc_commands
from .mininet_hosts import QuietHost, RoutedInterface
from .parsing.source import log_warning

# Interface names have 15 characters at most, and Mininet appends -eth<port>.
_MAX_DEVICE_NAME = 15
_MAX_PORT = 65279
_PLAIN_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
_RESERVED = {"lo", "c0", "all", "default", *(name[3:] for name in dir(CLI) if name.startswith("do_"))}


def node_names(network: Network) -> dict[str, str]:
    """The name in Mininet of each switch and host.

    Mininet writes names into shell commands and interface names. A name that is short and plain is kept; any
    other becomes s<n> or h<n>, by position.
    """
    nodes = [
        (switch.name, "s", n, max((i.port for i in network.interfaces[switch.name]), default=0))
        for n, switch in enumerate(network.switches, 1)
    ]
    nodes += [(host.name, "h", n, 0) for n, host in enumerate(network.hosts, 1)]
    names = {
        name: name
        for name, _, _, port in nodes
        if _PLAIN_NAME.fullmatch(name)
        and name not in _RESERVED
        and len(device_name(name, port)) <= _MAX_DEVICE_NAME
    }
    taken = set(names)
    for name, letter, n, _ in nodes:
        if name not in names:
            while f"{letter}{n}" in taken:
                n += 1
            names[name] = f"{letter}{n}"
            taken.add(names[name])
    return names


def device_name(node: str, port: int) -> str:
    """What Mininet calls the interface on this port of a node."""
    return f"{node}-eth{port}"


def shape(node: Any, commands: list[str]) -> None:
    """Run tc commands on a Mininet node."""
    tc = node.popen(["tc", "-batch", "-"], stdin=subprocess.PIPE, text=True)
    _, errors = tc.communicate("\n".join(commands) + "\n")
    if tc.returncode:
        raise MachineError(f"cannot shape the links (the kernel needs HTB and u32): {errors.strip()}")


def link_delays_s(network: Network) -> dict[tuple[str, int], float]:
    """The delay behind each port that leads to another switch."""
    return {
        end: float(link.delay_s)
        for link in network.links
        for end in ((link.a, link.a_port), (link.b, link.b_port))
    }


def replace_queues(interface: Any, load: LinkLoad, dscps: tuple[int, ...], delay_s: float) -> None:
    """Give a Mininet interface gmanet's queues in place of any others, and its delay if the kernel can."""
    commands, wipe = tc_commands(interface.name, load, dscps), f"tc qdisc del dev {interface} root"
    interface.cmd(wipe)
    if delay_s:
        try:
            shape(interface.node, behind_netem(interface.name, delay_s, commands))
        except MachineError:
            interface.cmd(wipe)
        else:
            return
    shape(interface.node, commands)
    if delay_s:
        _warn_once_of_delays()


@cache
def _warn_once_of_delays() -> None:
    log_warning("the links' delays were left out: this kernel has no netem")


def set_mtu(interface: Any, mtu: int) -> None:
    """Give a Mininet interface the network's MTU. Open vSwitch follows its ports' devices."""
    if mtu != DEFAULT_MTU and (refusal := interface.cmd(f"ip link set dev {interface} mtu {mtu}").strip()):
        raise MachineError(f"cannot give {interface} an MTU of {mtu}: {refusal}")


class SizedLink(MininetLink):  # type: ignore[misc]
    """A link with the same MTU at both ends."""

    def __init__(self, *nodes: Any, mtu: int = DEFAULT_MTU, **params: Any) -> None:
        super().__init__(*nodes, **params)
        for interface in (self.intf1, self.intf2):
            set_mtu(interface, mtu)


class ShapedInterface(RoutedInterface, TCIntf):  # type: ignore[misc]
    """An interface with gmanet's queues. As a TCIntf, it is shaped again after Open vSwitch wipes it."""

    def config(self, load: LinkLoad, dscps: tuple[int, ...], delay_s: float = 0, **_: Any) -> None:
        """Bring the interface up with fresh queues."""
        self.cmd(f"ip link set {self} up")
        replace_queues(self, load, dscps, delay_s)


class NetworkTopo(Topo):  # type: ignore[misc]
    """The switches, hosts and links of a network, with its datapath ids, port numbers and addresses."""

    def build(self, network: Network, shaped: bool = True) -> None:
        """Add the nodes and links. With `shaped`, each link gets its capacity, delay and buffer."""
        check_deployable(network)
        for name, interfaces in network.interfaces.items():
            if interfaces and interfaces[-1].port > _MAX_PORT:
                raise InputError(
                    f"switch {name!r} has port {interfaces[-1].port}, but Open vSwitch's end at {_MAX_PORT}"
                )
        names = node_names(network)
        loads = {load.outlet: load for load in make_plan(network).links} if shaped else {}
        dscps, delays_s = network.paths.dscps_in_use, link_delays_s(network)
        for switch in network.switches:
            self.addSwitch(names[switch.name], dpid=f"{switch.dpid:016x}", protocols="OpenFlow13")
        for host in network.hosts:
            addresses = {"ip": f"{host.address}/32", "mac": host.mac, "host": host, "hosts": network.hosts}
            self.addHost(names[host.name], cls=QuietHost, **addresses)
        cables = [(host.name, 0, host.switch, host.port) for host in network.hosts]
        cables += [(link.a, link.a_port, link.b, link.b_port) for link in network.links]
        for a, a_port, b, b_port in cables:
            options: dict[str, Any] = {"cls": SizedLink, "intf": RoutedInterface, "mtu": network.mtu}
            if shaped:
                options["intf"] = ShapedInterface
                for key, end in (("params1", (a, a_port)), ("params2", (b, b_port))):
                    options[key] = {"load": loads[end], "dscps": dscps, "delay_s": delays_s.get(end, 0)}
            self.addLink(names[a], names[b], port1=a_port, port2=b_port, **options)
