"""What the Open vSwitch bridge of one switch must be like before the controller can use it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal

from ..allocation import InputError, LinkLoad, Plan
from ..allocation.errors import quoted, unknown
from ..allocation.model.names import DEVICE_RULE, device_fault
from ..allocation.units import DEFAULT_MTU
from .checks.bfd import DEFAULT_BFD, Bfd
from .checks.finding import queues_digest

Datapath = Literal["kernel", "user"]

_MAX_PORT = 0xFEFF


@dataclass(frozen=True, slots=True)
class BridgePort:
    """The Linux device behind one interface of the switch, and the link that leaves through it."""

    interface: str
    number: int
    device: str
    link: LinkLoad


@dataclass(frozen=True, slots=True)
class SwitchPart:
    """All that one switch must know of a plan. A port's device is empty if the network names none."""

    name: str
    dpid: int
    bridge: str
    mtu: int
    dscps: tuple[int, ...]
    ports: tuple[BridgePort, ...]

    @staticmethod
    def of(plan: Plan, switch: str) -> "SwitchPart":
        """The part of the plan for the links that leave this switch."""
        network = plan.network
        if not (found := network.switch_by_name.get(switch)):
            raise InputError(unknown("switch", switch, network.switch_by_name))
        links = {link.port: link for link in plan.links if link.source == switch}
        ports = tuple(BridgePort(i.name, i.port, i.device, links[i.port]) for i in network.interfaces[switch])
        return SwitchPart(
            switch, found.dpid, found.device or switch, network.mtu, network.paths.dscps_in_use, ports
        )


@dataclass(frozen=True, slots=True)
class Bridge:
    """A bridge. `controller` is an Open vSwitch target, such as `tcp:127.0.0.1:6653`.

    `dscps` are the code points that the ports must sort into the guaranteed queue by themselves: none on the
    kernel datapath, which obeys `set_queue`. `queues_digest` is what the controller expects in its finding.
    `standbys` are the targets of further controllers.
    """

    name: str
    dpid: int
    datapath: Datapath
    controller: str
    ports: tuple[BridgePort, ...]
    dscps: tuple[int, ...]
    mtu: int = DEFAULT_MTU
    bfd: Bfd | None = None
    queues_digest: int = 0
    standbys: tuple[str, ...] = ()

    @property
    def link_ports(self) -> list[BridgePort]:
        """The ports that lead to other switches, borders included."""
        return [port for port in self.ports if port.link.joins_switches]


def plan_bridge(
    plan: Plan | SwitchPart,
    switch: str,
    controller: str,
    *,
    devices: Iterable[tuple[str, str]] = (),
    name: str | None = None,
    datapath: Datapath = "kernel",
    bfd_interval_s: float | Fraction | None = None,
    standbys: Iterable[str] = (),
) -> Bridge:
    """The bridge for `switch`, by default with the name that the network gives it, or the switch's own.

    `devices` pairs an interface's name or port number with a Linux device. Any other is on the device that
    the network names, or on `<bridge>-eth<port>`, as in Mininet. The BFD interval is by default the
    datapath's, and 0 means no BFD.
    """
    part = plan if isinstance(plan, SwitchPart) else SwitchPart.of(plan, switch)
    name = part.bridge if name is None else name
    if device_fault(name):
        raise InputError(f"{quoted(name)} cannot be a bridge's name: with --bridge, {DEVICE_RULE}")
    numbers = {str(p.number): p.number for p in part.ports} | {p.interface: p.number for p in part.ports}
    chosen: dict[int, str] = {}
    for key, device in devices:
        if key not in numbers:
            raise InputError(f"--port: on switch {quoted(switch)}, {unknown('interface', key, numbers)}")
        if chosen.setdefault(numbers[key], device) != device:
            raise InputError(f"--port: the interface {quoted(key)} is given two devices")
    ports = tuple(
        replace(port, device=chosen.get(port.number, port.device or f"{name}-eth{port.number}"))
        for port in part.ports
    )
    _check_ports(name, ports)
    dscps = part.dscps if datapath == "user" else ()
    bfd = DEFAULT_BFD[datapath] if bfd_interval_s is None else Bfd.every(bfd_interval_s)
    digest = queues_digest((port.link for port in ports), part.dscps)
    return Bridge(name, part.dpid, datapath, controller, ports, dscps, part.mtu, bfd, digest, tuple(standbys))


def _check_ports(bridge: str, ports: Iterable[BridgePort]) -> None:
    users = {bridge: "the bridge itself"}
    for port in ports:
        user = f"the interface {quoted(port.interface)}"
        if port.number > _MAX_PORT:
            raise InputError(f"{user} is on port {port.number}, and Open vSwitch's ports end at {_MAX_PORT}")
        if device_fault(port.device):
            raise InputError(
                f"{quoted(port.device)} cannot be the device of {user}: "
                f"with --port {port.number}=DEVICE, {DEVICE_RULE}"
            )
        if users.setdefault(port.device, user) != user:
            raise InputError(f"the device {port.device} cannot be both {users[port.device]} and {user}")


def bridges_to_apply(old: Plan, new: Plan) -> list[str]:
    """The switches of `new` whose bridges, as they were set up for `old`, lack something."""
    before = _settings(old)
    return [switch for switch, settings in _settings(new).items() if settings != before.get(switch)]


def _settings(plan: Plan) -> dict[str, object]:
    network, links = plan.network, {link.outlet: link for link in plan.links}
    return {
        switch.name: (
            switch.dpid,
            switch.device,
            [(port.port, port.device, links[switch.name, port.port].joins_switches) for port in ports],
            queues_digest((links[switch.name, port.port] for port in ports), network.paths.dscps_in_use),
        )
        for switch, ports in zip(network.switches, network.interfaces.values(), strict=True)
    }
