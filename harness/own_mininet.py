"""The queues, for a Mininet that the user's own script has built."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mininet.node import OVSSwitch

from ..allocation import InputError, MachineError, Network, make_plan
from ..allocation.errors import all_at_once, quoted
from ..allocation.model.build import check_deployable
from ..devices.checks.inspection import inspect
from ..devices.ovsdb_changes import limit_changes
from ..devices.ovsdb_reading import read_database
from ..devices.programs import run
from ..topologies.mininet import link_delays_s, replace_queues, set_mtu
from .lab.bridges import mininet_bridges
from .lab.daemons.ovs import leave_queues_alone
from .linux import enlarge_buffers, packet_sockets_of

# To a link-local address and of an experimental type: whoever receives it drops it.
_IDLE_FRAME = "0180c200000e02000000000088b5".ljust(120, "0")


def add_queues(net: Any, network: Network) -> None:
    """Give every link of a started `Mininet` its capacity and the two queues of `network`'s plan.

    `network` must be the controller's, with its scale and paths. Hosts take its MAC addresses too, and
    announce them. Raises `InputError`, before any change, if the two are not the same network.
    """
    check_deployable(network)
    ends = _interfaces(net, network)
    plan, delays_s = make_plan(network), link_delays_s(network)
    ports = [end for (node, _), end in ends.items() if node in network.switch_by_name]
    names = {switch: end.node.name for (switch, _), end in ends.items()}
    # Here the ports sort by DSCP on either datapath.
    bridges = mininet_bridges(plan, names, lambda switch, port: ends[switch, port].name, "user")
    found = read_database().bridges
    limits = (command for bridge in bridges for command in limit_changes(found[bridge.name]))
    leave_queues_alone((port.name for port in ports), *limits)
    for load in plan.links:
        set_mtu(ends[load.outlet], network.mtu)
        replace_queues(ends[load.outlet], load, network.paths.dscps_in_use, delays_s.get(load.outlet, 0))
    if in_userspace := [port for port in ports if port.node.datapath == "user"]:
        _enlarge_forwarders_buffers(in_userspace[0])
    for host in network.hosts:
        end = ends[host.name, 0]
        # As on a `QuietHost`. TCLink turns checksum offload on.
        end.cmd(f"ethtool -K {end} tx off")
        # Unannounced, the address that the controller has learned would stay in force for seconds.
        end.cmd(f"echo 1 >/proc/sys/net/ipv4/conf/{end}/arp_notify; ip link set {end} address {host.mac}")
        end.mac = host.mac
    inspect(bridges)


def _interfaces(net: Any, network: Network) -> dict[tuple[str, int], Any]:
    """Mininet's interface for each port. Switches are found by datapath id, as the controller finds them."""
    started = run("ovs-vsctl", "list-br").split()
    bridges = {int(switch.dpid, 16): switch for switch in net.switches if isinstance(switch, OVSSwitch)}
    ends, faults = {}, []
    for switch in network.switches:
        if (bridge := bridges.get(switch.dpid)) is None:
            faults.append(
                f"Mininet has no Open vSwitch with the dpid {switch.dpid:#x} of {quoted(switch.name)}"
            )
        elif bridge.name not in started:
            faults.append(f"{bridge.name} is not running: call add_queues after net.start()")
        else:
            for port in network.interfaces[switch.name]:
                if (end := bridge.intfs.get(port.port)) is not None and end.link:
                    ends[switch.name, port.port] = end
                else:
                    faults.append(f"{bridge.name} has no link on port {port.port}, for {quoted(port.name)}")
    if faults := faults or list(_follow_cables(network, ends)):
        raise InputError(all_at_once(faults))
    return ends


def _follow_cables(network: Network, ends: dict[tuple[str, int], Any]) -> Iterator[str]:
    """Add the hosts' interfaces to `ends`, and yield what is wired otherwise than the network says."""
    for host in network.hosts:
        end = ends[host.name, 0] = _far_end(ends[host.switch, host.port])
        if end.updateIP() != host.address:
            yield f"{end} has the address {end.IP()}, but {quoted(host.name)} has {host.address}"
    for link in network.links:
        if (far := _far_end(ends[link.a, link.a_port])) is not ends[link.b, link.b_port]:
            yield f"{ends[link.a, link.a_port]} leads to {far}, not to port {link.b_port} of {quoted(link.b)}"


def _far_end(interface: Any) -> Any:
    return interface.link.intf2 if interface.link.intf1 is interface else interface.link.intf1


def _enlarge_forwarders_buffers(port: Any) -> None:
    """See `PrivateOpenVSwitch.enlarge_buffers`. One frame is sent first, to make that socket exist."""
    out = f"in_port=controller packet={_IDLE_FRAME} actions=output:{port.node.ports[port]}"
    run("ovs-ofctl", "-O", "OpenFlow13", "packet-out", port.node.name, out)
    pid_file = Path(os.environ.get("OVS_RUNDIR", "/var/run/openvswitch")) / "ovs-vswitchd.pid"
    try:
        for raw in packet_sockets_of(int(pid_file.read_text())):
            enlarge_buffers(raw)
    except (OSError, ValueError) as error:
        raise MachineError(f"cannot enlarge the buffers of userspace Open vSwitch: {error}") from None
