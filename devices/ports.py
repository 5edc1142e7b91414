"""The Linux side of a bridge's ports: offloads, MTU, queues, and whether a device is free to be a port."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from ..allocation import InputError
from ..allocation.errors import quoted
from ..allocation.units import DEFAULT_MTU, format_rate
from .bridge import Bridge, BridgePort
from .checks.queue_check import sorts_rightly
from .host.setup import remove_pacer
from .programs import Command, run
from .queues import BEST_EFFORT_HANDLE, EXPRESS_HANDLE, GUARANTEED_HANDLE, tc_commands

# Frames merged on arrival reach the meter as one, with one header: it would count too little, or drop all.
# Each has the name that ethtool takes, and the one that it shows. virtio merges under the last.
_MERGING_OFFLOADS = {
    "gro": "generic-receive-offload",
    "lro": "large-receive-offload",
    "rx-gro-hw": "rx-gro-hw",
}
_PACED = re.compile(r"^qdisc tbf (\w{3,4}): parent 1:\1 .*", re.MULTILINE)


def device_commands(bridge: Bridge, port: BridgePort) -> list[Command]:
    """The set-up of a device that has none yet."""
    sizing = [] if bridge.mtu == DEFAULT_MTU else [_set_mtu(bridge, port)]
    return [_turn_off(port, _MERGING_OFFLOADS), *sizing, *_queue_commands(bridge, port), _bring_up(port)]


def update_device(bridge: Bridge, port: BridgePort) -> Iterator[str]:
    """Set up a device in any state, and yield what changed. Queues that exist keep their frames."""
    if merging := merging_offloads(port.device):
        run(*_turn_off(port, merging))
        yield "receive offloads turned off"
    mtu = _link(port.device)["mtu"]
    if needs_other_mtu(bridge, mtu):
        run(*_set_mtu(bridge, port))
        yield f"MTU changed from {mtu} to {bridge.mtu}"
    before = _queues(port.device)
    if not port.link.border and _PACED.search(before) and remove_pacer(port.device):
        yield "pacer of a former border removed"
    for command in _queue_updates(bridge, port, before):
        run(*command)
    if _queues(port.device) != before:
        yield "queues set"
    if "UP" not in _link(port.device)["flags"]:
        run(*_bring_up(port))
        yield "brought up"


def needs_other_mtu(bridge: Bridge, mtu: int) -> bool:
    """A file that says nothing on the MTU is no reason to cut off jumbo frames that someone has set up."""
    return mtu < bridge.mtu or mtu > bridge.mtu != DEFAULT_MTU


def check_devices(bridge: Bridge, exists: bool) -> None:
    """Raise `InputError`, with every fault, unless the devices can be ports of the bridge, which `exists`."""
    shown = json.loads(run("ip", "-json", "-details", "address", "show"))
    devices = {device["ifname"]: device for device in shown}
    faults = []
    if bridge.name in devices and not exists:
        faults.append(f"there is a device called {bridge.name} already: choose another name with --bridge")
    for port in bridge.ports:
        if (device := devices.get(port.device)) is None:
            faults.append(
                f"there is no device {port.device} for the interface {quoted(port.interface)}: "
                f"name it with --port {port.number}=DEVICE"
            )
        elif addresses := [a["local"] for a in device["addr_info"] if a.get("scope") != "link"]:
            faults.append(
                f"{port.device} has the address {addresses[0]}, which a port cannot keep. "
                f"If nothing uses it, run: ip address flush dev {port.device}"
            )
        elif device.get("master", "ovs-system") != "ovs-system":
            faults.append(
                f"{port.device} belongs to {device['master']}. Run: ip link set {port.device} nomaster"
            )
        elif 0 < device.get("max_mtu", 0) < bridge.mtu:
            faults.append(
                f"{port.device} takes an MTU of {device['max_mtu']} at most, and the network's mtu is "
                f"{bridge.mtu}"
            )
    if faults:
        raise InputError("\n".join(faults))


def merging_offloads(device: str, fixed: bool = False) -> list[str]:
    """The offloads that merge frames on a device: those that can be turned off, or the `fixed` ones."""
    shown = run("ethtool", "--show-features", device, may_fail=True)
    on = dict(re.findall(r"^([\w-]+): on( \[.*)?$", shown, re.MULTILINE))
    return [name for name, long in _MERGING_OFFLOADS.items() if long in on and bool(on[long]) == fixed]


def offload_faults(bridge: Bridge) -> dict[str, str]:
    """What is wrong with each device that merges frames although it need not."""
    merging = {port.device: merging_offloads(port.device) for port in bridge.ports}
    return {device: f"merges frames: it has {', '.join(on)} on" for device, on in merging.items() if on}


def merging_ports(bridge: Bridge) -> Iterator[str]:
    """A warning for each device that cannot be stopped from merging frames."""
    for port in bridge.ports:
        if fixed := merging_offloads(port.device, fixed=True):
            yield (
                f"{port.device} cannot turn {', '.join(fixed)} off, so the meters may get merged frames "
                "and drop them: in a VM, turn the card's offloads off in the hypervisor"
            )


def oversized_ports(bridge: Bridge) -> Iterator[str]:
    """A warning for each device that passes larger frames than the plan counts on."""
    for port in bridge.ports:
        if (mtu := _link(port.device)["mtu"]) > bridge.mtu:
            yield (
                f"{port.device} has an MTU of {mtu}, but bursts and buffers are sized for {bridge.mtu}: "
                f"put `mtu: {mtu}` in the network file, or run: {' '.join(_set_mtu(bridge, port))}"
            )


def crowded_ports(bridge: Bridge) -> Iterator[str]:
    """A warning for each link whose line has no room for BFD beside its capacity."""
    if not bridge.bfd:
        return
    for port in bridge.link_ports:
        shown = re.search(r"Speed: (\d+)Mb/s", run("ethtool", port.device, may_fail=True))
        if shown and port.link.capacity_bps + bridge.bfd.rate_bps > int(shown[1]) * 1e6:
            yield (
                f"{port.device} runs at {format_rate(int(shown[1]) * 1e6)}, which leaves no room for BFD's "
                f"{format_rate(bridge.bfd.rate_bps)} beside a capacity of "
                f"{format_rate(port.link.capacity_bps)}: give the link a lower capacity"
            )


def _link(device: str) -> Any:
    return json.loads(run("ip", "-json", "link", "show", "dev", device))[0]


def _set_mtu(bridge: Bridge, port: BridgePort) -> Command:
    return ("ip", "link", "set", "dev", port.device, "mtu", str(bridge.mtu))


def _turn_off(port: BridgePort, offloads: Iterable[str]) -> Command:
    return ("ethtool", "-K", port.device, *(word for name in offloads for word in (name, "off")))


def _bring_up(port: BridgePort) -> Command:
    return ("ip", "link", "set", "dev", port.device, "up")


def _queue_commands(bridge: Bridge, port: BridgePort) -> list[Command]:
    return [("tc", *line.split()) for line in tc_commands(port.device, port.link, bridge.dscps)]


def _queues(device: str) -> str:
    shown = "".join(run("tc", kind, "show", "dev", device) for kind in ("qdisc", "class", "filter"))
    return re.sub(r"(refcnt|direct_packets_stat) \d+", "", shown)


def _queue_updates(bridge: Bridge, port: BridgePort, queues: str) -> list[Command]:
    """A border's pacer has classes beside the two queues, and keeps them."""
    fresh = _queue_commands(bridge, port)
    shown = _PACED.sub("", queues) if port.link.border else queues
    qdiscs = dict(re.findall(r"^qdisc \S+ (\w+:) (root|parent \w+:\w+)", shown, re.MULTILINE))
    had_express = qdiscs.pop(EXPRESS_HANDLE, None)
    if qdiscs != {"1:": "root", BEST_EFFORT_HANDLE: "parent 1:1", GUARANTEED_HANDLE: "parent 1:2"}:
        # The kernel's default has the handle 0: and cannot be deleted.
        foreign = any(place == "root" and handle != "0:" for handle, place in qdiscs.items())
        return [("tc", "qdisc", "del", "dev", port.device, "root"), *fresh] if foreign else fresh
    filters = [command for command in fresh if command[1] == "filter"]
    # HTB's root cannot be changed in place, and has nothing to change.
    commands = [("tc", kind, "replace", *rest) for _, kind, _, *rest in fresh[1:] if kind != "filter"]
    if not sorts_rightly(queues, port.link, bridge.dscps):
        commands += [("tc", "filter", "del", "dev", port.device, "parent", "1:"), *filters]
    if had_express and not port.link.express:
        commands.append(("tc", "class", "del", "dev", port.device, "classid", "1:3"))
    return commands
