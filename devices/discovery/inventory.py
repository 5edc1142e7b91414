"""The bridges and ports of this machine, as Open vSwitch, ip and tc show them. It only reads."""

import json
import re
import secrets
import socket
from collections.abc import Collection
from typing import Any

from ...allocation import MachineError
from ...allocation.model.names import device_fault
from ..ovsdb_changes import FoundPort
from ..ovsdb_reading import read_database
from ..programs import run
from ..queues import shown_bps
from .survey import Survey, SurveyedBridge, SurveyedPort

# Their drivers report a made-up speed.
_VIRTUAL = ("veth", "tun", "dummy")
_SHAPER = re.compile(r"^(?:class htb \S+ root .*?ceil|qdisc tbf \S+ root .*?rate) (\S+)bit", re.MULTILINE)


def take_inventory(only: Collection[str] = ()) -> Survey:
    """A survey of all bridges, or of `only` these, in which nothing has been heard yet."""
    found = read_database()
    if not found.bridges:
        raise MachineError("Open vSwitch has no bridge on this machine")
    devices = {each["ifname"]: each for each in json.loads(run("ip", "-json", "-details", "address", "show"))}
    bridges = {
        name: SurveyedBridge(
            name, bridge.dpid or 0, bridge.settings["datapath_type"] != "system", _address(devices.get(name))
        )
        for name, bridge in sorted(found.bridges.items())
        if name in only or not only
    }
    ports = [
        _port(name, port, devices.get(name))
        for name, port in found.ports.items()
        if port.bridge in bridges and name != port.bridge
    ]
    ports.sort(key=lambda port: (port.bridge, port.number, port.device))
    return Survey(socket.gethostname(), secrets.token_hex(8), tuple(bridges.values()), tuple(ports))


def _port(name: str, port: FoundPort, device: Any) -> SurveyedPort:
    place = port.bridge, name, max(0, port.number or 0)
    if obstacle := _obstacle(name, port, device):
        return SurveyedPort(*place, obstacle)
    shaper = _SHAPER.search("".join(run("tc", kind, "show", "dev", name) for kind in ("class", "qdisc")))
    virtual = device.get("linkinfo", {}).get("info_kind") in _VIRTUAL
    shaped_bps = round(shown_bps(shaper[1])) if shaper else 0
    return SurveyedPort(*place, "", device["mtu"], port.line_bps, virtual, shaped_bps)


def _obstacle(name: str, port: FoundPort, device: Any) -> str:
    if port.kind not in ("", "system"):
        return f"it is of the type {port.kind}, and gmanet's queues need a plain Linux device"
    if device is None or (port.number or 0) <= 0:
        return "Open vSwitch could not attach it"
    if "LOWER_UP" not in device["flags"]:
        return "it is down, so its far end is unknown"
    return device_fault(name) or ""


def _address(device: Any) -> str:
    shown = device["addr_info"] if device else ()
    return next((each["local"] for each in shown if each.get("scope") != "link"), "")
