"""The one ovs-vsctl transaction that turns what Open vSwitch's database holds into a `Bridge`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from ..allocation import InputError
from .bridge import Bridge
from .checks.bfd import HOLD_ID, hold_command, mark_command, release_commands
from .programs import Command
from .queues import BFD_MAC

# The key in `external_ids` that marks the ports which gmanet added, and so may remove.
OWNER_KEY = "gmanet"
# Open vSwitch's own HTB cannot be given a buffer size. With this type it leaves a port's queues alone.
HANDS_OFF_QOS = "linux-noop"
# Above this many packet-ins a second, Open vSwitch queues them by port, serves the ports in turn, and drops
# from the longest queue. So one host crowds out nobody. The controller takes a fifth of it from one port.
PACKET_IN_LIMIT = "controller_rate_limit=1000"


@dataclass(frozen=True, slots=True)
class FoundPort:
    """A port in the database. `number` is the one in use; `qos` is the type of its QoS record.

    `kind` is its interface's type, or "bond". `line_bps` is 0 if its speed is unknown.
    """

    bridge: str
    number: int | None
    requested_number: int | None
    qos: str | None
    ours: bool
    bfd: Mapping[str, str] = field(default_factory=dict)
    bfd_up: bool = False
    bfd_flaps: int = 0
    cfm_id: int | None = None
    bfd_turned_off: bool = False
    kind: str = ""
    line_bps: int = 0

    @property
    def runs_bfd(self) -> bool:
        """Whether the port has a BFD session, in whatever state."""
        return self.bfd.get("enable") == "true"

    @property
    def held(self) -> bool:
        """Whether the port stays live whatever BFD finds."""
        return self.cfm_id == HOLD_ID


@dataclass(frozen=True, slots=True)
class FoundBridge:
    """A bridge in the database. `settings` has `column` and `column:key`, as ovs-vsctl writes them.

    `unlimited` has the UUIDs of its controllers that may be sent any number of packet-ins. `dpid` is in use.
    """

    settings: Mapping[str, str]
    controllers: tuple[str, ...]
    unlimited: tuple[str, ...] = ()
    dpid: int | None = None


@dataclass(frozen=True, slots=True)
class Database:
    """Bridges and ports by name, and the UUID of a QoS record of the hands-off type. Empty by default."""

    bridges: Mapping[str, FoundBridge] = field(default_factory=dict)
    ports: Mapping[str, FoundPort] = field(default_factory=dict)
    hands_off_qos: str | None = None


def database_changes(bridge: Bridge, found: Database) -> list[Command]:
    """The ovs-vsctl commands that are still needed. Raises `InputError` if something is in the way."""
    _refuse_conflicts(bridge, found)
    own = _bridge_changes(bridge, found.bridges.get(bridge.name))
    return [*own, *_port_changes(bridge, found), *bfd_changes(bridge, found)]


def bfd_changes(bridge: Bridge, found: Database) -> Iterator[Command]:
    """The commands that start BFD on the links, held, or change its pace or end it."""
    for port in bridge.ports:
        have = found.ports.get(port.device) or FoundPort(bridge.name, None, None, None, ours=True)
        is_ours = have.runs_bfd and have.bfd.get("bfd_remote_dst_mac") == BFD_MAC
        off = is_ours and port.link.joins_switches and not bridge.bfd
        if off != have.bfd_turned_off:
            yield mark_command(port.device, off=off)
        if not port.link.joins_switches:
            if is_ours:  # The device used to lead to a switch.
                yield ("clear", "Interface", port.device, "bfd")
                yield from release_commands(port.device) if have.held else ()
        elif bridge.bfd:
            if not bridge.bfd.settings.items() <= have.bfd.items():
                yield bridge.bfd.command(port.device)
            if not have.runs_bfd and have.cfm_id is None:
                yield hold_command(port.device)
        elif is_ours and have.cfm_id is None:
            # The session goes on, or the far end would take the link for dead.
            yield hold_command(port.device)


def limit_changes(found: FoundBridge) -> list[Command]:
    """The commands that limit packet-ins, where nobody has set a limit."""
    return [("set", "Controller", uuid, PACKET_IN_LIMIT) for uuid in found.unlimited]


def bridge_settings(bridge: Bridge) -> dict[str, str]:
    """What `FoundBridge.settings` must have."""
    return {
        "datapath_type": "system" if bridge.datapath == "kernel" else "netdev",
        "protocols": "OpenFlow13",
        # Without its controller the switch keeps its rules, rather than turn into a learning switch.
        "fail_mode": "secure",
        "other_config:datapath-id": f"{bridge.dpid:016x}",
        # In-band control adds hidden rules that would forward some frames past the meters.
        "other_config:disable-in-band": "true",
    }


def _bridge_changes(bridge: Bridge, found: FoundBridge | None) -> list[Command]:
    commands: list[Command] = [] if found else [("add-br", bridge.name)]
    have = found.settings if found else {}
    if wrong := [
        f"{key}={value}" for key, value in bridge_settings(bridge).items() if have.get(key) != value
    ]:
        commands.append(("set", "Bridge", bridge.name, *wrong))
    targets = dict.fromkeys((bridge.controller, *bridge.standbys))
    if not found or set(found.controllers) != targets.keys():
        rows = {f"@controller{number or ''}": target for number, target in enumerate(targets)}
        commands += (
            (f"--id={row}", "create", "Controller", f'target="{target}"', "max_backoff=1000", PACKET_IN_LIMIT)
            for row, target in rows.items()
        )
        commands.append(("set", "Bridge", bridge.name, f"controller={','.join(rows)}"))
    else:
        commands += limit_changes(found)
    return commands


def _port_changes(bridge: Bridge, found: Database) -> list[Command]:
    devices = {port.device for port in bridge.ports}
    commands: list[Command] = [
        ("del-port", bridge.name, device)
        for device, port in found.ports.items()
        if port.bridge == bridge.name and port.ours and device not in devices
    ]
    qos = found.hands_off_qos
    for port in bridge.ports:
        have = found.ports.get(port.device)
        if not have:
            commands.append(("add-port", bridge.name, port.device, f"external_ids:{OWNER_KEY}=true"))
        if not have or have.requested_number != port.number:
            commands.append(("set", "Interface", port.device, f"ofport_request={port.number}"))
        if not have or have.qos != HANDS_OFF_QOS:
            if not qos:
                qos = "@qos"
                commands.append((f"--id={qos}", "create", "QoS", f"type={HANDS_OFF_QOS}"))
            commands.append(("set", "Port", port.device, f"qos={qos}"))
    return commands


def _refuse_conflicts(bridge: Bridge, found: Database) -> None:
    key = "other_config:datapath-id"
    faults = [
        f"the bridge {name} has datapath id {bridge.dpid} already: keep it with --bridge {name}, or delete it"
        for name, other in found.bridges.items()
        if name != bridge.name
        and (other.dpid == bridge.dpid or other.settings.get(key) == bridge_settings(bridge)[key])
    ]
    devices = {port.device for port in bridge.ports}
    numbers = {port.number for port in bridge.ports}
    for device, port in found.ports.items():
        cure = f"Remove it with: ovs-vsctl del-port {port.bridge} {device}"
        if port.bridge != bridge.name:
            if device in devices or device == bridge.name:
                faults.append(f"{device} is a port of the bridge {port.bridge}. {cure}")
        elif device not in devices and not port.ours and {port.number, port.requested_number} & numbers:
            faults.append(f"{device} has a port number that the network gives to another interface. {cure}")
    if faults:
        raise InputError("\n".join(faults))
