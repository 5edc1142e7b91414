"""Mininet's switches as the bridges that `gmanet bridge` would check."""

from collections.abc import Callable, Mapping

from ...allocation import Plan
from ...devices.bridge import Bridge, Datapath, plan_bridge
from ...devices.ovsdb_changes import limit_changes
from ...devices.ovsdb_reading import read_database
from ...devices.programs import Command


def mininet_bridges(
    plan: Plan, names: Mapping[str, str], device: Callable[[str, int], str], datapath: Datapath
) -> list[Bridge]:
    """`names` has Mininet's name for each switch, and `device` names a switch's port."""
    return [
        plan_bridge(
            plan,
            switch,
            "",
            devices=[(interface.name, device(switch, interface.port)) for interface in interfaces],
            name=names[switch],
            datapath=datapath,
        )
        for switch, interfaces in plan.network.interfaces.items()
        if switch in names
    ]


def packet_in_limits() -> list[Command]:
    """The ovs-vsctl commands that give all bridges of the lab their limit on packet-ins."""
    return [command for found in read_database().bridges.values() for command in limit_changes(found)]
