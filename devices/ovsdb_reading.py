"""Reading this machine's Open vSwitch database, and sending it a transaction."""

import json
from collections.abc import Iterable
from os.path import isabs, isfile
from typing import Any

from ..allocation import MachineError
from .checks.bfd import OFF_KEY
from .ovsdb_changes import HANDS_OFF_QOS, OWNER_KEY, Database, FoundBridge, FoundPort
from .programs import Command, run

VSCTL = ("ovs-vsctl", "--timeout=60")
_FOR_TLS = (
    "which --controller ssl: needs. Run: sudo ovs-vsctl set-ssl /PATH/KEY /PATH/CERTIFICATE /PATH/AUTHORITY"
)
NO_KEY = f"Open vSwitch has no key, {_FOR_TLS}"

_TABLES = ("Bridge", "Port", "Interface", "Controller", "QoS")


def read_database() -> Database:
    """The bridges and ports, as of one moment."""
    try:
        text = run(*VSCTL, "--format=json", *(word for table in _TABLES for word in ("--", "list", table)))
    except MachineError as error:
        cause = str(error).rpartition("ovs-vsctl: ")[2]
        raise MachineError(
            f"Open vSwitch does not answer: {cause}. Run: sudo systemctl start openvswitch-switch"
        ) from None
    bridges, ports, interfaces, controllers, qos = map(_rows, text.splitlines())
    found = {}
    for bridge in bridges.values():
        for port in (ports[uuid] for uuid in _set(bridge["ports"])):
            for interface in (interfaces[uuid] for uuid in _set(port["interfaces"])):
                session = dict(interface["bfd_status"][1])
                found[interface["name"]] = FoundPort(
                    bridge["name"],
                    _optional(interface["ofport"]),
                    _optional(interface["ofport_request"]),
                    _optional(port["qos"]) and qos[_optional(port["qos"])]["type"],
                    OWNER_KEY in dict(port["external_ids"][1]),
                    dict(interface["bfd"][1]),
                    session.get("state") == "up",
                    int(session.get("flap_count", 0)),
                    _optional(interface["cfm_mpid"]),
                    OFF_KEY in dict(interface["external_ids"][1]),
                    "bond" if len(_set(port["interfaces"])) > 1 else interface["type"],
                    _optional(interface["link_speed"]) or 0,
                )
    return Database(
        {
            row["name"]: FoundBridge(
                _settings(row),
                tuple(controllers[uuid]["target"] for uuid in _set(row["controller"])),
                tuple(
                    uuid
                    for uuid in _set(row["controller"])
                    if not _set(controllers[uuid]["controller_rate_limit"])
                ),
                next((int(digits, 16) for digits in _set(row["datapath_id"])), None),
            )
            for row in bridges.values()
        },
        found,
        next((uuid for uuid, row in qos.items() if row["type"] == HANDS_OFF_QOS), None),
    )


def check_tls_files() -> None:
    """Without them a bridge never connects to an `ssl:` controller, and says so only in its own log."""
    rows = _rows(run(*VSCTL, "--format=json", "list", "SSL")).values()
    if not rows:
        raise MachineError(NO_KEY)
    for row in rows:
        files = [row["private_key"], row["certificate"], *[row["ca_cert"]] * (not row["bootstrap_ca_cert"])]
        if missing := [file for file in files if not (isabs(file) and isfile(file))]:
            raise MachineError(f"Open vSwitch cannot find {missing[0]}, {_FOR_TLS}")


def transact(commands: Iterable[Command]) -> None:
    """Make these changes at once, if there are any."""
    if words := [word for command in commands for word in ("--", *command)]:
        run(*VSCTL, *words)


def _rows(text: str) -> dict[str, dict[str, Any]]:
    table = json.loads(text)
    rows = (dict(zip(table["headings"], cells, strict=True)) for cells in table["data"])
    return {row["_uuid"][1]: row for row in rows}


def _settings(bridge: dict[str, Any]) -> dict[str, str]:
    return {
        "datapath_type": bridge["datapath_type"] or "system",
        **{column: ",".join(_set(bridge[column])) for column in ("protocols", "fail_mode")},
        **{f"other_config:{key}": value for key, value in bridge["other_config"][1]},
    }


def _set(cell: Any) -> list[Any]:
    """RFC 7047 writes a set as ["set", members] or as its only member, and a UUID as ["uuid", text]."""
    members = cell[1] if isinstance(cell, list) and cell[0] == "set" else [cell]
    return [member[1] if isinstance(member, list) else member for member in members]


def _optional(cell: Any) -> Any:
    return next(iter(_set(cell)), None)
